"""The moments of the estimates, and the ICI and ISI of the data, by Monte Carlo through the air and the receiver."""

from collections.abc import Iterator

import numpy as np

from cfemu_cpu.instruments.spectral.draws import ApScene, WaveformSource
from cfemu_cpu.instruments.spectral.leaks import ApDraws, NetworkDraws
from cfemu_cpu.instruments.spectral.plain_mr.closed_form import EstimateMoments, require_room
from cfemu_cpu.instruments.spectral.refusals import require_time
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_cpu.node.expected import Drawn
from cfemu_shared.arrays import Complexes, Floats, Ints, distinct, is_in, join, pair_key, split_key
from cfemu_shared.chain.moments import squared
from cfemu_shared.phy.estimator import on_subcarriers
from cfemu_shared.phy.windows import read_taps, tap_positions
from cfemu_shared.pieces import batches
from cfemu_shared.protocol.links import Grants
from cfemu_shared.world.statistics import ChannelStatistics
from cfemu_shared.world.truth import true_channels

_SAMPLES_AT_ONCE = 2**19
_MOST_DRAWS_SAVED = 8
# Below this share of a channel's power, a subcarrier lies in a null and holds only rounding errors.
_NULL = 1e-12


class MonteCarlo:
    """Simulates the training with the pilots that the UEs hold. `channels` are those that they reach an AP through."""

    def __init__(self, trained: TrainedRound, subcarriers: Ints) -> None:
        self._trained, self._nu, links = trained, subcarriers, trained.links
        listener, slot = split_key(links.observations)
        observation, pilot = join(trained.pilots.slot, slot)
        heard = Grants.of(trained.pilots[pilot], ap=listener[observation])
        self._pilots = trained.as_sent(heard[trained.gain[heard.ue, heard.ap] > 0])
        ap, ue = split_key(distinct(self._pilots.key))
        self.channels = true_channels(trained.drop, ue, ap, granted=np.ones(len(ue), dtype=bool))
        self._aps: list[int] = distinct(links.ap).tolist()
        heard_by_ap = np.bincount(ap, minlength=self._aps[-1] + 1)
        require_room(products := int(heard_by_ap[links.ap].sum()) * len(subcarriers))
        require_time(trained.settings.draws * (trained.air.operations(len(ue)) + products))
        rows = int((heard_by_ap + np.bincount(links.ap)).max())
        self._at_once = max(_SAMPLES_AT_ONCE // (rows * max(trained.waveform.samples, trained.air.taps)), 1)

    def moments(self) -> tuple[EstimateMoments, Floats]:
        """The moments of the estimates, and the power (channels, P) that each channel loses to ICI and ISI."""
        links, channels, draws = self._trained.links, self.channels, self._trained.settings.draws
        power, drawn_wanted, drawn_whole, cross = map(np.concatenate, zip(*map(self._means, self._aps), strict=True))
        link, channel = join(channels.ap, links.ap)

        # The draws of a channel are stronger or weaker by chance, and its true power is known.
        whole = channels.gain[:, None] * self._trained.power_spectra(channels.ue, self._nu)
        is_drawn = drawn_whole > _NULL * channels.gain[:, None]
        correction = np.divide(whole, drawn_whole, out=np.ones_like(whole), where=is_drawn)
        wanted = drawn_wanted * correction
        error = power[link] * wanted[channel] / draws

        # So write Ĥ = slope*·H + rest for a link's own channel, and take only the slope and the rest from the draws.
        # A good estimate then has no noise.
        own = channels.ue[channel] == links.ue[link]
        scale, own_power = correction[channel[own]], drawn_wanted[channel[own]]
        explained = np.divide(squared(cross[own]), own_power, out=np.zeros_like(own_power), where=own_power > 0)
        rest = np.maximum(power[link[own]] - explained, 0)
        cross[own] *= scale
        error[own] = rest * wanted[channel[own]] * scale / (draws - 1)
        power[link[own]] = explained * scale + rest

        # An estimate owes nothing to a UE that is silent in its slot, so a sample mean there is only noise.
        ue, pilots = channels.ue[channel], self._trained.pilots
        on_air = is_in(pair_key(links.slot[link], ue), pair_key(pilots.slot, pilots.ue))
        return EstimateMoments(power, link[on_air], ue[on_air], cross[on_air], error[on_air]), whole - wanted

    def draws(self, uplink: Complexes, downlink: Complexes) -> NetworkDraws:
        """Draws of the channels, and of the estimates with the weights `uplink` and `downlink`, each (links, P)."""
        links, antennas = self._trained.links, self._trained.air.radio.antennas

        def draw(batch: range) -> Iterator[ApDraws]:
            for ap in self._aps:
                own, heard = links.ap == ap, self.channels.between_aps(ap, ap).ue
                # The output is a sum over antennas as it is over APs, so each antenna stands as an AP of its own.
                for first in range(batch.start * antennas, (batch.start + 1) * antennas):
                    estimates, drawn = self._train(ap, range(first, first + len(batch)))
                    up, down = (estimates * weights[own].T[:, None, :, None] for weights in (uplink, downlink))
                    yield ApDraws(links.ue[own], up, down, heard, drawn.impulse_responses)

        # One draw of M antennas varies as little as M draws of one, but the data in it still do.
        draws = -(-self._trained.settings.draws // min(antennas, _MOST_DRAWS_SAVED))
        return NetworkDraws(draw, self._nu, self.channels.ue, draws, self._at_once)

    def _means(self, ap: int) -> list[np.ndarray]:
        """One AP's means of |Ĥ|² by link, of |H|² by channel without and with its ICI and ISI, and of Ĥ*·H by pair."""
        trained, heard, sums = self._trained, self.channels.between_aps(ap, ap).ue, [np.zeros(())] * 4
        for batch in batches(range(trained.settings.draws), self._at_once):
            trained.report_progress(ap / (self._aps[-1] + 1))
            estimates, drawn = self._train(ap, batch)
            wanted, whole = drawn.channels(heard), drawn.impulse_responses @ trained.window.fourier(self._nu)
            cross = (estimates[..., 0].conj().swapaxes(1, 2) @ wanted[..., 0]).reshape(len(self._nu), -1).T
            powers = (squared(each).sum(axis=(1, 3)).T for each in (estimates, wanted, whole.transpose(3, 2, 0, 1)))
            sums = [total + part for total, part in zip(sums, (*powers, cross), strict=True)]
        return [total / trained.settings.draws for total in sums]

    def _train(self, ap: int, batch: range) -> tuple[Complexes, Drawn]:
        """Draws at one antenna of an AP: the least-squares Ĥ (P, draws, its links, 1), and the channels behind it."""
        trained, links = self._trained, self._trained.links.between_aps(ap, ap)
        statistics = ChannelStatistics(trained.drop.model, self.channels.between_aps(ap, ap), None)
        scene = ApScene(trained, links, self._pilots.between_aps(ap, ap), self._nu, statistics)
        drawn, tap = WaveformSource(scene, antennas=1).draw(batch), np.arange(links.taps.max())
        positions = tap_positions(links, len(tap), links.observations, trained.waveform)
        row = pair_key(*read_taps(links, trained.waveform)).searchsorted(positions)
        windows = drawn.taps.take(row, axis=0, mode="clip") * (tap < links.taps[:, None])[..., None, None]
        return on_subcarriers(windows, self._nu, trained.waveform.subcarriers), drawn
