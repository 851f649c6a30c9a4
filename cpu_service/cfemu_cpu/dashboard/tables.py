"""A stored run as the CSV files of `--out`."""

from collections.abc import Iterable, Iterator

import pandas as pd

from cfemu_cpu.api.entries import in_parts
from cfemu_cpu.instruments.record import Record, no_links
from cfemu_shared.files.spreadsheets import LEAST_COLUMNS, csv_bytes, csv_start, csv_text
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.script import Script


def rounds_csv(records: Iterable[Record]) -> Iterator[bytes]:
    """The `rounds` table, in one piece: a metric that only later rounds have needs its column in the header."""
    rows = [
        {"round": record.round} | record.metrics | {f"wire_{name}": value for name, value in record.wire.items()}
        for record in records
    ]
    yield csv_bytes(csv_text(pd.DataFrame(rows) if rows else pd.DataFrame(columns=["round"])))


def rows_csv(table: str, records: Iterable[Record], scenario: Scenario, names: Iterable[str]) -> Iterator[bytes]:
    """A table of rows, in parts, as all of them may not fit in memory. `names` are the users' texts in it."""
    yield csv_start(names)

    has_header = False
    for record in records:
        # The rounds of an older release lack the tables of the fronthaul.
        for part in filter(None, in_parts(record.table(table, scenario))):
            yield csv_bytes(csv_text(pd.DataFrame({"round": record.round} | part), header=not has_header))
            has_header = True
    if not has_header:
        columns = no_links(scenario) if table == "links" else LEAST_COLUMNS[table]
        yield csv_bytes(csv_text(pd.DataFrame(columns=["round", *columns])))


def names_in(table: str, records: Iterable[Record], script: Script) -> Iterator[str]:
    """The names that decide whether a table is plain ASCII. It reads the `records` only if it must."""
    scenario = script.scenario
    if table in ("links", "ues"):
        yield from scenario.network.ue_names or ()
    if table in ("links", "aps"):
        yield from scenario.network.ap_names or ()
    # A switch is in a table only in the rounds that have it, or that blame it.
    columns = {"aps": ("link", "downlink_link"), "fronthaul_links": ("node",)}.get(table)
    if columns and not all(link.node.isascii() for stage in script.stages for link in stage.fronthaul.links):
        for record in records:
            rows = record.table(table, scenario)
            yield from (name for column in columns for name in rows.get(column, ()) if name)
