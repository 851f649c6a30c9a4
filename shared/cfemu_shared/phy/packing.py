"""Signed integers of any width up to 32 bits as bytes: two's complement, high bit first, with no gaps."""

import numpy as np

from cfemu_shared.arrays import Bytes, Ints

_WORD_BITS = 32


def pack(values: Ints, width: int) -> Bytes:
    """Packs integers of `width` bits into bytes. From shape (..., n) to (..., ⌈n·width/8⌉), padded with zeros."""
    *lead, count = values.shape
    words = np.ascontiguousarray(values, dtype=">i4")
    bits = np.unpackbits(words.view(np.uint8)).reshape(*values.shape, _WORD_BITS)
    return np.packbits(bits[..., -width:].reshape(*lead, count * width), axis=-1)


def unpack(packed: Bytes, width: int, count: int) -> Ints:
    """Reads `count` signed integers of `width` bits from the last axis of `packed`. Shape (..., count)."""
    shape = (*packed.shape[:-1], count)
    bits = np.zeros((*shape, _WORD_BITS), dtype=np.uint8)
    bits[..., :width] = np.unpackbits(packed, axis=-1, count=count * width).reshape(*shape, width)
    # The shift carries the sign down from the top of the word.
    return np.packbits(bits).view(">i4").reshape(shape).astype(np.int64) >> (_WORD_BITS - width)
