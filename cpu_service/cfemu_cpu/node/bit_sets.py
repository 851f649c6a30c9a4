"""Sets of small integers as bits, for compiled code. Member n is bit n mod 8 of byte n // 8."""

import numpy as np

from cfemu_cpu.node.compiled import compiled
from cfemu_shared.arrays import Bools, Bytes


def as_bits(sets: Bools) -> Bytes:
    """Packs each row of a boolean matrix into one bit set."""
    return np.ascontiguousarray(np.packbits(sets, axis=1, bitorder="little"))


def as_bools(sets: Bytes, size: int) -> Bools:
    return np.unpackbits(sets, axis=1, count=size, bitorder="little").view(bool)


@compiled
def has(members: Bytes, member: int) -> bool:
    return bool(members[member >> 3] >> (member & 7) & 1)


@compiled
def toggle(members: Bytes, member: int) -> None:
    members[member >> 3] ^= 1 << (member & 7)


@compiled
def add_all(members: Bytes, more: Bytes) -> None:
    for byte in range(len(members)):
        members[byte] |= more[byte]
