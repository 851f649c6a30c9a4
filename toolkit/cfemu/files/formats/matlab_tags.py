"""Checks the tags of a MATLAB file of version 5 to 7. SciPy trusts them, so a damaged one can crash Python.

After a header, such a file is a row of elements, each with a tag of its type and its length. A matrix is an element
that holds others: its flags, its size, its name, and then its numbers, or the matrices of its cells or fields.
"""

import math
import struct
import zlib

_HEADER_BYTES, _TAG_BYTES, _FLAGS_BYTES = 128, 8, 16
_MATRIX, _COMPRESSED = 14, 15
_TYPES_OF_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# A matrix's flags hold its class, and whether it is complex.
_CELLS_AND_STRUCTS, _TEXT, _SPARSE, _NUMERIC = (1, 2, 3), 4, 5, range(6, 16)
_CLASS_BITS, _COMPLEX_BIT = 0xFF, 0x800


def check_tags(data: bytes) -> None:
    """Raises `ValueError`, or the error of `struct` or `zlib`, for a damaged file."""
    if 0 in data[:4]:
        return  # Version 4 has no tags.
    order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    start = _HEADER_BYTES
    while start + _TAG_BYTES <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        stop = start + _TAG_BYTES + length
        if kind == _COMPRESSED:
            variable = zlib.decompressobj().decompress(data[start + _TAG_BYTES : stop])
            _check_variable(variable, 0, len(variable), order)
        else:
            _check_variable(data, start, min(stop, len(data)), order)
        start = stop


def _check_variable(data: bytes, place: int, stop: int, order: str) -> None:
    """Checks one variable, element by element as SciPy reads it, which heeds no matrix's length but 0."""
    while place + _TAG_BYTES <= stop:
        kind, length, after = _tag(data, place, order)
        if kind != _MATRIX or not length:
            place = after
            continue
        (flags,) = struct.unpack_from(f"{order}I", data, place + 2 * _TAG_BYTES)
        place += _TAG_BYTES + _FLAGS_BYTES
        if flags & _CLASS_BITS in (*_CELLS_AND_STRUCTS, _TEXT):
            _check_size(data, place, order, is_text=flags & _CLASS_BITS == _TEXT)
        for _ in range(_elements_of_numbers(flags)):
            kind, _, place = _tag(data, place, order)
            if kind not in _TYPES_OF_NUMBERS:
                raise ValueError(f"an array has numbers of the unknown type {kind}")


def _check_size(data: bytes, place: int, order: str, is_text: bool) -> None:
    """Checks the element at `place`, which has the length of each axis of an array, in four bytes."""
    axes = _tag(data, place, order)[1] // 4
    if not axes:
        raise ValueError("an array has no size")
    size = struct.unpack_from(f"{order}{axes}I", data, place + (_TAG_BYTES if axes > 1 else 4))
    if not is_text and math.prod(size) > len(data):
        raise ValueError("an array has more cells than the file can hold")


def _tag(data: bytes, place: int, order: str) -> tuple[int, int, int]:
    """The type and the length of the element at `place`, and where the next begins."""
    kind, length = struct.unpack_from(f"{order}II", data, place)
    if kind >> 16:
        return kind & 0xFFFF, kind >> 16, place + _TAG_BYTES  # Up to four bytes fit into the tag itself.
    return kind, length, place + _TAG_BYTES + length + -length % _TAG_BYTES


def _elements_of_numbers(flags: int) -> int:
    """How many elements follow the flags: the size, the name, a sparse matrix's indices, and the values' parts."""
    parts, matrix_class = 2 if flags & _COMPLEX_BIT else 1, flags & _CLASS_BITS
    if matrix_class in _NUMERIC:
        return 2 + parts
    return {_TEXT: 3, _SPARSE: 4 + parts}.get(matrix_class, 0)
