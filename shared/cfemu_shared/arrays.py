"""Array type names, and searches on sorted keys."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Ints = NDArray[np.int64]
Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Arrays = dict[str, NDArray[Any]]

_MINOR_BITS = 24


# Each round frees and allocates the same arrays, and glibc would hand their pages back to the system
# every time, at a third of a round's cost. Once it has seen one large block freed, it keeps them.
np.empty(24 * 2**20, dtype=np.uint8)


def pair_key(major: Ints, minor: Ints) -> Ints:
    """One integer per pair of indices, ordered by `major` and then by `minor`."""
    return (major << _MINOR_BITS) | minor


def split_key(key: Ints) -> tuple[Ints, Ints]:
    """The inverse of `pair_key`."""
    return key >> _MINOR_BITS, key & ((1 << _MINOR_BITS) - 1)


def is_ascending(keys: Ints) -> bool:
    """Whether the keys ascend strictly, so that none occurs twice."""
    return not np.count_nonzero(keys[1:] <= keys[:-1])


def distinct(values: Ints) -> Ints:
    """The distinct values, ascending. On the nearly sorted keys used here it beats `np.unique`."""
    ordered = np.sort(values)
    return ordered[last_of_each(ordered)]


def run_starts(sorted_keys: Ints) -> Ints:
    """The index of the first element of each run of equal keys."""
    first = np.empty(len(sorted_keys), dtype=bool)
    first[1:], first[:1] = sorted_keys[1:] != sorted_keys[:-1], True
    return first.nonzero()[0]


def groups(keys: Ints) -> list[Ints]:
    """For each distinct key, from the lowest on, the ascending indices at which it occurs."""
    order = keys.argsort(kind="stable")
    return np.split(order, run_starts(keys[order]))[1:]


def batch_starts(sizes: Ints, batch_size: int) -> Ints:
    """Where batches of consecutive items begin, if the `sizes` of each are to add up to about `batch_size`."""
    return run_starts((np.cumsum(sizes) - sizes) // batch_size)


def last_of_each(sorted_keys: Ints) -> Bools:
    """Marks the last element of each run of equal keys."""
    last = np.empty(len(sorted_keys), dtype=bool)
    last[:-1], last[-1:] = sorted_keys[1:] != sorted_keys[:-1], True
    return last


def find(sorted_keys: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    """Where each wanted key is, and whether it is there. The index of a missing key means nothing."""
    if len(sorted_keys) == 0:
        return np.zeros(len(wanted), dtype=np.int64), np.zeros(len(wanted), dtype=bool)
    # The three views of the links mostly agree, and comparing is ten times quicker than searching.
    if len(sorted_keys) == len(wanted) and np.count_nonzero(same := sorted_keys == wanted) == len(same):
        return np.arange(len(wanted)), same
    index = sorted_keys[:-1].searchsorted(wanted)
    return index, sorted_keys[index] == wanted


def is_in(values: Ints, sorted_keys: Ints) -> Bools:
    """Whether each value is among the sorted keys. Far quicker than `np.isin` on small arrays."""
    _, found = find(sorted_keys, values)
    return found


def index_in(values: Ints, sorted_keys: Ints) -> Ints:
    """The index of each value among the sorted keys. All must be there."""
    index, _ = find(sorted_keys, values)
    return index


def join(sorted_keys: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """All index pairs (i, j) with wanted[i] == sorted_keys[j], ordered by i and then by j."""
    first = np.searchsorted(sorted_keys, wanted, side="left")
    left, step = ragged_range(np.searchsorted(sorted_keys, wanted, side="right") - first)
    return left, first[left] + step


def ragged_range(counts: Ints) -> tuple[Ints, Ints]:
    """All pairs (i, j) with 0 ≤ j < counts[i], ordered by i and then by j."""
    row = np.arange(len(counts)).repeat(counts)
    return row, np.arange(len(row)) - (counts.cumsum() - counts)[row]


def sums_by_index(index: Ints, rows: NDArray[Any], count: int) -> NDArray[Any]:
    """Adds up the rows that have the same index. From shape (len(index), ...) to (count, ...)."""
    total = np.zeros((count, *rows.shape[1:]), dtype=rows.dtype)
    np.add.at(total, index, rows)
    return total


def percentile(values: NDArray[Any], percent: float) -> float:
    """Linearly interpolated percentile, as `np.percentile` but without its 80 µs of overhead."""
    return percentile_of_lowest(np.sort(values), len(values), percent)


def percentile_of_lowest(ordered: NDArray[Any], count: int, percent: float) -> float:
    """The percentile of `count` values, from the lowest of them in ascending order, as far as it needs them."""
    position = (count - 1) * percent / 100
    below = int(position)
    above = min(below + 1, count - 1)
    return float(ordered[below] + (position - below) * (ordered[above] - ordered[below]))
