"""The trace of a run: a JSON line for each hop of each message and data packet, and for each acknowledgement."""

import json
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cfemu_cpu.fronthaul.fates import PacketFate
from cfemu_cpu.fronthaul.queues import HopFate
from cfemu_cpu.instruments.hops import DATA, DOWNLINK_DATA
from cfemu_cpu.instruments.record import CAUSES, Record
from cfemu_shared.protocol.messages import ON_THE_AIR, Fate, Kind
from cfemu_shared.protocol.power import POWER_ADDRESS
from cfemu_shared.scenario import Scenario, Transport
from cfemu_shared.scenario.script import Script

_Row = dict[str, int]
# A sort key, and its line of the trace.
_Entry = tuple[Any, dict[str, Any]]

_REASONS = {HopFate.LOST: "loss", HopFate.DOWN: "outage", HopFate.FULL: "buffer", HopFate.EXPIRED: "expired"}
_FRONTHAUL_REASONS = {Fate.LOST: "loss", Fate.DOWN: "outage", Fate.OVERFLOW: "buffer"}
# Where a record has the last hops of each kind of data packet.
_PACKET_GROUPS = {DATA: "packets", DOWNLINK_DATA: "downlink_packets"}
# At one instant, allocations and what is on the air come first, and then these kinds.
_RANKS = {Kind.REPORT: 1, DATA: 2, DOWNLINK_DATA: 3}


def trace_text(records: Iterable[Record], scenario: Scenario) -> Iterator[str]:
    """The lines of each round, in order of emulated time, and the same on any hosts."""
    script = Script(scenario)
    others: deque[tuple[int, list[str], list[_Entry]]] = deque()

    def control_rows() -> Iterator[list[_Row]]:
        for record in records:
            nodes = record.node_names(scenario.network.aps)
            packets = [entry for kind in _PACKET_GROUPS for entry in _packet_entries(record, kind, nodes)]
            others.append((record.round, nodes, [*packets, *_hop_entries(record, nodes)]))
            yield _rows(record, "trace")

    for rows in _with_final_fates(control_rows()) if scenario.mobility else control_rows():
        round_index, nodes, entries = others.popleft()
        settings = script.settings(round_index)
        control_ns, star_ns = (_delays_ns(each, scenario) for each in (settings.control, settings.fronthaul))
        for row in rows:
            is_on_air = row["kind"] in ON_THE_AIR
            # Earlier releases knew only the star, and stored neither the way's delay nor its last hop.
            ack_ns = control_ns[row["ap"]] if is_on_air else row.get("ack_ns", star_ns[row["ap"]])
            entries += _entries(row, ack_ns, nodes)
        yield "".join(json.dumps(entry) + "\n" for _, entry in sorted(entries, key=lambda pair: pair[0]))


def _rows(record: Record, group: str) -> list[_Row]:
    columns = {name: column.tolist() for name, column in record.group(group).items()}
    return [
        dict(zip(columns, values, strict=True), round=record.round) for values in zip(*columns.values(), strict=True)
    ]


def _packet_entries(record: Record, kind: int, nodes: list[str]) -> Iterator[_Entry]:
    """The last hop of each data packet of one direction."""
    if not (kept := record.group(_PACKET_GROUPS[kind])):
        return
    shape = kept["fate"].shape
    # Earlier releases stored one size for all packets of an AP.
    kept |= {name: kept[name][:, None] for name in ("ap", "bits") if kept[name].ndim == 1}
    columns = {name: np.broadcast_to(column, shape).ravel().tolist() for name, column in kept.items()}
    for index, values in enumerate(zip(*columns.values(), strict=True)):
        row = dict(zip(columns, values, strict=True), round=record.round, seq=record.round, number=index % shape[1])
        fate = PacketFate(row["fate"])
        arrival_ns = None if fate in (PacketFate.DROPPED, PacketFate.LOST) else row["arrival_ns"]
        key, line = _hop_entry(row | {"kind": kind}, fate.name.lower(), arrival_ns, nodes)
        if row.get("end"):
            line["reason"] = _REASONS[HopFate(row["end"])]
        if row.get("cause", -1) >= 0:
            line |= {"cause": CAUSES[row["cause"]], "link": nodes[row["link"]]}
        yield key, line


def _hop_entries(record: Record, nodes: list[str]) -> Iterator[_Entry]:
    """The hops after which a packet went on."""
    return (_hop_entry(row, "forwarded", row["arrival_ns"], nodes) for row in _rows(record, "hops"))


