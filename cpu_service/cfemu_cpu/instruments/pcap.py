"""Split 7.2 with block floating point as O-RAN user-plane frames, captured at the CPU's port."""

import struct
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator
from operator import itemgetter

import numpy as np

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.fronthaul.queues import NEVER_NS
from cfemu_cpu.instruments.oran import SymbolCounter, resource_blocks
from cfemu_cpu.instruments.record import Record
from cfemu_shared.arrays import Bytes, Ints, split_key
from cfemu_shared.chain.quantisers import blocks_per_frame
from cfemu_shared.errors import InputError
from cfemu_shared.phy.payload import BlockFloat
from cfemu_shared.pieces import in_pieces
from cfemu_shared.protocol.data import Uplink
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.script import Script

DATA_SECTION, PILOT_SECTION = 0, 1

# The pcap header: times in nanoseconds, version 2.4, frames of up to 65,535 bytes, Ethernet.
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1)
# Addresses that start with 02 are locally administered.
_CPU_ADDRESS = bytes.fromhex("020000000000")
_AP_PREFIX = bytes.fromhex("02000001")
_ECPRI_ETHERTYPE = 0xAEFE


def require_capturable(stages: Iterable[Scenario]) -> None:
    for settings in stages:
        if not (settings.data and (settings.data.split, settings.data.quantiser) == ("7.2", "bfp")):
            raise InputError('a capture holds O-RAN frames, so it needs data.split = "7.2" and data.quantiser = "bfp"')
        if settings.data.widths_differ:
            raise InputError("a capture needs the same data.bits at all APs: its frames do not state their width")


def keep_packets(record: Record, block: Block, uplink: Uplink, observations: Ints, scenario: Scenario) -> None:
    """Stores a round's fronthaul packets: a row for each AP and symbol. Pilots come first, and arrive with reports."""
    offer, radio, settings = block.offer, scenario.radio, scenario.data
    assert settings is not None
    payload = BlockFloat(radio.antennas, radio.subcarriers, settings.widths[0], settings.bfp_rounding)
    listener, slot = split_key(observations)
    pilot_symbols, data_symbols = radio.symbols, len(offer.due_ns)
    pilots = payload.in_blocks(payload.in_rows(uplink.training, pilot_symbols))
    data = payload.in_blocks(payload.in_rows(uplink.data, data_symbols))
    columns = {
        "ap": (listener.repeat(pilot_symbols), offer.aps.repeat(data_symbols)),
        "section": (np.full(pilots.shape[:2], PILOT_SECTION), np.full(data.shape[:2], DATA_SECTION)),
        "symbol": (
            slot[:, None] * pilot_symbols + np.arange(pilot_symbols),
            np.broadcast_to(offer.training_symbols + np.arange(data_symbols), data.shape[:2]),
        ),
        "arrival_ns": (
            block.report_ns[listener].repeat(pilot_symbols),
            block.arrival_ns,
        ),
    }
    record.keep("pcap", None, **{name: np.concatenate(parts, axis=None) for name, parts in columns.items()})
    record.keep("pcap", blocks=np.concatenate([each.reshape(-1, *each.shape[2:]) for each in (pilots, data)]))


def pcap_bytes(records: Iterable[Record], scenario: Scenario) -> Iterator[bytes]:
    """The pcap file, round by round. A packet that never arrived leaves a gap in its AP's sequence numbers."""
    yield _FILE_HEADER
    sequences: Counter[tuple[int, int]] = Counter()
    waiting: list[tuple[int, bytes]] = []
    script, counter = Script(scenario), SymbolCounter(scenario.radio)
    for record in records:
        frames = _frames(record, script.settings(record.round), sequences, counter)
        waiting += (each for each in frames if each[0] < NEVER_NS)
        waiting.sort(key=itemgetter(0))
        # The next round's frames may overtake those that arrive after its start.
        settled = bisect_left(waiting, (record.round + 1) * scenario.timing.round_ns, key=itemgetter(0))
        yield _entries(waiting[:settled])
        del waiting[:settled]
    yield _entries(waiting)


def _entries(timed_frames: list[tuple[int, bytes]]) -> bytes:
    return b"".join(
        struct.pack("<4I", *divmod(ns, 10**9), len(frame), len(frame)) + frame for ns, frame in timed_frames
    )


def _frames(
    record: Record, scenario: Scenario, sequences: Counter[tuple[int, int]], counter: SymbolCounter
) -> Iterator[tuple[int, bytes]]:
    """The frames of one round, each with the time of its arrival."""
    assert scenario.data is not None
    rows, timing, radio, bits = record.group("pcap"), scenario.timing, scenario.radio, scenario.data.widths[0]
    training_start_ns = record.round * timing.round_ns + timing.deadline_ns
    when = {
        symbol: _timing_header(*counter.next(training_start_ns + round(symbol * radio.symbol_ns)))
        for symbol in np.unique(rows["symbol"]).tolist()
    }
    sent, per_frame = rows["blocks"], blocks_per_frame(bits)
    regrouped = in_pieces(
        lambda piece: resource_blocks(sent[piece], radio.subcarriers, bits),
        len(sent),
        radio.antennas * radio.subcarriers,
    )
    labels = zip(*(rows[name].tolist() for name in ("ap", "section", "symbol", "arrival_ns")), strict=True)
    for (ap, section, symbol, arrival_ns), antennas in zip(labels, regrouped, strict=True):
        for antenna, blocks in enumerate(antennas):
            for first in range(0, len(blocks), per_frame):
                body = when[symbol] + _section(section, first, blocks[first : first + per_frame])
                yield arrival_ns, _ethernet_header(ap) + _ecpri_header(antenna, sequences[ap, antenna], body) + body
                sequences[ap, antenna] += 1


def _ethernet_header(ap: int) -> bytes:
    return _CPU_ADDRESS + _AP_PREFIX + struct.pack(">HH", ap, _ECPRI_ETHERTYPE)


def _ecpri_header(antenna: int, sequence: int, body: bytes) -> bytes:
    """The eCPRI header: revision 1, IQ data, the size of what follows its first 4 bytes, eAxC, and no fragments."""
    return struct.pack(">BBHHBB", 0x10, 0, 4 + len(body), antenna, sequence % 256, 0x80)


def _timing_header(frame: int, subframe: int, slot: int, symbol: int) -> bytes:
    """The O-RAN timing header of an uplink frame, in payload version 1."""
    return struct.pack(">BBH", 0x10, frame, subframe << 12 | slot << 6 | symbol)


def _section(section: int, first_block: int, blocks: Bytes) -> bytes:
    return struct.pack(">I", section << 20 | first_block << 8 | len(blocks)) + blocks.tobytes()
