"""Samples as the bytes of fronthaul packets, and back.

A "row" is what shares one scale: all antennas of an AP, or one combined stream. Samples have the shape
(rows, symbols, streams of a row, values), and their bytes the shape (rows, symbols, `row_bytes`).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfemu_shared.arrays import Bytes, Complexes, Floats, Ints
from cfemu_shared.chain import quantisers
from cfemu_shared.phy import block_float
from cfemu_shared.phy.block_float import BLOCK_VALUES, LARGEST_INTEGER
from cfemu_shared.phy.packing import pack, unpack
from cfemu_shared.protocol.data import DataFormat
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.scenario.data import Rounding

# The headers of a packet: Ethernet 14 bytes, eCPRI 8, timing 4 and section 4.
HEADER_BYTES = 30
# The size of a jumbo frame, headers included.
_MOST_FRAME_BYTES = 9000
# The length of an O-RAN section has 8 bits.
_MOST_BLOCKS_OF_A_SECTION = 255
_FLOAT = np.dtype("<f4")


class Decoded(NamedTuple):
    """Decoded samples, and the quantisation `noise` power in a value (rows, symbols), as the row's scale tells it."""

    samples: Complexes
    noise: Floats


@dataclass(frozen=True)
class Payload(ABC):
    """One way to put a row of `streams` × `values` complex samples into bytes."""

    streams: int
    values: int

    @property
    @abstractmethod
    def row_bytes(self) -> int: ...

    def packet_bits(self, rows: Ints) -> Ints:
        """The size on the emulated fronthaul of packets with so many rows, headers included."""
        return 8 * (HEADER_BYTES + rows * self.row_bytes)

    @abstractmethod
    def encode(self, samples: Complexes, peak: Floats) -> Bytes:
        """Quantises samples to bytes. `peak` (rows,) is the largest I or Q that a row has in this round."""

    @abstractmethod
    def decode(self, rows: Bytes) -> Decoded: ...

    def are_finite(self, rows: Bytes) -> bool:
        return bool(np.isfinite(_scales(rows)).all())

    def in_rows(self, data: bytes, symbols: int) -> Bytes:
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
        return Decoded(samples, np.zeros(rows.shape[:2]))

    def are_finite(self, rows: Bytes) -> bool:
        return bool(np.isfinite(rows.view(_FLOAT)).all())


@dataclass(frozen=True)
class UniformQuantised(Payload):
    """A uniform quantiser. A row is the RMS of its I and Q as a float, then the cell that each falls into."""

    bits: int

    @property
    def row_bytes(self) -> int:
        return _FLOAT.itemsize + -(-2 * self.streams * self.values * self.bits // 8)

    def encode(self, samples: Complexes, peak: Floats) -> Bytes:
        reals = _reals(samples).reshape(*samples.shape[:2], 2 * self.streams * self.values)
        rms = np.sqrt(np.mean(reals**2, axis=-1, keepdims=True)).astype(_FLOAT)
        cells = quantisers.cells(reals / np.where(rms > 0, rms, 1), self.bits)
        return np.concatenate([rms.view(np.uint8), pack(cells, self.bits)], axis=-1)

    def decode(self, rows: Bytes) -> Decoded:
        """Divides the levels by the Bussgang gain 1 − D, which leaves noise of D/(1 − D) times the power."""
        rms, distortion = _scales(rows), quantisers.distortion(self.bits)
        cells = unpack(rows[..., _FLOAT.itemsize :], self.bits, 2 * self.streams * self.values)
        reals = quantisers.levels(cells, self.bits) * (rms / (1 - distortion))[..., None]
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

    @property
    def blocks(self) -> int:
        """The number of blocks in one stream."""
        return -(-self.values // BLOCK_VALUES)

    @property
    def row_bytes(self) -> int:
        return _FLOAT.itemsize + self.streams * self.blocks * block_float.block_bytes(self.bits)

    def packet_bits(self, rows: Ints) -> Ints:
        """The size of so many rows on the fronthaul. As in O-RAN, each stream has frames of its own."""
        headers = -(-self.blocks // blocks_per_frame(self.bits)) * HEADER_BYTES
        return 8 * rows * self.streams * (headers + self.blocks * block_float.block_bytes(self.bits))

    def encode(self, samples: Complexes, peak: Floats) -> Bytes:
        rows, symbols = samples.shape[:2]
        least_unit = np.maximum(peak / LARGEST_INTEGER, np.finfo(_FLOAT).tiny)
        unit = np.repeat(2 ** np.ceil(np.log2(least_unit)), symbols).reshape(rows, symbols, 1)
        integers = np.zeros((rows, symbols, self.streams, 2 * BLOCK_VALUES * self.blocks), dtype=np.int64)
        integers[..., : 2 * self.values] = np.rint(_reals(samples) / unit[..., None])
        by_block = integers.reshape(rows, symbols, self.streams * self.blocks, 2 * BLOCK_VALUES)
        blocks = block_float.compress(by_block, self.bits, self.rounding)
        body = blocks.reshape(rows, symbols, self.row_bytes - _FLOAT.itemsize)
        return np.concatenate([unit.astype(_FLOAT).view(np.uint8), body], axis=-1)

    def in_blocks(self, rows: Bytes) -> Bytes:
        """The blocks of the rows, without their units. Shape (rows, symbols, streams, blocks, bytes of a block)."""
        shape = (*rows.shape[:2], self.streams, self.blocks, block_float.block_bytes(self.bits))
        return rows[..., _FLOAT.itemsize :].reshape(shape)

    def decode(self, rows: Bytes) -> Decoded:
        """Decompresses the rows. The error in I and in Q is step²/12 with rounding, and step²/3 with truncation."""
        unit = _scales(rows)
        integers, step = block_float.decompress(self.in_blocks(rows), self.bits)
        padded = integers.reshape(*rows.shape[:2], self.streams, 2 * BLOCK_VALUES * self.blocks)
        reals = padded[..., : 2 * self.values] * unit[..., None, None]
        error = np.mean(step**2, axis=(2, 3)) / (12 if self.rounding == "nearest" else 3)
        return Decoded(reals.view(np.complex128), 2 * unit**2 * error)


def blocks_per_frame(bits: int) -> int:
    """The most blocks with mantissas of so many `bits` that one O-RAN frame holds."""
    return min((_MOST_FRAME_BYTES - HEADER_BYTES) // block_float.block_bytes(bits), _MOST_BLOCKS_OF_A_SECTION)


def payload_of(form: DataFormat, waveform: Waveform, antennas: int) -> Payload:
    """The payload format for a split and quantiser. It serves the data, and the pilots if the split sends them."""
    streams = 1 if form.split == "local" else antennas
    values = waveform.symbol_samples if form.split == "8" else waveform.subcarriers
    if form.quantiser == "bfp":
        return BlockFloat(streams, values, form.bits, form.bfp_rounding)
    return UniformQuantised(streams, values, form.bits) if form.quantiser == "uniform" else Unquantised(streams, values)


def peaks(samples: Complexes) -> Floats:
    """The largest I or Q of each row. Shape (rows,)."""
    return np.asarray(np.abs(_reals(samples)).max(axis=(1, 2, 3)))


def _reals(samples: Complexes) -> Floats:
    """Complex samples as interleaved I and Q, on a last axis of twice the length."""
    return np.ascontiguousarray(samples, dtype=np.complex128).view(np.float64)


def _scales(rows: Bytes) -> Floats:
    """The float at the start of each row. Shape (rows, symbols)."""
    return np.ascontiguousarray(rows[..., : _FLOAT.itemsize]).view(_FLOAT)[..., 0].astype(np.float64)
