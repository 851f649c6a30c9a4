"""What nodes know of the channels, and what follows from it for the taps that an AP receives."""

from typing import Protocol

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints
from cfemu_shared.protocol.table import LinkTable


class Statistics(Protocol):
    """The statistics of any links' channels. A tap has the mean 0, as no node knows the phase of a path."""

    def covariance(self, links: LinkTable) -> Complexes:
        """R = Σ_g E[h(g)·h(g)ᴴ], over the antennas. Shape (links, M, M)."""

    def tap_covariances(self, links: LinkTable, lengths: Ints, taps: int) -> Complexes:
        """R(g) = E[h(g)·h(g)ᴴ] of channels that are taken to have these `lengths`. Shape (links, `taps`, M, M)."""

    def length(self, longest_known: int) -> int:
        """The number of taps that holds every channel, and every window for a G of up to `longest_known`."""

    @property
    def is_gaussian(self) -> bool:
        """Whether the fading is Gaussian, so that the covariances describe it fully."""

    @property
    def scattered(self) -> "Statistics | None":
        """The statistics of the Gaussian part, if the fading is Rician."""

    def direct_paths(self, links: LinkTable, taps: int) -> Complexes:
        """The part d(g) of Rician channels that does not fade, up to its unknown phase. Shape (links, `taps`, M)."""

    def draws(self, links: LinkTable, lengths: Ints, count: int, seed: int) -> Complexes:
        """Draws of h(g), never those of a real round. A link's rows are alike. Shape (links, taps, M, `count`)."""


def received_covariance(noise: Floats, channels: Complexes, energy: Floats, lands_on: Ints) -> Complexes:
    """Q = σ²·I + Σ e·R(g): the covariance of each received tap r = Σ √e·h(g) + noise. Shape (received, M, M).

    `noise` (received, M or 1) is σ². Channel tap i has the covariance `channels[i]`, a pilot of the energy `energy[i]`,
    and lands on the received tap `lands_on[i]`.
    """
    covariance = (noise[..., None] * np.eye(channels.shape[-1])).astype(np.complex128)
    np.add.at(covariance, lands_on, energy[:, None, None] * channels)
    return covariance


def disturbance_covariance(errors: Complexes, noise: Floats | float = 1) -> Complexes:
    """Z = σ²·I + Σ_i C_i: noise plus the errors of all UEs' estimates. From shape (UEs, ..., M, M) to (..., M, M).

    `noise` (..., M) is σ² at each antenna, with the distortion of a quantiser.
    """
    return np.asarray(np.asarray(noise)[..., None] * np.eye(errors.shape[-1]) + errors.sum(axis=0))
