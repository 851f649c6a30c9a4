"""MMSE channel estimation for all windows of some APs. It runs at the AP, or at the CPU on the taps of a report."""

from functools import partial

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints, find, pair_key
from cfemu_shared.chain.estimators import mmse_filter
from cfemu_shared.chain.quantisers import tap_noise_share
from cfemu_shared.chain.statistics import Statistics, received_covariance
from cfemu_shared.phy.windows import read_taps, tap_noise, tap_positions
from cfemu_shared.pieces import pieces
from cfemu_shared.protocol.data import Windows
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.protocol.table import LinkTable


class TapModel:
    """The taps r = Σ √e·h(g) + noise in some APs' `windows`: which channel taps h(g) land on each, and its covariance.

    The `pilots` on the air are those that the windows expect, unless others are given. `length` is the number of taps
    of each channel, and `distortion` (observations, M or 1) the power that a quantiser added to the received samples.
    """

    def __init__(
        self,
        windows: Windows,
        statistics: Statistics,
        waveform: Waveform,
        *,
        pilots: Windows | None = None,
        length: int | None = None,
        distortion: Floats | None = None,
    ) -> None:
        self.statistics, self.subcarriers = statistics, waveform.subcarriers
        self.pilots = pilots = windows if pilots is None else pilots
        self.length = length or statistics.length(int(pilots.channel_taps.max()))
        # Gives the model of the same taps for channels of other statistics.
        self.with_statistics = partial(
            TapModel, windows, waveform=waveform, pilots=pilots, length=self.length, distortion=distortion
        )
        # If a UE sends several pilots, its channel is estimated from the first.
        _, self.first_pilots = np.unique(pilots.key, return_index=True)
        self.links = LinkTable.of(pilots[self.first_pilots])

        observation, delay = read_taps(windows, waveform)
        positions = tap_positions(pilots, self.length, windows.observations, waveform)
        row, is_read = find(pair_key(observation, delay), positions.ravel())
        self.lands_on = row.reshape(positions.shape)
        self.channels = statistics.tap_covariances(pilots, pilots.channel_taps, self.length)
        has_power = (np.einsum("pgmm->pg", self.channels).real > 0) & (pilots.energy[:, None] > 0)
        self.lands = is_read.reshape(positions.shape) & has_power

        # The symbols of a pilot are alike, and so are a coarse quantiser's errors: their mean removes none.
        sample_noise = 1.0 if distortion is None else 1 + waveform.symbols * distortion[observation]
        self.noise = tap_noise(delay, waveform)[:, None] * sample_noise
        landed = pilot, _ = np.nonzero(self.lands)
        self.covariance = received_covariance(
            self.noise, self.channels[landed], pilots.energy[pilot], self.lands_on[landed]
        )

    @property
    def power(self) -> Floats:
        """E|r|² of the taps that are read. Shape (read, M)."""
        return self.covariance.diagonal(axis1=1, axis2=2).real


class Estimator:
    """The MMSE estimates of `model.links`. It also reads a channel's taps beyond its window, if they land in another.

    The taps come through a quantiser of `bits_per_tap`, unless that is 0. `most_taps` limits those of each link.
    """

    def __init__(self, model: TapModel, bits_per_tap: int = 0, most_taps: Ints | None = None) -> None:
        self.links, self.length, self._statistics = model.links, model.length, model.statistics
        first, identity = model.first_pilots, np.eye(model.covariance.shape[-1])
        self._size, self._lands_on, self._energy = model.subcarriers, model.lands_on[first], model.pilots.energy[first]
        self._received = model.covariance * (1 + tap_noise_share(bits_per_tap) * identity if bits_per_tap else 1)

        # R − C of each link: the part of its covariance that is no longer in the error.
        self.explained = np.zeros((len(first), *identity.shape), dtype=np.complex128)
        is_used = model.lands[first] & (most_taps is None or np.arange(model.length) < most_taps[:, None])
        links, taps = np.nonzero(is_used)
        self._filters = np.zeros((*is_used.shape, *identity.shape), dtype=np.complex128)
        for piece in pieces(len(links), identity.size):
            link, tap = links[piece], taps[piece]
            channel, energy = model.channels[first[link], tap], self._energy[link, None, None]
            filters = mmse_filter(channel, self._received[self._lands_on[link, tap]] / energy)
            np.add.at(self.explained, link, filters @ channel)
            self._filters[link, tap] = filters / np.sqrt(energy)

    def errors(self, links: LinkTable) -> Complexes:
        """C = Σ_g E[(h − ĥ)·(h − ĥ)ᴴ], which is R for a link without an estimate. Shape (links, M, M)."""
        errors, (row, is_estimated) = self._statistics.covariance(links), find(self.links.key, links.key)
        errors[is_estimated] -= self.explained[row[is_estimated]]
        return errors

    def impulse_responses(self, taps: Complexes, rows: Ints) -> Complexes:
        """ĥ(g) of these `rows` of `links`, from `taps` (read, M, draws). Shape (rows, length, M, draws)."""
        return np.asarray(self._filters[rows] @ taps[self._lands_on[rows]])

    def frequency_responses(self, taps: Complexes, ues: Ints, subcarriers: Ints) -> Complexes:
        """Ĥ(ν) of `ues` at the only AP, from `taps` (read, M, draws). Shape (subcarriers, draws, UEs, M)."""
        return on_subcarriers(self.impulse_responses(taps, self.links.ue.searchsorted(ues)), subcarriers, self._size)


def on_subcarriers(impulse_responses: Complexes, subcarriers: Ints, size: int) -> Complexes:
    """H(ν) = Σ_g h(g)·exp(−j2πνg/`size`). From shape (links, taps, M, draws) to (subcarriers, draws, links, M)."""
    count, length, antennas, draws = impulse_responses.shape
    if length == 1:
        return np.broadcast_to(impulse_responses.transpose(1, 3, 0, 2), (len(subcarriers), draws, count, antennas))
    fourier = np.exp(-2j * np.pi * np.outer(subcarriers, np.arange(length)) / size)
    responses = fourier @ impulse_responses.reshape(count, length, antennas * draws)
    return np.asarray(responses.reshape(count, len(subcarriers), antennas, draws).transpose(1, 3, 0, 2))
