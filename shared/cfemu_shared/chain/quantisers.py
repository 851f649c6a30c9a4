"""The uniform quantiser, and how it is applied to the taps of a report."""

import math
from functools import cache

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints

# A real value of this many bits travels as a float.
FLOAT_BITS = 32
# From here on the steps are so fine that the error within one is uniform.
_FINE_BITS = 10


def quantise(values: Floats, bits: int) -> Floats:
    """Quantises mid-rise with 2^bits levels, and the best step for a unit Gaussian. With 0 bits the output is 0."""
    if bits == 0 or bits >= FLOAT_BITS:
        return values if bits else np.zeros_like(values)
    return levels(cells(values, bits), bits)


def cells(values: Floats, bits: int) -> Ints:
    """The index ⌊x/step⌋ of each value's quantiser cell, clipped to −2^(bits − 1) … 2^(bits − 1) − 1."""
    half = 2 ** (bits - 1)
    return np.asarray(np.clip(np.floor(values / best_step(bits)), -half, half - 1), dtype=np.int64)


def levels(cell: Ints, bits: int) -> Floats:
    return np.asarray((cell + 0.5) * best_step(bits))


@cache
def distortion(bits: int) -> float:
    """D = E(x − q(x))² for a unit Gaussian. Then q(x) = (1 − D)·x plus uncorrelated noise of variance D·(1 − D)."""
    if bits == 0 or bits >= FLOAT_BITS:
        return 0.0 if bits else 1.0
    return _mean_square_error(best_step(bits), bits)


@cache
def best_step(bits: int) -> float:
    """The step of least distortion for a unit Gaussian, by a ternary search for the saturation level."""
    half, low, high = 2 ** (bits - 1), 1.0, 12.0
    while high - low > 1e-7:
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        if _mean_square_error(left / half, bits) < _mean_square_error(right / half, bits):
            high = right
        else:
            low = left
    return float(low / half)


def quantise_taps(taps: Complexes, power: Floats, bits_per_tap: int) -> Complexes:
    """The taps as the CPU reads them from a report: the true ones plus noise of `tap_noise_share` times `power`.

    `power` is the mean that AP and CPU both expect of each tap, so no scale has to travel, and a strong UE does
    not set the step for a weak one. I and Q get half of the bits each, and I an odd one.
    """
    scale, (i_bits, q_bits) = np.sqrt(power / 2), _halves(bits_per_tap)
    coarse = quantise(taps.real / scale, i_bits) + 1j * quantise(taps.imag / scale, q_bits)
    return np.asarray(coarse * (scale * (1 + tap_noise_share(bits_per_tap))))


def tap_noise_share(bits_per_tap: int) -> float:
    """The quantisation noise of a tap over its power: D/(1 − D), with D the mean distortion of I and Q."""
    mean = sum(map(distortion, _halves(bits_per_tap))) / 2
    return mean / (1 - mean)


def _halves(bits_per_tap: int) -> tuple[int, int]:
    return bits_per_tap - bits_per_tap // 2, bits_per_tap // 2


def _mean_square_error(step: float, bits: int) -> float:
    top = 2 ** (bits - 1) - 1
    saturated = 2 * _beyond(top * step, (top + 0.5) * step)
    if bits >= _FINE_BITS:
        return saturated + step**2 / 12 * math.erf(top * step / math.sqrt(2))
    cells = ((cell * step, (cell + 0.5) * step) for cell in range(top))
    return saturated + 2 * sum(_beyond(start, level) - _beyond(start + step, level) for start, level in cells)


def _beyond(start: float, level: float) -> float:
    """∫ (x − level)²·φ(x) dx from `start` on, with the unit Gaussian density φ."""
    density = math.exp(-(start**2) / 2) / math.sqrt(2 * math.pi)
    return (1 + level**2) * math.erfc(start / math.sqrt(2)) / 2 + (start - 2 * level) * density
