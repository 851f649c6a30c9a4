"""Random numbers that depend on the seed, a purpose and logical indices, and on nothing else.

A host draws for whichever nodes it happens to carry, so a draw cannot be "the next one" of a
generator. It is a hash of its coordinates instead: one SplitMix64 step per index. NumPy's
counter-based generators take one key at a time, which is too slow for one key per link.
"""

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from shared.arrays import Complexes, Floats, Ints

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)


@lru_cache(maxsize=256)
def _digest(*parts: int | str) -> int:
    text = "/".join(map(str, parts))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def generator(seed: int, purpose: str, round_index: int) -> np.random.Generator:
    """A sequential stream, for what the CPU alone draws, such as a whole drop."""
    return np.random.Generator(np.random.PCG64(_digest(seed, purpose, round_index)))


def _bits(seed: int, purpose: str, round_index: int, indices: tuple[Ints, ...]) -> NDArray[np.uint64]:
    state = np.array([_digest(seed, purpose, round_index)], dtype=np.uint64)
    for index in indices:
        state = state + (index + 1).astype(np.uint64) * _GOLDEN
        state ^= state >> np.uint64(30)
        state *= _MIX_1
        state ^= state >> np.uint64(27)
        state *= _MIX_2
        state ^= state >> np.uint64(31)
    return state


def uniform(seed: int, purpose: str, round_index: int, *indices: Ints) -> Floats:
    """Uniform on [0, 1), in the broadcast shape of `indices`."""
    return (_bits(seed, purpose, round_index, indices) >> np.uint64(11)).astype(np.float64) * 2.0**-53


def complex_normal(seed: int, purpose: str, round_index: int, *indices: Ints) -> Complexes:
    """CN(0, 1) by the Box–Muller transform, in the broadcast shape of `indices`."""
    bits = _bits(seed, purpose, round_index, indices)
    radius = np.sqrt(-np.log(((bits >> np.uint64(32)).astype(np.float64) + 0.5) * 2.0**-32))
    angle = (bits & np.uint64(0xFFFFFFFF)).astype(np.float64) * (2 * np.pi * 2.0**-32)
    values = np.empty(bits.shape, dtype=np.complex128)
    values.real = radius * np.cos(angle)
    values.imag = radius * np.sin(angle)
    return values
