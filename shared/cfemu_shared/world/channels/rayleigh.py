"""Rayleigh fading: Gaussian taps, whose statistics follow from a link's length and bearing."""

from abc import abstractmethod

import numpy as np

from cfemu_shared.arrays import Complexes, Ints
from cfemu_shared.protocol.links import Bearings, Channels
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.world.channels.base import ChannelModel, Draw, GaussianTaps
from cfemu_shared.world.channels.scattering import antenna_correlation, correlation_root


class Rayleigh(ChannelModel, GaussianTaps):
    """A Rayleigh model. Antennas are drawn independently, and a link's bearing then correlates all its taps alike."""

    # The tap of the earliest path.
    first_tap = 0

    @property
    def gaussian_taps(self) -> GaussianTaps:
        return self

    @property
    def is_gaussian(self) -> bool:
        return True

    @abstractmethod
    def independent_responses(self, channels: Channels, antennas: int, draw: Draw) -> Complexes:
        """h(g) at so many `antennas` that fade independently. Shape (links, `antennas`, `drawn_taps`)."""

    def impulse_responses(self, channels: Channels, bearings: Bearings | None, draw: Draw) -> Complexes:
        antennas = self.radio.antennas
        taps = self.independent_responses(channels, antennas * draw.count, draw)
        if bearings is None or not len(channels):
            return taps
        root = correlation_root(antenna_correlation(bearings, self.radio))
        return np.asarray(root @ taps.reshape(len(channels), antennas, -1)).reshape(taps.shape)

    def antenna_correlation(self, links: LinkTable, bearings: Bearings | None) -> Complexes:
        if bearings is None:
            antennas = self.radio.antennas
            return np.broadcast_to(np.eye(antennas, dtype=np.complex128), (len(links), antennas, antennas))
        return antenna_correlation(bearings, self.radio)

    def tap_correlations(self, links: LinkTable, bearings: Bearings | None, lengths: Ints, taps: int) -> Complexes:
        powers, correlation = self.tap_powers(lengths, taps), self.antenna_correlation(links, bearings)
        return np.asarray(powers[:, :, None, None] * correlation[:, None], dtype=np.complex128)

    def subcarrier_correlations(self, links: LinkTable, bearings: Bearings | None, subcarriers: Ints) -> Complexes:
        correlation = self.antenna_correlation(links, bearings)
        return np.asarray(self.power_spectrum(subcarriers)[:, None, None] * correlation[:, None], dtype=np.complex128)
