"""Power-delay profiles: how many taps a channel has, and how its power spreads over them."""

from functools import lru_cache

import numpy as np

from cfemu_shared.arrays import Floats, Ints
from cfemu_shared.scenario import Radio
from cfemu_shared.world.tdl import TDL_PATHS

PULSE_REACH = 3


def pulse(delay_samples: Floats, tap: Ints) -> Floats:
    """A path between samples, as the taps of a Lanczos pulse sinc(t)·sinc(t/3) of unit energy.

    Shape (len(delay_samples), len(tap)). A whole-sample delay gives a single tap.
    """
    t = tap - delay_samples[:, None]
    taps = np.sinc(t) * np.sinc(t / PULSE_REACH) * (np.abs(t) < PULSE_REACH)
    return np.asarray(taps / np.linalg.norm(taps, axis=1, keepdims=True))


def tap_count_weights(radio: Radio) -> Floats:
    """P(G = g) ∝ exp(−(g − N_cp/2)²/2s²) for g = 1, …, N_cp − 1: the law of the uniform profile."""
    return _tap_count_law(radio.cyclic_prefix, radio.tap_spread)[0]


def tap_counts(draws: Floats, radio: Radio) -> Ints:
    """G of the uniform profile, by inverting its distribution function at uniform `draws`."""
    _, cumulative, guide = _tap_count_law(radio.cyclic_prefix, radio.tap_spread)
    # A binary search on random values is slow. The guide is right but for the few draws in a cell with a step.
    index = guide.take((draws * len(guide)).astype(np.int64))
    beyond = draws >= cumulative.take(index)
    index[beyond] = cumulative.searchsorted(draws[beyond], side="right")
    return index + 1


@lru_cache(maxsize=32)
def _tap_count_law(cyclic_prefix: int, spread: float | None) -> tuple[Floats, Floats, Ints]:
    count = np.arange(1, max(cyclic_prefix, 2))
    weights = np.exp(-((count - cyclic_prefix / 2) ** 2) / (2 * (spread or cyclic_prefix) ** 2))
    weights /= weights.sum()
    cumulative = np.append(np.cumsum(weights)[:-1], 1)
    return weights, cumulative, cumulative.searchsorted(np.arange(1024) / 1024, side="right")


def path_taps(radio: Radio) -> Floats:
    """The taps of each path of an exponential or TDL profile. Shape (paths, taps), of total energy 1.

    A channel is z @ path_taps, with independent z ~ CN(0, 1).
    """
    spread_samples = radio.delay_spread_ns * 1e-9 * radio.subcarriers * radio.subcarrier_spacing_hz
    return _path_taps(radio.profile, spread_samples, radio.subcarriers)


def profile_window(radio: Radio) -> int:
    """G of an exponential or TDL profile: the fewest taps from 0 that hold `profile_energy`."""
    energy = np.cumsum(np.sum(path_taps(radio) ** 2, axis=0))
    return int(np.searchsorted(energy, radio.profile_energy * energy[-1] * (1 - 1e-12))) + 1


def rms_delay_spread_ns(radio: Radio) -> float:
    """Of the mean powers p(g) of the taps of an exponential or TDL profile: T_s·√(Σ p·g² − (Σ p·g)²)."""
    power = np.sum(path_taps(radio) ** 2, axis=0)
    delay_ns = np.arange(len(power)) * radio.sample_ns
    return float(np.sqrt(power @ (delay_ns - power @ delay_ns) ** 2))


@lru_cache(maxsize=8)
def _path_taps(profile: str, spread_samples: float, most_taps: int) -> Floats:
    if profile == "exponential":
        # Cut where less than 1e-6 of the power is left.
        length = min(int(14 * spread_samples) + 1, most_taps)
        taps = np.diag(np.exp(-np.arange(length) / (2 * spread_samples)))
    else:
        delay, power_db = np.array(TDL_PATHS[profile]).T
        # The receiver's timing leaves room for the part of a pulse that precedes its path.
        delay_samples = delay * spread_samples + PULSE_REACH - 1
        tap = np.arange(int(delay_samples.max()) + PULSE_REACH + 1)
        taps = 10 ** (power_db[:, None] / 20) * pulse(delay_samples, tap)
    return np.asarray(taps / np.linalg.norm(taps))