def _hop_entry(row: _Row, fate: str, arrival_ns: int | None, nodes: list[str]) -> _Entry:
    """The line of one hop on the fronthaul. Its `number` is that of an attempt, or of a data symbol."""
    kind, ap = row["kind"], row["ap"]
    is_data, goes_down = kind in _PACKET_GROUPS, kind in (Kind.ALLOCATION, DOWNLINK_DATA)
    lower, upper = nodes[row.get("lower", ap)], nodes[row.get("upper", -1)]
    sender, receiver = (upper, lower) if goes_down else (lower, upper)
    line = {
        "round": row["round"],
        "time_ms": row["sent_ns"] / 1e6,
        "sender": sender,
        "receiver": receiver,
        "kind": "data" if is_data else Kind(kind).name.lower(),
        "bits": row["bits"],
        "fate": fate,
        "arrival_ms": None if arrival_ns is None else arrival_ns / 1e6,
        "seq": row["seq"],
        "try": 0 if is_data else row["number"],
    }
    if is_data:
        line["symbol"] = row["number"]
    if kind == DOWNLINK_DATA:
        line["direction"] = "down"
    if (lower, upper) != (nodes[ap], nodes[-1]):
        line["ap"] = ap
    # At one instant, a packet's hops are in the order of its way.
    way = row.get("level", 0) * (1 if goes_down else -1)
    return (row["sent_ns"], _RANKS.get(kind, 0), ap, not goes_down, 0, row["seq"], row["number"], 0, way), line


def _with_final_fates(rounds: Iterable[list[_Row]]) -> Iterator[list[_Row]]:
    """Holds a round back while a later retry can overtake one of its attempts, and so make that a duplicate."""
    held: deque[list[_Row]] = deque()
    leading: dict[tuple[int, ...], _Row] = {}
    for rows in rounds:
        for row in sorted(rows, key=lambda row: row["attempt"]):
            message = row["kind"], row["ap"], row["ue"], row["seq"]
            if row["fate"] == Fate.DELIVERED:
                if message in leading:
                    leading[message]["fate"] = Fate.DUPLICATE
                leading[message] = row
            if row["last"]:
                leading.pop(message, None)
        held.append(rows)
        open_rounds = {row["round"] for row in leading.values()}
        while held and not any(row["round"] in open_rounds for row in held[0]):
            yield held.popleft()
    yield from held


def _delays_ns(transport: Transport, scenario: Scenario) -> list[int]:
    special = {override.ap: transport.overridden(override).delay_ms for override in transport.per_ap}
    return [round(special.get(ap, transport.delay_ms) * 1e6) for ap in range(scenario.network.aps)]


def _entries(row: _Row, ack_ns: int, nodes: list[str]) -> list[_Entry]:
    """The last hop of an attempt, and its acknowledgement. That has one line for its whole way."""
    kind, fate, ap = Kind(row["kind"]), Fate(row["fate"]), f"ap{row['ap']}"
    arrival_ns = row["time_ns"] if fate <= Fate.DUPLICATE else None
    ue = f"ue{row['ue'] % POWER_ADDRESS}"
    sender, receiver = {Kind.ALLOCATION: ("cpu", ap), Kind.REPORT: (ap, "cpu")}.get(kind, (ap, ue))
    key, line = _hop_entry(row | {"number": row["attempt"]}, fate.name.lower(), arrival_ns, nodes)
    key = (*key[:4], row["ue"], *key[5:])
    end_to_end = {name: value for name, value in line.items() if name != "ap"} | {
        "sender": sender,
        "receiver": receiver,
    }
    if kind in ON_THE_AIR:
        line = end_to_end | ({"offset": row["offset"]} if kind == Kind.GRANT else {})
    elif arrival_ns is None:
        line["reason"] = _FRONTHAUL_REASONS[fate]
    if arrival_ns is None:
        return [(key, line)]
    ack = {
        "time_ms": arrival_ns / 1e6,
        "sender": receiver,
        "receiver": sender,
        "kind": "ack",
        "bits": row["ack_bits"],
        "fate": "delivered",
        "arrival_ms": (arrival_ns + ack_ns) / 1e6,
    }
    return [(key, line), ((arrival_ns, *key[1:-2], 1), end_to_end | ack)]
