"""The users' bits, and square Gray-coded QAM of mean power 1. A label is the bits of one symbol, as a byte."""

import hashlib
from functools import cache

import numpy as np

from cfemu_shared.arrays import Bytes, Complexes, Floats, Ints
from cfemu_shared.scenario.data import Modulation
from cfemu_shared.scenario.power import Direction

BITS_PER_SYMBOL: dict[Modulation, int] = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def user_labels(
    seed: int, round_index: int, ues: Ints, count: int, modulation: Modulation, direction: Direction = "uplink"
) -> Bytes:
    """The labels that these UEs send: the low bits of each byte of SHAKE-128("seed/round/UE"). Shape (UEs, count).

    A UE host in any language can make them, and so can whoever counts the errors. The downlink's text ends in "/down".
    """
    end = "/down" if direction == "downlink" else ""
    digests = (hashlib.shake_128(f"{seed}/{round_index}/{ue}{end}".encode()).digest(count) for ue in ues.tolist())
    mask = np.uint8(2 ** BITS_PER_SYMBOL[modulation] - 1)
    return np.frombuffer(b"".join(digests), np.uint8).reshape(len(ues), count) & mask


@cache
def constellation(modulation: Modulation) -> Complexes:
    """The point of each label. A label's high half is the Gray code of the level of I, and its low half that of Q."""
    amplitudes = levels(modulation)
    by_code = amplitudes[np.argsort(_gray(np.arange(len(amplitudes), dtype=np.uint8)))]
    return np.asarray((by_code[:, None] + 1j * by_code).ravel())


def nearest_labels(points: Complexes, modulation: Modulation) -> Bytes:
    """Hard decisions: the label of the constellation point that is nearest to each of `points`."""
    amplitudes = levels(modulation)
    spacing = amplitudes[1] - amplitudes[0]

    def code(values: Floats) -> Bytes:
        level = np.clip(values / spacing + len(amplitudes) / 2, 0, len(amplitudes) - 1)
        return _gray(level.astype(np.uint8))

    return code(points.real) << np.uint8(BITS_PER_SYMBOL[modulation] // 2) | code(points.imag)


def levels(modulation: Modulation) -> Floats:
    """The amplitudes of one axis, ascending."""
    count = 2 ** (BITS_PER_SYMBOL[modulation] // 2)
    return np.asarray(np.arange(1 - count, count, 2) / np.sqrt(2 * (count**2 - 1) / 3))


def _gray(level: Bytes) -> Bytes:
    return level ^ (level >> np.uint8(1))
