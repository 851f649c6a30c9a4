"""Samples as the bytes of fronthaul packets, and back.

A "row" is what shares one scale: all antennas of an AP, or one combined stream. Samples have the shape
(rows, symbols, streams of a row, values), and their bytes the shape (rows, symbols, `row_bytes`).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from cfemu_shared.arrays import Bytes, Complexes, Floats, Ints
from cfemu_shared.chain import quantisers
from cfemu_shared.chain.quantisers import BLOCK_VALUES, HEADER_BYTES
from cfemu_shared.phy import block_float
from cfemu_shared.phy.packing import pack, unpack
from cfemu_shared.pieces import in_pieces
from cfemu_shared.scenario.data import Rounding

_FLOAT = np.dtype("<f4")


class Decoded(NamedTuple):
    """Decoded samples, and the quantisation `noise` power in a value (rows, symbols, streams or 1)."""

    samples: Complexes
    noise: Floats


@dataclass(frozen=True)
class Payload(ABC):
    """One way to put a row of `streams` × `values` complex samples into bytes."""

    streams: int
    values: int
    # What a packet has on the emulated fronthaul beside the `row_bits` of its rows.
    header_bits: ClassVar[int] = 8 * HEADER_BYTES

    @property
    @abstractmethod
    def row_bytes(self) -> int: ...

    def row_bits(self, rows: Bytes) -> Ints | int:
        """What each row adds to its packet on the emulated fronthaul. Shape (rows, symbols), or one for all."""
        return 8 * self.row_bytes

    def with_pilots(self, data: Complexes | None, pilots: Complexes, data_row: Ints) -> tuple[bytes, bytes]:
        """The bytes of the pilots and of any data. Each pilot shares the gain of its AP's `data_row`."""
        peak = np.zeros(data_row[-1] + 1) if data is None else peaks(data)
        np.maximum.at(peak, data_row, peaks(pilots))
        return self.to_bytes(pilots, peak[data_row]), b"" if data is None else self.to_bytes(data, peak)

    def to_bytes(self, samples: Complexes, peak: Floats | None = None) -> bytes:
        """All that `encode` gives, with bounded memory. By default a row is scaled to its own peak."""
        row_peak = peaks(samples) if peak is None else peak
        row, symbol = np.divmod(np.arange(len(samples) * samples.shape[1]), samples.shape[1])

        def encode(piece: slice) -> Bytes:
            return self.encode(samples[row[piece], symbol[piece], None], row_peak[row[piece]])

        return in_pieces(encode, len(row), self.streams * self.values).tobytes()

    @abstractmethod
    def encode(self, samples: Complexes, peak: Floats) -> Bytes:
        """Quantises samples to bytes. `peak` (rows,) is the largest I or Q that a row has in this round."""

    @abstractmethod
    def decode(self, rows: Bytes) -> Decoded: ...

    def are_finite(self, rows: Bytes) -> bool:
        return bool(np.isfinite(_scales(rows)).all())

    def in_rows(self, data: bytes | memoryview, symbols: int) -> Bytes:
        return np.frombuffer(data, np.uint8).reshape(-1, symbols, self.row_bytes)


@dataclass(frozen=True)
class Unquantised(Payload):
    """No quantiser: I and Q travel as floats of 32 bits."""

    @property
    def row_bytes(self) -> int:
        return 2 * _FLOAT.itemsize * self.streams * self.values

    def encode(self, samples: Complexes, peak: Floats) -> Bytes:
        return np.ascontiguousarray(samples, dtype="<c8").view(np.uint8).reshape(*samples.shape[:2], self.row_bytes)

    def decode(self, rows: Bytes) -> Decoded:
        samples = rows.view("<c8").astype(np.complex128).reshape(*rows.shape[:2], self.streams, self.values)
        return Decoded(samples, np.zeros((*rows.shape[:2], 1)))

    def are_finite(self, rows: Bytes) -> bool:
        return bool(np.isfinite(rows.view(_FLOAT)).all())


