"""The paper's channel: G independent taps of equal power, where G differs from link to link."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cfemu_shared import streams
from cfemu_shared.arrays import Complexes, Floats, Ints, pair_key, ragged_range
from cfemu_shared.protocol.links import Channels
from cfemu_shared.scenario import Radio
from cfemu_shared.world.channels.base import Draw
from cfemu_shared.world.channels.rayleigh import Rayleigh


@dataclass(frozen=True)
class Uniform(Rayleigh):
    """The uniform power-delay profile: h(g) ~ CN(0, gain/G) for g < G, at each antenna."""

    radio: Radio
    longest_given: int | None = None

    @property
    def longest_channel(self) -> int:
        longest = self.radio.cyclic_prefix - 1 if self.longest_given is None else self.longest_given
        return max(longest, 1)

    def lengths(self, seed: int, drop: int, ue: Ints, ap: Ints) -> Ints:
        return tap_counts(streams.uniform(seed, "taps", drop, pair_key(ap, ue)), self.radio)

    @property
    def length_parameters(self) -> tuple[float, ...]:
        return (self.radio.tap_spread or self.radio.cyclic_prefix,)

    def changed_lengths(self, taps: Ints, chance: Floats, generator: np.random.Generator) -> Ints:
        """A Metropolis step of ±1 tap, which keeps the distribution of G that independent drops have."""
        links = np.nonzero(generator.random(taps.shape) < chance[:, None])
        now = taps[links]
        proposed = now + generator.choice([-1, 1], len(now))
        weights = np.pad(tap_count_weights(self.radio), 1)
        accepted = generator.random(len(now)) * weights[now] < weights[proposed]
        changed = taps.copy()
        changed[links] = np.where(accepted, proposed, now)
        return changed

    def independent_responses(self, channels: Channels, antennas: int, draw: Draw) -> Complexes:
        """h(g) ~ CN(0, gain/G) for g < G, and 0 from there on. Shape (links, antennas, taps)."""
        count = np.minimum(channels.taps, self.longest_channel)
        row, tap = ragged_range(count)
        weights = draw.gaussian(channels.key[row], tap, np.arange(antennas)[:, None])
        taps = np.zeros((len(channels), antennas, self.longest_channel), dtype=np.complex128)
        taps[row, :, tap] = (weights * np.sqrt(channels.gain / np.maximum(count, 1))[row]).T
        return taps

    @property
    def are_independent(self) -> bool:
        return True

    def power_below(self, lengths: Ints, tap: Ints) -> Floats:
        count = np.clip(lengths, 1, self.radio.subcarriers)
        return np.asarray(np.clip(tap, 0, count) / count)

    def tap_covariance(self, lengths: Ints) -> Floats:
        return np.asarray(self.tap_powers(lengths, self.longest_channel)[:, :, None] * np.eye(self.longest_channel))

    def power_spectrum(self, subcarriers: Ints) -> Floats:
        return np.ones(len(subcarriers))


def tap_count_weights(radio: Radio) -> Floats:
    """P(G = g) ∝ exp(−(g − N_cp/2)²/2s²) for g = 1, …, N_cp − 1."""
    weights, _, _ = _tap_count_distribution(radio.cyclic_prefix, radio.tap_spread)
    return weights


def tap_counts(draws: Floats, radio: Radio) -> Ints:
    """Channel lengths G, by inverting their distribution function at uniform `draws`."""
    _, cumulative, guide = _tap_count_distribution(radio.cyclic_prefix, radio.tap_spread)
    # A binary search on random values is slow. The guide is right but for the few draws in a cell with a step.
    index = guide.take((draws * len(guide)).astype(np.int64))
    beyond = draws >= cumulative.take(index)
    index[beyond] = cumulative.searchsorted(draws[beyond], side="right")
    return index + 1


@lru_cache(maxsize=32)
def _tap_count_distribution(cyclic_prefix: int, spread: float | None) -> tuple[Floats, Floats, Ints]:
    count = np.arange(1, max(cyclic_prefix, 2))
    weights = np.exp(-((count - cyclic_prefix / 2) ** 2) / (2 * (spread or cyclic_prefix) ** 2))
    weights /= weights.sum()
    cumulative = np.append(np.cumsum(weights)[:-1], 1)
    return weights, cumulative, cumulative.searchsorted(np.arange(1024) / 1024, side="right")
