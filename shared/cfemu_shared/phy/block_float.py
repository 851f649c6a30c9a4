"""The bytes of O-RAN's block floating point: 12 complex values, as 24 integers of 16 bits, share one exponent."""

import numpy as np

from cfemu_shared.arrays import Bytes, Ints
from cfemu_shared.chain.quantisers import BLOCK_VALUES, bfp_mantissas
from cfemu_shared.phy.packing import pack, unpack
from cfemu_shared.scenario.data import Rounding


def compress(integers: Ints, width: int, rounding: Rounding) -> Bytes:
    """Each block as a byte with the exponent e, then the mantissas. From shape (..., 24) to (..., 3·width + 1)."""
    mantissas, exponent = bfp_mantissas(integers, width, rounding)
    return np.concatenate([exponent.astype(np.uint8), pack(mantissas, width)], axis=-1)


def decompress(blocks: Bytes, width: int) -> tuple[Ints, Ints]:
    """The integers (..., 24) that the blocks stand for, and each block's step 2^e (...,)."""
    step = 1 << (blocks[..., 0] & 0x0F).astype(np.int64)
    return unpack(blocks[..., 1:], width, 2 * BLOCK_VALUES) * step[..., None], step
