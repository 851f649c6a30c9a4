"""A stored run as the CSV files of `--out`."""

from collections.abc import Iterable, Iterator

import pandas as pd

from cfemu_cpu.api.entries import in_parts
from cfemu_cpu.instruments.record import Record, no_links
from cfemu_shared.files.spreadsheets import csv_bytes, csv_start, csv_text
from cfemu_shared.scenario import Scenario


def rounds_csv(records: Iterable[Record]) -> Iterator[bytes]:
    """The `rounds` table, in one piece: a metric that only later rounds have needs its column in the header."""
    rows = [
        {"round": record.round} | record.metrics | {f"wire_{name}": value for name, value in record.wire.items()}
        for record in records
    ]
    yield csv_bytes(csv_text(pd.DataFrame(rows) if rows else pd.DataFrame(columns=["round"])))


def rows_csv(table: str, records: Iterable[Record], scenario: Scenario) -> Iterator[bytes]:
    """The `links` or `ues`, in parts, as all of them may not fit in memory."""
    network = scenario.network
    names = [*(network.ue_names or []), *((network.ap_names or []) if table == "links" else [])]
    yield csv_start(names)

    has_header = False
    for record in records:
        for part in in_parts(record.table(table, scenario)):
            yield csv_bytes(csv_text(pd.DataFrame({"round": record.round} | part), header=not has_header))
            has_header = True
    if not has_header:
        columns = no_links(scenario) if table == "links" else ["ue", "connectivity"]
        yield csv_bytes(csv_text(pd.DataFrame(columns=["round", *columns])))
