"""Quantisers: the uniform one, O-RAN's block floating point, and the uniform one for the taps of a report.

A quantiser takes one AP's `samples` (packets, streams, values). It returns them as the CPU restores them, and the bits
of each packet without its first header.
"""

import math
from functools import cache

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints
from cfemu_shared.errors import InputError
from cfemu_shared.scenario.data import MOST_BFP_BITS, MOST_BITS, Rounding

# The headers of a packet: Ethernet 14 bytes, eCPRI 8, timing 4 and section 4.
HEADER_BYTES = 30
# A real value of this many bits travels as a float.
FLOAT_BITS = 32
BLOCK_VALUES = 12
_LARGEST_INTEGER = 2**15 - 1
# The size of a jumbo frame, headers included.
_MOST_FRAME_BYTES = 9000
# The length of an O-RAN section has 8 bits.
_MOST_BLOCKS_OF_A_SECTION = 255
# From here on the steps are so fine that the error within one is uniform.
_FINE_BITS = 10


def uniform_quantiser(samples: Complexes, bits: int) -> tuple[Complexes, Ints]:
    """Mid-rise with 2^bits levels: q(x) = ρ·Δ·(⌊x/(ρ·Δ)⌋ + ½) for each I and Q, saturating at the outer levels.

    ρ is the RMS of the packet, which takes 32 bits, and Δ the best step for a unit Gaussian. 0 bits send nothing.
    """
    if not (bits := _width(bits, MOST_BITS)):
        return np.zeros_like(samples), np.zeros(len(samples), dtype=np.int64)
    cell, rms = uniform_cells(samples, bits)
    restored = (levels(cell, bits) * rms).view(np.complex128).reshape(samples.shape)
    return restored, np.full(len(samples), 8 * uniform_bytes(cell.shape[-1], bits))


def bfp_quantiser(samples: Complexes, bits: int, *, bfp_rounding: Rounding = "nearest") -> tuple[Complexes, Ints]:
    """Block floating point: q(x) = u·2^e·round(n/2^e), for the integer n = round(x/u) of 16 bits.

    12 values share the least exponent e that leaves mantissas of `bits` bits. u is the least power of two at which no
    sample clips. Each stream has frames of its own, whose further headers count. 0 bits send nothing.
    """
    if bfp_rounding not in ("nearest", "down"):
        raise InputError(f"bfp_rounding: must be 'nearest' or 'down', not {bfp_rounding!r}")
    if not (bits := _width(bits, MOST_BFP_BITS)):
        return np.zeros_like(samples), np.zeros(len(samples), dtype=np.int64)
    packets, streams, values = samples.shape
    unit = bfp_unit(np.abs(reals(samples)).max())
    mantissas, exponent = bfp_mantissas(bfp_integers(samples, unit), bits, bfp_rounding)
    restored = ((mantissas << exponent) * unit).view(np.complex128).reshape(packets, streams, -1)[..., :values]
    return restored, np.full(packets, 8 * (streams * bfp_frame_bytes(values, bits) - HEADER_BYTES))


def reals(samples: Complexes) -> Floats:
    """Complex samples as interleaved I and Q, on a last axis of twice the length."""
    return np.ascontiguousarray(samples, dtype=np.complex128).view(np.float64)


def uniform_cells(samples: Complexes, bits: int) -> tuple[Ints, Floats]:
    """The cells of all I and Q (..., 2·streams·values) of `samples` (..., streams, values), and their RMS (..., 1)."""
    flat = reals(samples).reshape(*samples.shape[:-2], 2 * math.prod(samples.shape[-2:]))
    rms = np.sqrt(np.mean(flat**2, axis=-1, keepdims=True)).astype("<f4")
    return cells(flat / np.where(rms > 0, rms, 1), bits), rms


def uniform_bytes(count: int, bits: int) -> int:
    """The size of so many cells with their RMS."""
    return -(-(FLOAT_BITS + count * bits) // 8)


def bfp_unit(peak: Floats) -> Floats:
    """u, what the integer 1 stands for: the least power of two at which an I or Q of `peak` does not clip."""
    return np.asarray(2 ** np.ceil(np.log2(np.maximum(peak / _LARGEST_INTEGER, np.finfo(np.float32).tiny))))


def bfp_integers(samples: Complexes, unit: Floats) -> Ints:
    """n = round(x/u) in blocks, with zeros to fill the last. From shape (..., values) to (..., blocks, 24)."""
    *lead, values = samples.shape
    blocks = -(-values // BLOCK_VALUES)
    integers = np.zeros((*lead, 2 * BLOCK_VALUES * blocks), dtype=np.int64)
    integers[..., : 2 * values] = np.rint(reals(samples) / unit)
    return integers.reshape(*lead, blocks, 2 * BLOCK_VALUES)


def bfp_mantissas(integers: Ints, bits: int, rounding: Rounding) -> tuple[Ints, Ints]:
    """The mantissas n/2^e (..., 24) of blocks, and e (..., 1) = max(0, bit_length(max(n, −n − 1)) − bits + 1)."""
    _, bit_length = np.frexp(np.maximum(integers.max(axis=-1), -integers.min(axis=-1) - 1))
    exponent = np.maximum(bit_length - bits + 1, 0)[..., None]
    half_step = (1 << exponent) >> 1 if rounding == "nearest" else 0
    # Rounding up can pass the largest mantissa, which would then read as the most negative one.
    return np.minimum((integers + half_step) >> exponent, 2 ** (bits - 1) - 1), exponent


def block_bytes(bits: int) -> int:
    return 3 * bits + 1


def blocks_per_frame(bits: int) -> int:
    """The most blocks with mantissas of so many `bits` that one O-RAN frame holds."""
    return min((_MOST_FRAME_BYTES - HEADER_BYTES) // block_bytes(bits), _MOST_BLOCKS_OF_A_SECTION)


def bfp_frame_bytes(values: int, bits: int) -> int:
    """The size of the O-RAN frames that hold one stream's `values`, headers included."""
    blocks = -(-values // BLOCK_VALUES)
    return -(-blocks // blocks_per_frame(bits)) * HEADER_BYTES + blocks * block_bytes(bits)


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


def _width(bits: int, most: int) -> int:
    """`bits` as an int. A user's rule may have computed it as a float."""
    if np.ndim(bits) or bits not in range(most + 1):
        raise InputError(f"bits: must be one whole number from 0 to {most}, not {bits}")
    return int(bits)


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
