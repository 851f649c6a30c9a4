"""O-RAN's block floating point: 12 complex values, as 24 integers of 16 bits, share one exponent."""

import numpy as np

from cfemu_shared.arrays import Bytes, Ints
from cfemu_shared.phy.packing import pack, unpack
from cfemu_shared.scenario.data import Rounding

BLOCK_VALUES = 12
LARGEST_INTEGER = 2**15 - 1


def block_bytes(width: int) -> int:
    return 3 * width + 1


def compress(integers: Ints, width: int, rounding: Rounding) -> Bytes:
    """Each block as a byte with the exponent e, then the mantissas x/2^e. From (..., 24) to (..., 3·width + 1).

    With m = max(max x, −min x − 1), e = max(0, bit_length(m) − width + 1).
    """
    largest = np.maximum(integers.max(axis=-1), -integers.min(axis=-1) - 1)
    _, bit_length = np.frexp(largest)
    exponent = np.maximum(bit_length - width + 1, 0)[..., None]
    half_step = (1 << exponent) >> 1 if rounding == "nearest" else 0
    # Rounding up can pass the largest mantissa, which would then read as the most negative one.
    mantissas = np.minimum((integers + half_step) >> exponent, 2 ** (width - 1) - 1)
    return np.concatenate([exponent.astype(np.uint8), pack(mantissas, width)], axis=-1)


def decompress(blocks: Bytes, width: int) -> tuple[Ints, Ints]:
    """The integers (..., 24) that the blocks stand for, and each block's step 2^e (...,)."""
    step = 1 << (blocks[..., 0] & 0x0F).astype(np.int64)
    return unpack(blocks[..., 1:], width, 2 * BLOCK_VALUES) * step[..., None], step
