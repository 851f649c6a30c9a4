"""Random numbers that depend on the seed, a purpose and logical indices, and on nothing else.

A host draws for whichever nodes it happens to carry, so a draw cannot be "the next one" of a
generator. It is a hash of its coordinates instead: one SplitMix64 step per index. NumPy's
counter-based generators take one key at a time, which is too slow for one key per link.
"""

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cfemu_shared.arrays import Complexes, Floats, Ints

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
# Sine and cosine would take most of the time of a draw. No moment below order 4,096 can tell the difference.
_PHASES = np.exp(2j * np.pi * (np.arange(4096) + 0.5) / 4096)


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
        state = state + np.add(index, 1, dtype=np.int64).view(np.uint64) * _GOLDEN
        state ^= state >> np.uint64(30)
        state *= _MIX_1
        state ^= state >> np.uint64(27)
        state *= _MIX_2
        state ^= state >> np.uint64(31)
    return state


def uniform(seed: int, purpose: str, round_index: int, *indices: Ints) -> Floats:
    """Uniform draws on [0, 1), in the broadcast shape of `indices`."""
    return (_bits(seed, purpose, round_index, indices) >> np.uint64(11)).view(np.int64) * 2.0**-53


def complex_gaussian(seed: int, purpose: str, round_index: int, *indices: Ints) -> Complexes:
    """CN(0, 1) draws, in the broadcast shape of `indices`: a Rayleigh radius times one of 4,096 phases."""
    bits = _bits(seed, purpose, round_index, indices)
    radius = (bits >> np.uint64(12)).view(np.int64) + 0.5
    radius *= 2.0**-52
    values = _PHASES.take((bits & np.uint64(len(_PHASES) - 1)).view(np.int64))
    values *= np.sqrt(-np.log(radius))
    return values
