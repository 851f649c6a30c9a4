"""The statistics of the channels. They are all that nodes are told of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints, find
from cfemu_shared.pieces import in_pieces
from cfemu_shared.protocol.links import Bearings, Channels
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.world.channels import ChannelModel, Draw

_MEASURES = ("azimuth_rad", "elevation_rad", "k_factor")


@dataclass(frozen=True)
class ChannelStatistics:
    """Implements the nodes' `Statistics`. `channels` and `bearings` are sorted, and have the same links."""

    model: ChannelModel
    channels: Channels
    bearings: Bearings | None

    def covariance(self, links: LinkTable) -> Complexes:
        """R = gain times the correlation of the antennas, and 0 where there is no channel."""
        gain, bearings = self._look_up(links)

        def of_links(rows: slice) -> Complexes:
            correlation = self.model.antenna_correlation(links[rows], None if bearings is None else bearings[rows])
            return np.asarray(gain[rows, None, None] * correlation, dtype=np.complex128)

        return in_pieces(of_links, len(links), self.model.radio.antennas**2)

    def length(self, longest_known: int) -> int:
        return max(self.model.longest_channel, min(longest_known, self.model.radio.subcarriers))

    def tap_covariances(self, links: LinkTable, lengths: Ints, taps: int) -> Complexes:
        gain, bearings = self._look_up(links)
        covariances = self.model.tap_correlations(links, bearings, lengths, taps)
        covariances *= gain[:, None, None, None]
        return covariances

    def subcarrier_covariances(self, links: LinkTable, subcarriers: Ints) -> Complexes:
        """E[H(ν)·H(ν)ᴴ] without the UEs' timing errors. Shape (links, len(subcarriers), M, M)."""
        gain, bearings = self._look_up(links)
        covariances = self.model.subcarrier_correlations(links, bearings, subcarriers)
        covariances *= gain[:, None, None, None]
        return covariances

    @property
    def is_gaussian(self) -> bool:
        return self.model.is_gaussian

    @cached_property
    def scattered(self) -> "ChannelStatistics | None":
        if (parts := self.model.parts(self.bearings, taps=0)) is None:
            return None
        channels = Channels.of(self.channels, gain=self.channels.gain * parts.scattered_share)
        return ChannelStatistics(parts.scattered, channels, parts.bearings)

    def direct_paths(self, links: LinkTable, taps: int) -> Complexes:
        gain, bearings = self._look_up(links)
        parts = self.model.parts(bearings, taps)
        assert parts is not None
        return np.asarray(parts.direct * np.sqrt(gain)[:, None, None])

    def draws(self, links: LinkTable, lengths: Ints, count: int, seed: int) -> Complexes:
        model, (gain, bearings) = self.model, self._look_up(links)
        channels = Channels(ap=links.ap, ue=links.ue, taps=lengths, gain=gain)
        drawn = model.impulse_responses(channels, bearings, Draw(seed, 0, count=count))
        return drawn.reshape(len(links), model.radio.antennas, count, -1).transpose(0, 3, 1, 2)

    def _look_up(self, links: LinkTable) -> tuple[Floats, Bearings | None]:
        """The gain and the bearing of each of `links`. One without a channel has the gain 0, and any bearing."""
        of_these_aps = slice(*self.channels.ap.searchsorted([links.ap.min(initial=2**62), links.ap.max(initial=0) + 1]))
        channels, bearings = self.channels[of_these_aps], self.bearings
        if not len(channels):
            zeros = np.zeros(len(links))
            return zeros, None if bearings is None else bearings.of(links, **dict.fromkeys(_MEASURES, zeros))
        row, found = find(channels.key, links.key)
        return channels.gain[row] * found, None if bearings is None else bearings[of_these_aps][row]
