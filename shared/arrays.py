"""Array type names, and searches on sorted keys."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Arrays = dict[str, NDArray[Any]]

_MINOR_BITS = 24


def pair_key(major: Ints, minor: Ints) -> Ints:
    """One integer per pair of indices, ordered by `major` and then by `minor`."""
    return (major << _MINOR_BITS) | minor


def split_key(key: Ints) -> tuple[Ints, Ints]:
    """The inverse of `pair_key`."""
    return key >> _MINOR_BITS, key & ((1 << _MINOR_BITS) - 1)


def distinct(values: Ints) -> Ints:
    """The distinct values, ascending. On the nearly sorted keys used here it beats `np.unique`."""
    ordered = np.sort(values)
    return ordered[last_of_each(ordered)]


def last_of_each(sorted_keys: Ints) -> Bools:
    """Marks the last element of each run of equal keys."""
    last = np.ones(len(sorted_keys), dtype=bool)
    last[:-1] = sorted_keys[1:] != sorted_keys[:-1]
    return last


def find(sorted_keys: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    """Where each wanted key is, and whether it is there. The index of a missing key means nothing."""
    if len(sorted_keys) == 0:
        return np.zeros(len(wanted), dtype=np.int64), np.zeros(len(wanted), dtype=bool)
    index = np.minimum(np.searchsorted(sorted_keys, wanted), len(sorted_keys) - 1)
    return index, sorted_keys[index] == wanted


def join(sorted_keys: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """All index pairs (i, j) with wanted[i] == sorted_keys[j], ordered by i and then by j."""
    first = np.searchsorted(sorted_keys, wanted, side="left")
    count = np.searchsorted(sorted_keys, wanted, side="right") - first
    left = np.repeat(np.arange(len(wanted)), count)
    return left, np.arange(len(left)) + (first - (np.cumsum(count) - count))[left]


def percentile(values: NDArray[Any], percent: float) -> float:
    """Linearly interpolated percentile, as `np.percentile` but without its 80 µs of overhead."""
    ordered = np.sort(values)
    position = (len(ordered) - 1) * percent / 100
    below = int(position)
    above = min(below + 1, len(ordered) - 1)
    return float(ordered[below] + (position - below) * (ordered[above] - ordered[below]))
