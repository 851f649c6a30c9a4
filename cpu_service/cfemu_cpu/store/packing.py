"""Runs, rounds and checkpoints as bytes, without loss. All of this is part of the store's format, and can never change.

Format 1 has metrics as JSON and arrays as `.npz` files. Format 2 writes zlib streams, and reads both.
"""

import io
import json
import math
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cfemu_cpu.instruments.record import Record
from cfemu_shared.arrays import Arrays

_JSON_START, _NPZ_START = b"{", b"PK"
_SEAL = b'{"crc32":"'
_LEVEL = 4
# A column with this many entries for each distinct value is stored as those values, and an index into them.
_REPEATS = 4
# The names that nearly every round has. zlib refers to them here, so that a round need not spell them out.
_COMMON_TEXT = (
    b'"profiles.ap""profiles.slot""profiles.power_db""allocation.ap""allocation.ue""allocation.offset"'
    b'"allocation.slot""allocation.taps""grants.ap""grants.ue""grants.offset""grants.slot""positions_m.ap"'
    b'"positions_m.ue":[["<f4",[]]],"links.ue""links.ap""links.taps""links.offset""links.slot""links.mse":[["<f8",[]]],'
    b'"links.mse_theory""links.rx_power_dbm""links.state":[["|i1",[]]],"ues.ue""ues.connectivity""links.working"'
    b'"ues.working_connectivity"{"links":,"connectivity_avg":,"connectivity_p5":,"jain":0.,"unserved_ues":0,'
    b'"training_symbols":,"control_bits_per_link":,"links_below_threshold":0,"operations":,"handovers":0,'
    b'"links_added":0,"links_dropped":0,"offsets_changed":0,"mse":0.00,"mse_theory":0.00,"mse_median":0.00,'
    b'"mse_planned":0.00,"working_links":,"working_connectivity_avg":,"working_unserved_ues":0,"aps_down":0,'
    b'"ues_down":0,"silent_links":0,"stale_links":0,"unreleased_links":0,"unallocated_links":0,"outdated_links":0,'
    b'"reports_missing":0,"control_bits":,"control_bits_per_ue":,"control_header_bits":,"release_bits":0,'
    b'"control_ack_bits":,"control_retries":0,"offset_bps":.0,"control_bps":.0,"allocation_bits":,'
    b'"allocation_ack_bits":,"report_bits":,"report_ack_bits":,"fronthaul_retries":0,"fronthaul_down_bps":.0,'
    b'"fronthaul_up_bps":.0,"latency_median_ms":0.0,"latency_p99_ms":0.0}'
)


class PackedRound(NamedTuple):
    round: int
    metrics: bytes
    wire: str
    arrays: bytes

    @classmethod
    def of(cls, record: Record) -> Self:
        return cls(record.round, _compressed([_json(record.metrics)]), json.dumps(record.wire), pack(record.arrays))

    @property
    def size_bytes(self) -> int:
        return len(self.metrics) + len(self.wire) + len(self.arrays)


def unpack_round(index: int, metrics: bytes, wire: bytes, arrays: bytes | None) -> Record:
    values = json.loads(metrics if metrics.startswith(_JSON_START) else _decompressed(metrics))
    return Record(index, dict(values), {} if arrays is None else unpack(arrays), dict(json.loads(wire)))


def pack(arrays: Arrays) -> bytes:
    """A line of JSON with the type and shape of each part of each array, and then the bytes of these parts."""
    parts = {name: _parts(array) for name, array in arrays.items()}
    layout = {name: [(part.dtype.str, part.shape) for part in each] for name, each in parts.items()}
    planes = (plane for each in parts.values() for part in each for plane in _planes(part))
    return _compressed(chain([_json(layout) + b"\n"], planes))


def unpack(data: bytes) -> Arrays:
    if data.startswith(_NPZ_START):
        with np.load(io.BytesIO(data)) as file:
            return {name: _widened(array) for name, array in file.items()}
    stream, arrays = io.BytesIO(_decompressed(data)), {}
    for name, kinds in json.loads(stream.readline()).items():
        values, *index = (_read_part(stream, np.dtype(kind), shape) for kind, shape in kinds)
        arrays[name] = values[index[0]] if index else _widened(values)
    return arrays


def sealed(json_object: str) -> str:
    """The JSON object with its checksum as a first field, so that a person can still read it, and mend it."""
    return f'{_SEAL.decode()}{zlib.crc32(json_object.encode()):08x}",{json_object[1:]}'


def unsealed(text: bytes) -> bytes:
    """The JSON object without its checksum, which is verified. Format 1 has none."""
    if not text.startswith(_SEAL):
        return text
    checksum, _, fields = text.removeprefix(_SEAL).partition(b'",')
    if zlib.crc32(json_object := b"{" + fields) != int(checksum, 16):
        raise ValueError("its checksum is wrong")
    return json_object


def narrowed(array: NDArray[Any]) -> NDArray[Any]:
    """Indices in the smallest type that holds them."""
    if array.dtype != np.int64:
        return array
    return array.astype(np.min_scalar_type(min(int(array.min(initial=0)), -int(array.max(initial=0)) - 1)))


def _widened(array: NDArray[Any]) -> NDArray[Any]:
    return array.astype(np.int64) if array.dtype.kind == "i" else array


def _parts(array: NDArray[Any]) -> list[NDArray[Any]]:
    """The array itself, or its distinct values and an index into them."""
    if array.dtype == np.float64 and array.ndim == 1:
        # By their bits, since −0 equals 0, and NaN equals nothing.
        distinct, index = np.unique(array.view(np.uint64), return_inverse=True)
        if _REPEATS * len(distinct) <= len(array):
            return [distinct.view(np.float64), narrowed(index)]
    return [narrowed(array)]


def _planes(array: NDArray[Any]) -> Iterator[bytes]:
    """The first byte of every entry, then the second, and so on. Exponents then lie together, and compress."""
    for plane in np.ascontiguousarray(array).reshape(-1, 1).view(np.uint8).T:
        yield plane.tobytes()


def _read_part(stream: io.BytesIO, kind: np.dtype[Any], shape: list[int]) -> NDArray[Any]:
    count = math.prod(shape)
    planes = np.frombuffer(stream.read(count * kind.itemsize), np.uint8).reshape(kind.itemsize, count)
    return planes.T.copy().reshape(-1).view(kind).reshape(shape)


def _json(values: object) -> bytes:
    return json.dumps(values, separators=(",", ":")).encode()


def _compressed(pieces: Iterable[bytes]) -> bytes:
    """One zlib stream with a block for each piece, so that random bytes do not spoil the others' Huffman code."""
    compressor, blocks = zlib.compressobj(_LEVEL, zdict=_COMMON_TEXT), []
    for piece in pieces:
        blocks += [compressor.compress(piece), compressor.flush(zlib.Z_BLOCK)]
    return b"".join([*blocks, compressor.flush()])


def _decompressed(data: bytes) -> bytes:
    decompressor = zlib.decompressobj(zdict=_COMMON_TEXT)
    content = decompressor.decompress(data)
    # The checksum is at the end.
    if not decompressor.eof:
        raise ValueError("the data are cut short")
    return content
