"""Rayleigh fading: Gaussian taps, whose statistics follow from a link's length. Only these have closed forms."""

from abc import abstractmethod

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints, distinct
from cfemu_shared.protocol.links import Bearings, Channels
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.world.channels.base import ChannelModel
from cfemu_shared.world.channels.scattering import antenna_correlation


class Rayleigh(ChannelModel):
    """A Rayleigh model. Antennas are drawn independently, and a link's bearing then correlates all its taps alike."""

    @abstractmethod
    def power_below(self, channels: Channels, tap: Ints) -> Floats:
        """Σ_{g<tap} E|h(g)|²/gain of each link. `tap` broadcasts with (links,), and may lie outside the channel."""

    @abstractmethod
    def tap_covariance(self, channels: Channels) -> Floats:
        """E[h(g)·conj(h(g′))]/gain at one antenna. Shape (links, taps, taps)."""

    @abstractmethod
    def power_spectrum(self, subcarriers: Ints) -> Floats:
        """S(ν) = E|H(ν)|²/gain. Shape (len(subcarriers),)."""

    @property
    def is_gaussian(self) -> bool:
        return True

    @property
    def has_independent_antennas(self) -> bool:
        return True

    def tap_powers(self, links: LinkTable, lengths: Ints, taps: int) -> Floats:
        kinds = distinct(lengths)
        channels = Channels(ap=kinds, ue=kinds, taps=kinds, gain=np.ones(len(kinds)))
        below = self.power_below(channels, np.arange(taps + 1)[:, None])
        return np.broadcast_to(np.diff(below, axis=0).T, (len(kinds), taps))[kinds.searchsorted(lengths)]

    def antenna_correlation(self, links: LinkTable, bearings: Bearings | None) -> Complexes:
        if bearings is None:
            antennas = self.radio.antennas
            return np.broadcast_to(np.eye(antennas, dtype=np.complex128), (len(links), antennas, antennas))
        return antenna_correlation(bearings, self.radio)

    def correlation_by_tap(self, links: LinkTable) -> None:
        return None

    def covariance_by_subcarrier(self, channels: Channels, covariance: Complexes, subcarriers: Ints) -> Complexes:
        return np.asarray(self.power_spectrum(subcarriers)[:, None, None] * covariance[:, None], dtype=np.complex128)


def as_rayleigh(model: ChannelModel) -> Rayleigh:
    """Asserts that `model` is Rayleigh, for the closed forms and the known-estimate bound. No other reaches them."""
    assert isinstance(model, Rayleigh)
    return model
