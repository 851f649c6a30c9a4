"""Finds true and false where numbers are wanted. Python, NumPy and pydantic would all take them for 1 and 0."""

from itertools import chain
from typing import Any

import numpy as np

NO_NUMBER = "must not be true or false"
# `network.paths` has the most: UE, AP, path and number.
LEVELS_OF_NUMBERS = 4
_TRUTH_VALUES = {bool, np.bool_}
_ROWS = {list, tuple, np.ndarray}


def no_truth_value(value: Any) -> Any:
    """This is a pydantic validator for a number, or for a list of numbers."""
    if type(value) in _TRUTH_VALUES or place_of_a_truth_value(value):
        raise ValueError(NO_NUMBER)
    return value


def place_of_a_truth_value(rows: Any, levels: int = LEVELS_OF_NUMBERS) -> str:
    """The index of the first true or false in a list or a matrix, such as "[3][1]". "" if it has none."""
    if not _is_row(rows) or not _has_a_truth_value([rows], levels):
        return ""
    index = next(i for i, row in enumerate(rows) if type(row) in _TRUTH_VALUES or _has_a_truth_value([row], levels - 1))
    return f"[{index}]{place_of_a_truth_value(rows[index], levels - 1)}"


def _has_a_truth_value(rows: list[Any], levels: int) -> bool:
    """Whether any cell is true or false. It takes a level at once: a matrix is too large for a Python loop."""
    if not set(map(type, rows)) <= {list, tuple}:
        rows = [row for row in rows if _is_row(row)]
    kinds = set(map(type, chain.from_iterable(rows))) if levels else set()
    if kinds & _TRUTH_VALUES:
        return True
    return bool(kinds & _ROWS) and _has_a_truth_value(list(chain.from_iterable(rows)), levels - 1)


def _is_row(value: Any) -> bool:
    """Whether the value is a list, a tuple, or an array that could hold a truth value."""
    is_array = isinstance(value, np.ndarray)
    return value.ndim > 0 and value.dtype.kind in "bO" if is_array else isinstance(value, list | tuple)
