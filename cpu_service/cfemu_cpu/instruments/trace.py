"""The trace of a run: a JSON line for each attempt to send a message, each acknowledgement and each data packet."""

import json
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cfemu_cpu.instruments.record import Record
from cfemu_shared.protocol.messages import Fate, Kind
from cfemu_shared.scenario import Scenario, Transport
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.transport.stream import PacketFate

_Row = dict[str, int]
# A sort key, and its line of the trace.
_Entry = tuple[Any, dict[str, Any]]


def trace_text(records: Iterable[Record], scenario: Scenario) -> Iterator[str]:
    """The lines of each round, in order of emulated time, and the same on any hosts."""
    script = Script(scenario)
    packets: deque[tuple[int, list[_Entry]]] = deque()

    def control_rows() -> Iterator[list[_Row]]:
        for record in records:
            packets.append((record.round, _packet_entries(record)))
            yield _rows(record)

    for rows in _with_final_fates(control_rows()) if scenario.mobility else control_rows():
        round_index, entries = packets.popleft()
        settings = script.settings(round_index)
        control_ms, fronthaul_ms = (_delays_ms(each, scenario) for each in (settings.control, settings.fronthaul))
        for row in rows:
            delays_ms = control_ms if row["kind"] in (Kind.GRANT, Kind.RELEASE) else fronthaul_ms
            entries += _entries(row, delays_ms[row["ap"]])
        yield "".join(json.dumps(entry) + "\n" for _, entry in sorted(entries, key=lambda pair: pair[0]))


def _rows(record: Record) -> list[_Row]:
    columns = {name: column.tolist() for name, column in record.group("trace").items()}
    return [
        dict(zip(columns, values, strict=True), round=record.round) for values in zip(*columns.values(), strict=True)
    ]


def _packet_entries(record: Record) -> list[_Entry]:
    packets = {name: column.tolist() for name, column in record.group("packets").items()}
    entries: list[_Entry] = []
    for row, ap in enumerate(packets.get("ap", ())):
        outcomes = zip(packets["fate"][row], packets["sent_ns"][row], packets["arrival_ns"][row], strict=True)
        # Earlier releases stored one size for all packets of an AP.
        bits = np.broadcast_to(packets["bits"][row], len(packets["fate"][row])).tolist()
        for symbol, (fate, sent_ns, arrival_ns) in enumerate(outcomes):
            line = {
                "round": record.round,
                "time_ms": sent_ns / 1e6,
                "sender": f"ap{ap}",
                "receiver": "cpu",
                "kind": "data",
                "bits": bits[symbol],
                "fate": PacketFate(fate).name.lower(),
                "arrival_ms": arrival_ns / 1e6 if fate in (PacketFate.ON_TIME, PacketFate.LATE) else None,
                "seq": record.round,
                "try": 0,
                "symbol": symbol,
            }
            # A packet sorts after the control messages of the same instant.
            entries.append(((sent_ns, 2, ap, symbol), line))
    return entries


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


def _delays_ms(transport: Transport, scenario: Scenario) -> list[float]:
    special = {override.ap: transport.overridden(override).delay_ms for override in transport.per_ap}
    return [special.get(ap, transport.delay_ms) for ap in range(scenario.network.aps)]


def _entries(row: _Row, delay_ms: float) -> list[_Entry]:
    kind, ap, ue = Kind(row["kind"]), f"ap{row['ap']}", f"ue{row['ue']}"
    sender, receiver = {Kind.ALLOCATION: ("cpu", ap), Kind.REPORT: (ap, "cpu")}.get(kind, (ap, ue))
    got_through = row["fate"] <= Fate.DUPLICATE
    message = {
        "round": row["round"],
        "time_ms": row["sent_ns"] / 1e6,
        "sender": sender,
        "receiver": receiver,
        "kind": kind.name.lower(),
        "bits": row["bits"],
        "fate": Fate(row["fate"]).name.lower(),
        "arrival_ms": row["time_ns"] / 1e6 if got_through else None,
        "seq": row["seq"],
        "try": row["attempt"],
    }
    identity = (kind == Kind.REPORT, row["ap"], kind != Kind.ALLOCATION, row["ue"], row["seq"], row["attempt"])
    content = {"offset": row["offset"]} if kind == Kind.GRANT else {}
    entries = [((row["sent_ns"], *identity, 0), message | content)]
    if got_through:
        ack = {
            "time_ms": row["time_ns"] / 1e6,
            "sender": receiver,
            "receiver": sender,
            "kind": "ack",
            "bits": row["ack_bits"],
            "fate": "delivered",
            "arrival_ms": (row["time_ns"] + round(delay_ms * 1e6)) / 1e6,
        }
        entries.append(((row["time_ns"], *identity, 1), message | ack))
    return entries
