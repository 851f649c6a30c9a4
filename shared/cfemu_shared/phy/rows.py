"""The rows of several APs in one frame. Each AP may have a width, and so a size of row, of its own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Self

import numpy as np

from cfemu_shared.arrays import Bytes, Ints, distinct, run_starts
from cfemu_shared.chain.own import Blocks
from cfemu_shared.phy.own_payload import OwnQuantised
from cfemu_shared.phy.payload import BlockFloat, Decoded, Payload, UniformQuantised, Unquantised
from cfemu_shared.protocol.data import DataFormat
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.scenario.blocks import BUILT_IN


def payload_of(form: DataFormat, waveform: Waveform, antennas: int, blocks: Blocks, bits: int) -> Payload:
    """The payload format of an AP whose width is `bits`. It serves the data, and the pilots if the split sends them."""
    streams = 1 if form.split == "local" else antennas
    values = waveform.symbol_samples if form.split == "8" else waveform.subcarriers
    if form.quantiser == "none":
        return Unquantised(streams, values)
    if form.quantiser == "uniform":
        return UniformQuantised(streams, values, bits)
    if form.quantiser == "bfp":
        return BlockFloat(streams, values, bits, form.bfp_rounding)
    return OwnQuantised(streams, values, bits, form.quantiser, blocks, is_local=form.split == "local")


def quantised_together(aps: Ints, bits: Ints, form: DataFormat) -> Iterator[slice]:
    """Runs of the `aps` that have the same width in `bits`. A user's function gets one AP at a time."""
    starts = run_starts(bits if form.quantiser in BUILT_IN["quantiser"] else aps).tolist()
    return (slice(start, end) for start, end in pairwise([*starts, len(aps)]))


@dataclass(frozen=True)
class Rows:
    """The payloads of many packets: rows of so many `symbols`, each with its own of the `payloads`."""

    payloads: list[Payload]
    symbols: int

    @classmethod
    def of(cls, widths: Ints, symbols: int, payload_at: Callable[[int], Payload]) -> Self:
        """A row for each of these `widths`. `payload_at` gives the format at a width."""
        payloads = {bits: payload_at(bits) for bits in distinct(widths).tolist()}
        return cls([payloads[bits] for bits in widths.tolist()], symbols)

    def fit(self, part: bytes) -> bool:
        """Whether the part has the right size, and only finite numbers."""
        is_whole = len(part) == self.symbols * sum(payload.row_bytes * count for payload, count in self._runs())
        return is_whole and all(payload.are_finite(rows) for payload, _, rows in self._in_runs(part))

    def bits(self, part: bytes, first_rows: Ints) -> Ints:
        """The sizes on the emulated fronthaul of packets that begin at the `first_rows`. Shape (packets, symbols).

        A built-in quantiser's sizes are fixed, so its `part` may be empty.
        """
        bits = np.zeros((len(self.payloads), self.symbols), dtype=np.int64)
        for payload, run, rows in self._in_runs(part):
            bits[run] = payload.row_bits(rows)
        return np.add.reduceat(bits, first_rows) + self.payloads[0].header_bits if self.payloads else bits

    def decode(self, part: bytes) -> Decoded:
        runs = [payload.decode(rows) for payload, _, rows in self._in_runs(part)]
        return runs[0] if len(runs) == 1 else Decoded(*map(np.concatenate, zip(*runs, strict=True)))

    def _runs(self) -> Iterator[tuple[Payload, int]]:
        return ((payload, len(list(run))) for payload, run in groupby(self.payloads))

    def _in_runs(self, part: bytes) -> Iterator[tuple[Payload, slice, Bytes]]:
        """Each run of rows that have the same payload: that, their places, and their bytes."""
        rest, first = memoryview(part), 0
        for payload, count in self._runs():
            size = count * self.symbols * payload.row_bytes
            yield payload, slice(first, first + count), payload.in_rows(rest[:size], self.symbols)
            rest, first = rest[size:], first + count
