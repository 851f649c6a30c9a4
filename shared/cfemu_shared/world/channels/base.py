"""The interface of a channel model: lengths, impulse responses, and their statistics."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfemu_shared import streams
from cfemu_shared.arrays import Complexes, Floats, Ints, distinct
from cfemu_shared.protocol.links import Bearings, Channels, PathTable
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario import Radio


@dataclass(frozen=True)
class Draw:
    """Names `count` independent draws of the fading. Draw i of antenna m is the row m·`count` + i.

    Doppler mixes the uncorrelated `term`s 0, 1, … of a draw over time. Without it there is only the first.
    """

    seed: int
    round_index: int
    term: int = 0
    count: int = 1

    def gaussian(self, *indices: Ints) -> Complexes:
        return streams.complex_gaussian(self.seed, self._purpose, self.round_index, *indices)

    def uniform(self, *indices: Ints) -> Floats:
        return streams.uniform(self.seed, self._purpose, self.round_index, *indices)

    @property
    def _purpose(self) -> str:
        return f"fading-{self.term}" if self.term else "fading"


class GaussianTaps(ABC):
    """The covariance of a channel's taps at one antenna, over its gain. It depends on the link's length alone."""

    @property
    @abstractmethod
    def are_independent(self) -> bool:
        """Whether taps fade independently. A channel then has the same mean power on every subcarrier."""

    @abstractmethod
    def power_below(self, lengths: Ints, tap: Ints) -> Floats:
        """Σ_{g<tap} E|h(g)|². `tap` broadcasts with `lengths`, and may lie outside the channel."""

    def tap_powers(self, lengths: Ints, taps: int) -> Floats:
        """The power-delay profile p(g) = E|h(g)|². Shape (links, `taps`)."""
        kinds = distinct(lengths)
        powers = np.diff(self.power_below(kinds, np.arange(taps + 1)[:, None]), axis=0).T
        return np.broadcast_to(powers, (len(kinds), taps))[kinds.searchsorted(lengths)]

    @abstractmethod
    def tap_covariance(self, lengths: Ints) -> Floats:
        """E[h(g)·conj(h(g′))]. Shape (links, taps, taps)."""

    @abstractmethod
    def power_spectrum(self, subcarriers: Ints) -> Floats:
        """S(ν) = E|H(ν)|². Shape (len(subcarriers),)."""


class ChannelModel(ABC):
    """Small-scale fading. Path loss comes from outside, as `Channels.gain`, and so do the UEs' own errors.

    Every tap has the mean 0. A path of fixed strength has a new phase in each round, so it is in the covariances.
    `bearings`, where a model needs any, have a row for each link that is asked for.
    """

    radio: Radio

    @property
    def given_paths(self) -> PathTable | None:
        """The ray-traced paths, if any, which `channel_model` needs to build this model again on a host."""
        return None

    @property
    @abstractmethod
    def longest_channel(self) -> int:
        """The most taps that a channel has. A model may leave those beyond N out of the count."""

    @property
    def drawn_taps(self) -> int:
        """The length of the impulse responses, also beyond N."""
        return self.longest_channel

    @abstractmethod
    def lengths(self, seed: int, drop: int, ue: Ints, ap: Ints) -> Ints:
        """The length G in taps of these links in a drop, in the broadcast shape of `ue` and `ap`."""

    @property
    def length_parameters(self) -> tuple[float, ...]:
        """The values on which the distribution of G depends, among the keys that an event may set."""
        return self.radio.delay_spread_ns, self.radio.profile_energy

    def changed_lengths(self, taps: Ints, chance: Floats, generator: np.random.Generator) -> Ints:
        """G (K, L) after a move that gives each link of UE k the `chance[k]` to change. By default none does."""
        return taps

    @abstractmethod
    def impulse_responses(self, channels: Channels, bearings: Bearings | None, draw: Draw) -> Complexes:
        """h(g) from delay 0, with Σ_g E|h|² = `channels.gain`. Shape (links, antennas·`draw.count`, `drawn_taps`).

        A link's draw depends on seed, round, AP and UE, and not on which other links are asked for.
        """

    @abstractmethod
    def antenna_correlation(self, links: LinkTable, bearings: Bearings | None) -> Complexes:
        """R/gain = Σ_g E[h(g)·h(g)ᴴ]/gain, over the antennas. Shape (links, M, M)."""

    @abstractmethod
    def tap_correlations(self, links: LinkTable, bearings: Bearings | None, lengths: Ints, taps: int) -> Complexes:
        """E[h(g)·h(g)ᴴ]/gain of links that are taken to have these `lengths`. Shape (links, `taps`, M, M)."""

    @abstractmethod
    def subcarrier_correlations(self, links: LinkTable, bearings: Bearings | None, subcarriers: Ints) -> Complexes:
        """E[H(ν)·H(ν)ᴴ]/gain. Shape (links, len(subcarriers), M, M)."""

    @property
    def gaussian_taps(self) -> GaussianTaps | None:
        """What closed forms need, if all but a direct path is Gaussian, with one correlation over the antennas."""
        return None

    @property
    def is_gaussian(self) -> bool:
        """Whether the taps are jointly Gaussian, so that their covariances describe them fully."""
        return False

    def parts(self, bearings: Bearings | None, taps: int) -> "Parts | None":
        """Rician channels as a direct path on one of so many `taps`, and a Gaussian rest. None for all others."""
        return None

    @property
    def rms_delay_spread_ns(self) -> float | None:
        """The RMS delay spread T_s·√(Σ p·g² − (Σ p·g)²) of the tap powers p(g), or None if links differ in it."""
        return None


class Parts(NamedTuple):
    """h/√gain = `direct`·exp(jψ) + √`scattered_share`·s, where s is of the model `scattered` with these `bearings`."""

    direct: Complexes  # (links, taps, M)
    scattered_share: Floats  # (links,)
    scattered: ChannelModel
    bearings: Bearings | None


def taps_holding(share: float, tap_powers: Floats) -> Ints:
    """The fewest taps from 0 that hold this share of the power. From shape (..., taps) to (...)."""
    energy = np.cumsum(tap_powers, axis=-1)
    wanted = share * energy[..., -1:] * (1 - 1e-12)
    return np.asarray(np.count_nonzero(energy < wanted, axis=-1) + 1)
