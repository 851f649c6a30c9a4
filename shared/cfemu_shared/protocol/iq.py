"""IQ samples, and their binary form on the wire."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cfemu_shared.arrays import Complexes, Ints, is_ascending, pair_key
from cfemu_shared.errors import InputError

MEDIA_TYPE = "application/octet-stream"
_WORD = np.dtype("<u4")
_SAMPLE = np.dtype("<c8")


@dataclass(frozen=True)
class Pilots:
    """IQ samples of pilots or data. Row i is what `ue[i]` sends in `slot[i]`, as complex64. Data have slot 0.

    On the wire, little-endian: rows and samples per row (uint32 each); slot and UE of each row
    (uint32 each); then the samples, row by row, as float32 pairs (I, Q).
    """

    slot: Ints
    ue: Ints
    samples: Complexes

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        """Joins frames, sorted by slot and then by UE, so that no sum depends on which host sent what."""
        if len(parts) == 1 and is_ascending(pair_key(parts[0].slot, parts[0].ue)):
            return parts[0]
        slot = np.concatenate([part.slot for part in parts])
        ue = np.concatenate([part.ue for part in parts])
        order = np.argsort(pair_key(slot, ue), kind="stable")
        return cls(slot[order], ue[order], np.concatenate([part.samples for part in parts])[order])

    def without_ues(self, ues: Ints) -> Self:
        if not len(ues):
            return self
        kept = ~np.isin(self.ue, ues)
        return type(self)(self.slot[kept], self.ue[kept], self.samples[kept])

    def for_all(self, ues: int) -> Self:
        """Data with a row for each of so many UEs, and zeros for those that send none."""
        samples = np.zeros((ues, self.samples.shape[1]), dtype=self.samples.dtype)
        samples[self.ue] = self.samples
        return type(self)(np.zeros(ues, dtype=np.int64), np.arange(ues), samples)

    def to_bytes(self) -> bytes:
        return frame_head(self.slot, self.ue, self.samples.shape[1]) + frame_rows(self.samples)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if len(data) < 8:
            raise InputError(f"an IQ frame starts with 8 bytes of sizes, but this one has {len(data)} bytes")
        rows, length = map(int, np.frombuffer(data, _WORD, 2))
        expected = frame_bytes(rows, length)
        if len(data) != expected:
            raise InputError(f"an IQ frame of {rows} rows of {length} samples has {expected} bytes, not {len(data)}")
        labels = np.frombuffer(data, _WORD, 2 * rows, offset=8).astype(np.int64)
        samples = np.frombuffer(data, _SAMPLE, offset=8 + 8 * rows).reshape(rows, length)
        if not np.isfinite(samples).all():
            raise InputError("the IQ frame holds NaN or infinite samples")
        return cls(labels[0::2], labels[1::2], samples)


def frame_head(slot: Ints, ue: Ints, length: int) -> bytes:
    """All that comes before the samples in a frame whose rows have `length` samples."""
    words = np.concatenate([(len(ue), length), np.column_stack([slot, ue]).ravel()])
    return words.astype(_WORD).tobytes()


def frame_rows(samples: Complexes) -> bytes:
    """The bytes of some rows of a frame, from their samples (rows, length)."""
    return samples.astype(_SAMPLE, copy=False).tobytes()


def frame_bytes(rows: int, length: int) -> int:
    return 2 * _WORD.itemsize * (1 + rows) + _SAMPLE.itemsize * rows * length
