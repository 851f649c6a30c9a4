"""The moments of the estimates, and the ICI and ISI of the data, by Monte Carlo through the air and the receiver."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cfemu_cpu.instruments.spectral.leaks import ApDraws, NetworkDraws
from cfemu_cpu.instruments.spectral.plain_mr.closed_form import EstimateMoments, require_room
from cfemu_cpu.instruments.spectral.refusals import require_time
from cfemu_cpu.instruments.spectral.subcarriers import sampled_subcarriers
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_shared.arrays import Complexes, Floats, is_in, join, pair_key
from cfemu_shared.chain.moments import squared
from cfemu_shared.phy.pilots import distinct_pilots, energy_shares, transmit
from cfemu_shared.phy.receiver import separate
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.world.air import Reception
from cfemu_shared.world.truth import audible_channels

_SAMPLES_AT_ONCE = 2**21
_FEWEST_DRAWS = 16
_MOST_DRAWS_SAVED = 8
# Below this share of a channel's power, a subcarrier lies in a null and holds only rounding errors.
_NULL = 1e-12


class _Sample(NamedTuple):
    """Means over the draws, on P subcarriers. H is the wanted part of a channel, and all of it if nothing leaks.

    |Ĥ|² has a row for each link, the powers have one for each channel, and Ĥ*·H has one for each link and each
    channel to its AP.
    """

    draws: int
    estimate_power: Floats
    wanted_power: Floats
    whole_power: Floats
    cross: Complexes


class MonteCarlo:
    """Simulates the training with the pilots that the UEs hold. Antennas fade independently, so each is one draw."""

    def __init__(self, trained: TrainedRound) -> None:
        self._trained, links, grants, drop = trained, trained.links, trained.grants, trained.drop
        self._nu, draws = sampled_subcarriers(trained.waveform), trained.settings.draws
        slot, ue, offset = distinct_pilots(grants.slot, grants.ue, grants.offset)
        amplitude = np.sqrt(energy_shares(grants, drop.scenario)[ue], dtype=np.float32)
        self._pilots = Pilots(slot, ue, amplitude[:, None] * transmit(offset, trained.waveform))
        self.channels = channels = audible_channels(drop, links, grants, links.observations)
        self._products = int(np.bincount(channels.ap)[links.ap].sum())
        require_room(self._products * len(self._nu))
        require_time(draws * (trained.air.operations(len(channels)) + self._products * len(self._nu)))
        passes = min(
            -(-draws * len(channels) * trained.waveform.samples // _SAMPLES_AT_ONCE), -(-draws // _FEWEST_DRAWS)
        )
        self._passes = max(passes, -(-draws // trained.air.most_antennas(channels)))
        self._at_once = -(-draws // self._passes)

    def moments(self) -> tuple[EstimateMoments, Floats]:
        """The moments of the estimates, and the power (channels, P) that each channel loses to ICI and ISI."""
        links, channels, sample = self._trained.links, self.channels, self._sample()
        link, channel = join(channels.ap, links.ap)
        # An estimate owes nothing to a UE that is silent in its slot, so a sample mean there is only noise.
        on_air = is_in(pair_key(links.slot[link], channels.ue[channel]), pair_key(self._pilots.slot, self._pilots.ue))

        # The draws of a channel are stronger or weaker by chance, and its true power is known.
        whole_power = channels.gain[:, None] * self._trained.power_spectra(channels.ue, self._nu)
        is_drawn = sample.whole_power > _NULL * channels.gain[:, None]
        correction = np.divide(whole_power, sample.whole_power, out=np.ones_like(whole_power), where=is_drawn)
        wanted_power = sample.wanted_power * correction
        cross, error = sample.cross, sample.estimate_power[link] * wanted_power[channel] / sample.draws

        # So write Ĥ = slope*·H + rest for a link's own channel, and take only the slope and the rest from the draws.
        # A good estimate then has no noise.
        own = channels.ue[channel] == links.ue[link]
        scale, drawn_power = correction[channel[own]], sample.wanted_power[channel[own]]
        explained = np.divide(squared(cross[own]), drawn_power, out=np.zeros_like(drawn_power), where=drawn_power > 0)
        rest = np.maximum(sample.estimate_power - explained, 0)
        cross[own] *= scale
        error[own] = rest * wanted_power[channel[own]] * scale / (sample.draws - 1)
        power = explained * scale + rest
        moments = EstimateMoments(power, link[on_air], channels.ue[channel[on_air]], cross[on_air], error[on_air])
        return moments, whole_power - wanted_power

    def draws(self, uplink: Complexes, downlink: Complexes) -> NetworkDraws:
        """Draws of the channels, and of the estimates with the weights `uplink` and `downlink`, each (links, P)."""
        trained, antennas = self._trained, self._trained.air.radio.antennas

        def draw(batch: range) -> Iterator[ApDraws]:
            # The output is a sum over antennas as it is over APs, so each antenna stands as an AP of its own.
            for antenna in range(antennas):
                for reception, served, estimates in self._train(len(batch), batch.start * antennas + antenna):
                    for ap in reception.aps:
                        own, heard = trained.links.ap == ap, reception.channels.ap == ap
                        vectors = estimates[served.ap == ap].T[..., None]
                        up, down = (vectors * weights[own].T[:, None, :, None] for weights in (uplink, downlink))
                        responses = reception.impulse_responses[heard, None]
                        yield ApDraws(trained.links.ue[own], up, down, reception.channels.ue[heard], responses)

        # One draw of M antennas varies as little as M draws of one, but the data in it still do.
        draws = -(-trained.settings.draws // min(antennas, _MOST_DRAWS_SAVED))
        return NetworkDraws(draw, self._nu, self.channels.ue, draws, self._at_once)

    def _sample(self) -> _Sample:
        trained, nu = self._trained, self._nu
        estimate_power = np.zeros((len(trained.links), len(nu)))
        channel_powers = np.zeros((2, len(self.channels), len(nu)))
        cross = np.zeros((self._products, len(nu)), dtype=np.complex128)
        for index in range(self._passes):
            estimate_powers, crosses = [], []
            for reception, served, estimates in self._train(self._at_once, index):
                trained.report_progress(index / self._passes)
                wanted, whole = self._responses(reception)
                estimate_powers.append(squared(estimates).sum(axis=1))
                rows = self.channels.rows_of(reception.channels)
                channel_powers[:, rows] += [squared(wanted).sum(axis=1), squared(whole).sum(axis=1)]
                for ap in reception.aps:
                    own, heard = estimates[served.ap == ap].conj(), wanted[reception.channels.ap == ap]
                    products = own.transpose(2, 0, 1) @ heard.transpose(2, 1, 0)
                    crosses.append(products.reshape(len(nu), -1).T)
            estimate_power += np.concatenate(estimate_powers)
            cross += np.concatenate(crosses)
        total = self._passes * self._at_once
        wanted_power, whole_power = channel_powers / total
        return _Sample(total, estimate_power / total, wanted_power, whole_power, np.asarray(cross / total))

    def _train(self, draws: int, index: int) -> Iterator[tuple[Reception, Allocation, Complexes]]:
        """Trains a batch of APs at a time. Gives their reception, their links, and Ĥ (links, `draws`, P)."""
        trained, drawn = self._trained, self._trained.air_of_draws(draws, index)
        for reception in drawn.carry(trained.links.observations, self._pilots, self.channels):
            served = trained.links.between_aps(reception.aps[0], reception.aps[-1])
            estimates = separate(reception.samples, served, trained.waveform).frequency_responses()
            yield reception, served, estimates[..., self._nu].mean(axis=2)

    def _responses(self, reception: Reception) -> tuple[Complexes, Complexes]:
        """H(ν) of each channel: its part that is free of ICI and ISI, and all of it. Shapes (channels, draws, P)."""
        air, window = self._trained.air, self._trained.window
        whole = air.frequency_responses(reception.impulse_responses)[..., self._nu]
        if not window.leaks:
            return whole, whole
        wanted = reception.impulse_responses * window.wanted_gains(reception.channels.ue)[:, None]
        return air.frequency_responses(wanted)[..., self._nu], whole
