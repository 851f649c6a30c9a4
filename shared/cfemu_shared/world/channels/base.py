"""The interface of a channel model: lengths, impulse responses, and their statistics."""

from abc import ABC, abstractmethod

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints
from cfemu_shared.protocol.links import Channels


class ChannelModel(ABC):
    """Small-scale fading. Path loss comes from outside, as `Channels.gain`, and so do the UEs' own errors."""

    @property
    @abstractmethod
    def longest_channel(self) -> int:
        """No channel has more taps, as far as they lie within N."""

    @property
    def drawn_taps(self) -> int:
        """The length of the impulse responses, also beyond N."""
        return self.longest_channel

    @abstractmethod
    def lengths(self, seed: int, drop: int, ue: Ints, ap: Ints) -> Ints:
        """G of these links in a drop, in the broadcast shape of `ue` and `ap`."""

    def changed_lengths(self, taps: Ints, chance: Floats, generator: np.random.Generator) -> Ints:
        """G (K, L) after a move that gives each link of UE k the `chance[k]` to change. By default none does."""
        return taps

    @abstractmethod
    def impulse_responses(self, channels: Channels, seed: int, round_index: int, term: int = 0) -> Complexes:
        """h(g) from delay 0, with Σ_g E|h|² = `channels.gain`. Shape (links, antennas, `drawn_taps`).

        Each `term` is an independent draw. Doppler mixes them over time; without it there is only the first.
        A link's draw depends on seed, round, AP and UE, and not on which other links are asked for.
        """

    @property
    @abstractmethod
    def has_independent_taps(self) -> bool:
        """Then the mean power of a channel is the same on every subcarrier."""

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
    @abstractmethod
    def rms_delay_spread_ns(self) -> float | None:
        """Of the mean powers p(g) of the taps: T_s·√(Σ p·g² − (Σ p·g)²). None if links differ in it."""


def fading_purpose(term: int) -> str:
    return f"fading-{term}" if term else "fading"
