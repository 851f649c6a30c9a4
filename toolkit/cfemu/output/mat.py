"""Writes MATLAB's Level 5 MAT-files, as "MAT-File Format" by The MathWorks describes them.

SciPy's writer stores all text as UTF-8, of which Octave reads only as many bytes as there are characters.
"""

import struct
import zlib
from collections.abc import Mapping, Sequence
from enum import IntEnum
from pathlib import Path
from typing import TypeAlias

import numpy as np

from cfemu_shared.arrays import Floats
from cfemu_shared.pieces import pieces

# A column of doubles, a column of cells with text, a text, or a struct.
Value: TypeAlias = "Floats | list[str] | str | Mapping[str, Value]"

NAME_LENGTH = 63

# A description, no subsystem data, version 0x0100, and the mark of little-endian numbers.
_HEADER = b"MATLAB 5.0 MAT-file, written by cfemu".ljust(116) + bytes(8) + b"\x00\x01IM"
_ALIGNMENT_BYTES = 8
_SMALL_ELEMENT_BYTES = 4
# MATLAB reads no larger variable from this format.
_MOST_VARIABLE_BYTES = 2**31 - 1
_TAG_BYTES, _DOUBLE_BYTES = 8, 8
_LAST_OF_THE_BMP = "\uffff"


class _Type(IntEnum):
    INT8 = 1
    INT32 = 5
    UINT32 = 6
    DOUBLE = 9
    MATRIX = 14
    COMPRESSED = 15
    UTF8 = 16
    UTF16 = 17
    UTF32 = 18


class _Class(IntEnum):
    CELL = 1
    STRUCT = 2
    CHAR = 4
    DOUBLE = 6


def mat_bytes(variables: Mapping[str, Value]) -> bytes:
    """A MAT-file of these variables. Their names, and those of fields, must be valid in MATLAB."""
    packed = (zlib.compress(_array(value, name)) for name, value in variables.items())
    # Compressed elements alone have no padding.
    return _HEADER + b"".join(_tag(_Type.COMPRESSED, len(data)) + data for data in packed)


def fits_a_variable(arrays: Sequence[Floats]) -> bool:
    """Whether a cell array of these stays within the format's 2 GiB."""
    return _cells_bytes("x" * NAME_LENGTH, arrays) <= _MOST_VARIABLE_BYTES


def append_cells(path: Path, name: str, arrays: Sequence[Floats]) -> None:
    """Adds a column of cells to a MAT-file, piece by piece, so that the arrays need not fit into memory.

    MATLAB's first index runs fastest, so each array of two or more axes arrives with these in reverse order.
    """
    with path.open("ab") as file:
        file.write(_tag(_Type.MATRIX, _cells_bytes(name, arrays)) + _head(_Class.CELL, (len(arrays), 1), name))
        for array in arrays:
            file.write(_doubles_head(array))
            for rows in pieces(len(array), array[0].size):
                file.write(array[rows].astype("<f8").tobytes())


def _cells_bytes(name: str, arrays: Sequence[Floats]) -> int:
    heads = (_head(_Class.DOUBLE, array.shape) for array in arrays)
    values_bytes = sum(2 * _TAG_BYTES + _DOUBLE_BYTES * array.size for array in arrays)
    return len(_head(_Class.CELL, (len(arrays), 1), name)) + sum(map(len, heads)) + values_bytes


def _doubles_head(array: Floats) -> bytes:
    """All of a nameless array of doubles that comes before its values."""
    values_bytes = _DOUBLE_BYTES * array.size
    head = _head(_Class.DOUBLE, array.shape[::-1]) + _tag(_Type.DOUBLE, values_bytes)
    return _tag(_Type.MATRIX, len(head) + values_bytes) + head


def _tag(kind: _Type, size_bytes: int) -> bytes:
    return struct.pack("<II", kind, size_bytes)


def _array(value: Value, name: str = "") -> bytes:
    if isinstance(value, str):
        kind, shape, content = _Class.CHAR, (1 if value else 0, len(value)), _text(value)
    elif isinstance(value, list):
        kind, shape, content = _Class.CELL, (len(value), 1), b"".join(map(_array, value))
    elif isinstance(value, np.ndarray):
        kind, shape, content = _Class.DOUBLE, (len(value), 1), _element(_Type.DOUBLE, value.astype("<f8").tobytes())
    else:
        kind, shape, content = _Class.STRUCT, (1, 1), _fields(value)
    return _element(_Type.MATRIX, _head(kind, shape, name) + content)


def _head(kind: _Class, shape: tuple[int, ...], name: str = "") -> bytes:
    flags = _element(_Type.UINT32, struct.pack("<II", kind, 0))
    dimensions = _element(_Type.INT32, struct.pack(f"<{len(shape)}i", *shape))
    return flags + dimensions + _element(_Type.INT8, name.encode("ascii"))


def _text(text: str) -> bytes:
    """Text in the narrowest encoding with one unit per character, since readers disagree on which they count."""
    if text.isascii():
        return _element(_Type.UTF8, text.encode("ascii"))
    if max(text) <= _LAST_OF_THE_BMP:
        return _element(_Type.UTF16, text.encode("utf-16-le", "replace"))
    return _element(_Type.UTF32, text.encode("utf-32-le", "replace"))


def _fields(fields: Mapping[str, Value]) -> bytes:
    width_bytes = max(map(len, fields), default=0) + 1
    names = b"".join(name.encode("ascii").ljust(width_bytes, b"\0") for name in fields)
    head = _element(_Type.INT32, struct.pack("<i", width_bytes)) + _element(_Type.INT8, names)
    return head + b"".join(map(_array, fields.values()))


def _element(kind: _Type, data: bytes) -> bytes:
    is_small = 0 < len(data) <= _SMALL_ELEMENT_BYTES
    element = struct.pack("<HH" if is_small else "<II", kind, len(data)) + data
    return element + bytes(-len(element) % _ALIGNMENT_BYTES)
