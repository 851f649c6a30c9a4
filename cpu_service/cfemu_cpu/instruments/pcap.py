"""Split 7.2 with block floating point as O-RAN user-plane frames, captured where they arrive."""

import struct
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator
from operator import itemgetter

import numpy as np

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.fronthaul.queues import NEVER_NS
from cfemu_cpu.instruments.downlink import Delivered
from cfemu_cpu.instruments.oran import SymbolCounter, resource_blocks
from cfemu_cpu.instruments.record import PREFIXES, Record
from cfemu_shared.arrays import Arrays, Bytes, Ints, split_key
from cfemu_shared.chain.quantisers import blocks_per_frame
from cfemu_shared.errors import InputError
from cfemu_shared.phy.payload import BlockFloat
from cfemu_shared.pieces import in_pieces
from cfemu_shared.protocol.data import Uplink
from cfemu_shared.scenario import Radio, Scenario
from cfemu_shared.scenario.power import Direction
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


def keep_uplink_packets(record: Record, block: Block, uplink: Uplink, observations: Ints, scenario: Scenario) -> None:
    """Stores a round's packets to the CPU: a row for each AP and symbol. Pilots come first, and arrive with reports."""
    (listener, slot), symbols = split_key(observations), scenario.radio.symbols
    pilots = {
        "ap": listener.repeat(symbols),
        "section": np.full(len(listener) * symbols, PILOT_SECTION),
        "symbol": (slot[:, None] * symbols + np.arange(symbols)).ravel(),
        "arrival_ns": block.report_ns[listener].repeat(symbols),
        "blocks": _blocks(uplink.training, scenario),
    }
    data = _data_rows(block, uplink.data, block.offer.training_symbols, scenario)
    record.keep("pcap", None, **{name: np.concatenate([pilots[name], data[name]]) for name in pilots})


def keep_downlink_packets(record: Record, delivered: Delivered, training_symbols: int, scenario: Scenario) -> None:
    """Stores a round's packets to the APs: a row for each AP and symbol."""
    rows = _data_rows(delivered.block, delivered.precoded.payloads.data, training_symbols, scenario)
    record.keep("downlink_pcap", None, **rows)


def _data_rows(block: Block, payloads: bytes, training_symbols: int, scenario: Scenario) -> Arrays:
    """The packets of the computed symbols. `symbol` counts from the start of the training."""
    aps, symbols = block.offer.bits.shape
    return {
        "ap": block.offer.aps.repeat(symbols),
        "section": np.full(aps * symbols, DATA_SECTION),
        "symbol": np.tile(training_symbols + np.arange(symbols), aps),
        "arrival_ns": block.arrival_ns.ravel(),
        "blocks": _blocks(payloads, scenario),
    }


def _blocks(payloads: bytes, scenario: Scenario) -> Bytes:
    """The compressed blocks in some packets' `payloads`. Shape (packets, antennas, blocks, bytes of a block)."""
    radio, settings = scenario.radio, scenario.data
    assert settings is not None
    payload = BlockFloat(radio.antennas, radio.subcarriers, settings.widths[0], settings.bfp_rounding)
    return payload.in_blocks(payload.in_rows(payloads, 1))[:, 0]


def pcap_bytes(records: Iterable[Record], scenario: Scenario) -> Iterator[bytes]:
    """The pcap file, round by round, with both directions in order of arrival."""
    yield _FILE_HEADER
    script, flows = Script(scenario), [_Flow(direction, scenario.radio) for direction in PREFIXES]
    waiting: list[tuple[int, bytes]] = []
    for record in records:
        for flow in flows:
            waiting += (each for each in flow.frames(record, script.settings(record.round)) if each[0] < NEVER_NS)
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


class _Flow:
    """The frames of one direction. A packet that never arrived leaves a gap in its AP's sequence numbers."""

    def __init__(self, direction: Direction, radio: Radio) -> None:
        self._group, self._is_down = f"{PREFIXES[direction]}pcap", direction == "downlink"
        self._sequences: Counter[tuple[int, int]] = Counter()
        self._counter = SymbolCounter(radio)

    def frames(self, record: Record, scenario: Scenario) -> Iterator[tuple[int, bytes]]:
        """The frames of the next round, each with the time of its arrival."""
        if not (rows := record.group(self._group)):
            return
        assert scenario.data is not None
        timing, radio, bits = scenario.timing, scenario.radio, scenario.data.widths[0]
        # The downlink's symbols are on air later, by the age of their precoders.
        age_ns = round(scenario.data.age_ms * 1e6) if self._is_down else 0
        start_ns = record.round * timing.round_ns + timing.deadline_ns + age_ns
        when = {
            symbol: self._timing_header(start_ns + round(symbol * radio.symbol_ns))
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
                    ecpri_header = _ecpri_header(antenna, self._sequences[ap, antenna], body)
                    yield arrival_ns, self._ethernet_header(ap) + ecpri_header + body
                    self._sequences[ap, antenna] += 1

    def _ethernet_header(self, ap: int) -> bytes:
        ap_address = _AP_PREFIX + struct.pack(">H", ap)
        destination, source = (ap_address, _CPU_ADDRESS) if self._is_down else (_CPU_ADDRESS, ap_address)
        return destination + source + struct.pack(">H", _ECPRI_ETHERTYPE)

    def _timing_header(self, on_air_ns: int) -> bytes:
        """The O-RAN timing header: the data direction, payload version 1, and the numbers of the symbol."""
        frame, subframe, slot, symbol = self._counter.next(on_air_ns)
        return struct.pack(">BBH", self._is_down << 7 | 0x10, frame, subframe << 12 | slot << 6 | symbol)


def _ecpri_header(antenna: int, sequence: int, body: bytes) -> bytes:
    """The eCPRI header: revision 1, IQ data, the size of what follows its first 4 bytes, eAxC, and no fragments."""
    return struct.pack(">BBHHBB", 0x10, 0, 4 + len(body), antenna, sequence % 256, 0x80)


def _section(section: int, first_block: int, blocks: Bytes) -> bytes:
    return struct.pack(">I", section << 20 | first_block << 8 | len(blocks)) + blocks.tobytes()
