"""The trace of a round: one JSON line for every try of every message, and for its acknowledgement."""

import json
from collections.abc import Iterator
from typing import Any

from cpu_service.rounds.record import Record
from shared.emulation.messages import Fate, Kind
from shared.scenario import Link, Scenario


def trace_lines(record: Record, scenario: Scenario) -> Iterator[str]:
    """In order of emulated time, and the same on any hosts."""
    columns = {name: column.tolist() for name, column in record.group("trace").items()}
    control_ms, fronthaul_ms = (_delays_ms(link, scenario) for link in (scenario.control, scenario.fronthaul))
    entries = []
    for values in zip(*columns.values(), strict=True):
        row = dict(zip(columns, values, strict=True))
        delays_ms = control_ms if row["kind"] in (Kind.GRANT, Kind.RELEASE) else fronthaul_ms
        entries += _entries(record.round, row, delays_ms[row["ap"]])
    return (json.dumps(entry) + "\n" for _, entry in sorted(entries, key=lambda pair: pair[0]))


def _delays_ms(link: Link, scenario: Scenario) -> list[float]:
    special = {override.ap: link.overridden(override).delay_ms for override in link.per_ap}
    return [special.get(ap, link.delay_ms) for ap in range(scenario.network.aps)]


def _entries(round_index: int, row: dict[str, int], delay_ms: float) -> list[tuple[Any, dict[str, Any]]]:
    """Each with its sort key."""
    kind, ap, ue = Kind(row["kind"]), f"ap{row['ap']}", f"ue{row['ue']}"
    sender, receiver = {Kind.ALLOCATION: ("cpu", ap), Kind.REPORT: (ap, "cpu")}.get(kind, (ap, ue))
    got_through = row["fate"] <= Fate.DUPLICATE
    message = {
        "round": round_index,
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