@dataclass(frozen=True)
class UniformQuantised(Payload):
    """A uniform quantiser. A row is the RMS of its I and Q as a float, then the cell that each falls into."""

    bits: int

    @property
    def row_bytes(self) -> int:
        return quantisers.uniform_bytes(2 * self.streams * self.values, self.bits)

    def encode(self, samples: Complexes, peak: Floats) -> Bytes:
        cells, rms = quantisers.uniform_cells(samples, self.bits)
        return np.concatenate([rms.view(np.uint8), pack(cells, self.bits)], axis=-1)

    def decode(self, rows: Bytes) -> Decoded:
        """Divides the levels by the Bussgang gain 1 − D, which leaves noise of D/(1 − D) times the power."""
        rms, distortion = _scales(rows), quantisers.distortion(self.bits)
        cells = unpack(rows[..., _FLOAT.itemsize :], self.bits, 2 * self.streams * self.values)
        reals = quantisers.levels(cells, self.bits) * (rms / (1 - distortion))
        samples = reals.view(np.complex128).reshape(*rows.shape[:2], self.streams, self.values)
        return Decoded(samples, 2 * rms**2 * distortion / (1 - distortion))


@dataclass(frozen=True)
class BlockFloat(Payload):
    """O-RAN block floating point. A row is a float for what the integer 1 stands for, then each stream's blocks.

    That unit is the AP's gain control: the least power of two at which nothing clips in the round. It is no part of a
    packet, so only HTTP carries it. Zeros fill a stream's last block.
    """

    bits: int
    rounding: Rounding
    # As in O-RAN, each stream has frames of its own, so the headers count in the rows.
    header_bits = 0

    @property
    def blocks(self) -> int:
        """The number of blocks in one stream."""
        return -(-self.values // BLOCK_VALUES)

    @property
    def row_bytes(self) -> int:
        return _FLOAT.itemsize + self.streams * self.blocks * quantisers.block_bytes(self.bits)

    def row_bits(self, rows: Bytes) -> int:
        return 8 * self.streams * quantisers.bfp_frame_bytes(self.values, self.bits)

    def encode(self, samples: Complexes, peak: Floats) -> Bytes:
        rows, symbols = samples.shape[:2]
        unit = np.repeat(quantisers.bfp_unit(peak), symbols).reshape(rows, symbols, 1)
        blocks = block_float.compress(quantisers.bfp_integers(samples, unit[..., None]), self.bits, self.rounding)
        body = blocks.reshape(rows, symbols, self.row_bytes - _FLOAT.itemsize)
        return np.concatenate([unit.astype(_FLOAT).view(np.uint8), body], axis=-1)

    def in_blocks(self, rows: Bytes) -> Bytes:
        """The blocks of the rows, without their units. Shape (rows, symbols, streams, blocks, bytes of a block)."""
        shape = (*rows.shape[:2], self.streams, self.blocks, quantisers.block_bytes(self.bits))
        return rows[..., _FLOAT.itemsize :].reshape(shape)

    def decode(self, rows: Bytes) -> Decoded:
        """Decompresses the rows. The error in I and in Q is step²/12 with rounding, and step²/3 with truncation."""
        unit = _scales(rows)
        integers, step = block_float.decompress(self.in_blocks(rows), self.bits)
        padded = integers.reshape(*rows.shape[:2], self.streams, 2 * BLOCK_VALUES * self.blocks)
        reals = padded[..., : 2 * self.values] * unit[..., None]
        error = np.mean(step**2, axis=(2, 3))[..., None] / (12 if self.rounding == "nearest" else 3)
        return Decoded(reals.view(np.complex128), 2 * unit**2 * error)


def peaks(samples: Complexes) -> Floats:
    """The largest I or Q of each row. Shape (rows,)."""
    return np.asarray(np.abs(quantisers.reals(samples)).max(axis=(1, 2, 3)))


def _scales(rows: Bytes) -> Floats:
    """The float at the start of each row. Shape (rows, symbols, 1)."""
    return np.ascontiguousarray(rows[..., : _FLOAT.itemsize]).view(_FLOAT).astype(np.float64)
