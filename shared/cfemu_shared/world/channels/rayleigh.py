"""Rayleigh fading: Gaussian taps, whose statistics follow from a link's length and bearing."""

import numpy as np

from cfemu_shared.arrays import Complexes, Ints
from cfemu_shared.protocol.links import Bearings, Channels
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.world.channels.base import ChannelModel, GaussianTaps
from cfemu_shared.world.channels.scattering import antenna_correlation


class Rayleigh(ChannelModel, GaussianTaps):
    """A Rayleigh model. Antennas are drawn independently, and a link's bearing then correlates all its taps alike."""

    @property
    def gaussian_taps(self) -> GaussianTaps:
        return self

    def antenna_correlation(self, links: LinkTable, bearings: Bearings | None) -> Complexes:
        if bearings is None:
            antennas = self.radio.antennas
            return np.broadcast_to(np.eye(antennas, dtype=np.complex128), (len(links), antennas, antennas))
        return antenna_correlation(bearings, self.radio)

    def tap_correlations(self, links: LinkTable, bearings: Bearings | None, lengths: Ints, taps: int) -> Complexes:
        powers, correlation = self.tap_powers(lengths, taps), self.antenna_correlation(links, bearings)
        return np.asarray(powers[:, :, None, None] * correlation[:, None], dtype=np.complex128)

    def covariance_by_subcarrier(self, channels: Channels, covariance: Complexes, subcarriers: Ints) -> Complexes:
        return np.asarray(self.power_spectrum(subcarriers)[:, None, None] * covariance[:, None], dtype=np.complex128)
