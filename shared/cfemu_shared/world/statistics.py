"""The statistics of the channels. They are all that nodes are told of them."""

from dataclasses import dataclass

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints, find
from cfemu_shared.pieces import in_pieces
from cfemu_shared.protocol.links import Bearings, Channels
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.world.channels import ChannelModel, channel_model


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

    @property
    def is_gaussian(self) -> bool:
        return self.model.gaussian_taps is not None

    def draws(self, links: LinkTable, count: int, seed: int) -> Complexes:
        """Random impulse responses of a non-Gaussian model. Each draw is one more set of antennas."""
        model, antennas = self.model, self.model.radio.antennas
        radio = model.radio.model_copy(update={"antennas": antennas * count})
        gain, _ = self._look_up(links)
        channels = Channels(ap=links.ap, ue=links.ue, taps=np.full(len(links), model.longest_channel), gain=gain)
        drawn = channel_model(radio, model.longest_channel, model.given_paths).impulse_responses(channels, seed, 0)
        return drawn.reshape(len(links), antennas, count, -1).transpose(0, 3, 1, 2)

    def _look_up(self, links: LinkTable) -> tuple[Floats, Bearings | None]:
        of_these_aps = slice(*self.channels.ap.searchsorted([links.ap.min(initial=2**62), links.ap.max(initial=0) + 1]))
        channels = self.channels[of_these_aps]
        if not len(channels):
            return np.zeros(len(links)), None
        row, found = find(channels.key, links.key)
        return channels.gain[row] * found, None if self.bearings is None else self.bearings[of_these_aps][row]
