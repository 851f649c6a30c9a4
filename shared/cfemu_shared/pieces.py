"""Large array operations a few rows at a time. That bounds their temporary memory, and lets them be stopped."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu_shared import progress

_VALUES_AT_ONCE = 2**20


def pieces(rows: int, values_per_row: int) -> Iterator[slice]:
    """Slices that cover the rows in order, with a stopping point before each."""
    step = max(_VALUES_AT_ONCE // max(values_per_row, 1), 1)
    for start in range(0, rows, step):
        progress.allow_stop()
        yield slice(start, start + step)


def batches(draws: range, size: int) -> Iterator[range]:
    """The `draws` in order, at most `size` at a time."""
    return (draws[start : start + size] for start in range(0, len(draws), size))


def in_pieces(compute: Callable[[slice], NDArray[Any]], rows: int, values_per_row: int) -> NDArray[Any]:
    """Computes all rows, a slice at a time. No row of the result may depend on which others are asked for."""
    if rows * values_per_row <= _VALUES_AT_ONCE:
        progress.allow_stop()
        return compute(slice(None))
    whole = None
    for piece in pieces(rows, values_per_row):
        part = compute(piece)
        if whole is None:
            whole = np.empty((rows, *part.shape[1:]), dtype=part.dtype)
        whole[piece] = part
    assert whole is not None
    return whole


def along_last_axis(
    transform: Callable[[NDArray[Any]], NDArray[Any]], values: NDArray[Any], length: int = 0
) -> NDArray[Any]:
    """Applies `transform`, a few rows at a time. It must act on the last axis alone, and may extend it to `length`."""
    *lead, width = values.shape
    count, length = math.prod(lead), max(length, width)
    if count * length <= _VALUES_AT_ONCE:
        return transform(values)
    rows = values.reshape(count, width)
    result = in_pieces(lambda piece: transform(rows[piece]), count, length)
    return result.reshape(*lead, *result.shape[1:])
