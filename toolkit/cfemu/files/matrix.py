"""Matrices with a value per link, in the wide or the long layout."""

from dataclasses import dataclass

import numpy as np

from cfemu.files.cells import Cells, as_name, first_repeat, is_text
from cfemu.files.margins import split_margins
from cfemu.files.nodes import NodeList
from cfemu.files.quantities import Values, read_values
from cfemu.files.records import NODE_HEADINGS, Headings, Records, first_row
from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import PATH_LOSS, RX_POWER, TAPS, FileOptions

_VALUE_HEADINGS = {
    RX_POWER: ("rxpowerdbm", "rxpower", "powerdbm", "power", "rssidbm", "rssi", "rsrpdbm", "rsrp", "dbm"),
    PATH_LOSS: ("pathlossdb", "pathloss", "lossdb", "loss"),
    TAPS: ("taps",),
}


@dataclass(frozen=True)
class Matrix:
    """A row per UE and a column per AP, with NaN for no link."""

    values: Values
    ues: NodeList
    aps: NodeList


def read_matrix(key: str, table: Cells, options: FileOptions) -> Matrix:
    if options.layout != "wide" and (records := _long_records(key, table, options)):
        return _long(key, records, options)
    if options.layout is None and _looks_long(key, table):
        raise InputError(
            f"{table.source}: looks like rows of ue, ap and value. Give it these headings, or set the option "
            'layout to "long" or "wide"'
        )
    body, header, labels = split_margins(key, table, options)
    values = read_values(key, body, options)
    rows = NodeList.listed(labels) if labels else NodeList(table.source, values.shape[0])
    columns = NodeList.listed(header.transpose()) if header else NodeList(table.source, values.shape[1])
    return Matrix(values.T, columns, rows) if options.transpose else Matrix(values, rows, columns)


def _long_records(key: str, table: Cells, options: FileOptions) -> Records | None:
    known: Headings = {
        "ue": NODE_HEADINGS["ue"],
        "ap": NODE_HEADINGS["ap"],
        "value": (*_VALUE_HEADINGS[key], "value"),
    }
    records = Records.find(table, known, [{"ue", "ap"}], options)
    if records is None and options.layout == "long":
        if table.cells.shape[1] != 3 or is_text(table.cells[0, 2]):
            raise InputError(
                f"{table.source}: needs the columns ue, ap and value, but starts with {first_row(table)}. "
                "Rename them, or name them in the option columns"
            )
        return Records(table, {"ue": int(bool(options.transpose)), "ap": int(not options.transpose), "value": 2})
    if records is None or "value" in records.columns:
        return records
    others = [index for index, name in enumerate(records.header) if name and index not in records.columns.values()]
    if len(others) != 1:
        raise InputError(
            f"{table.source}: has the columns ue and ap, but which holds the values is not clear. "
            'Call it "value", or name it in the option columns.value'
        )
    return Records(records.body, {**records.columns, "value": others[0]})


def _looks_long(key: str, table: Cells) -> bool:
    """Three columns, of which the first two repeat names or small indices."""
    if table.cells.shape[1] != 3:
        return False
    rows = table.cells[int(is_text(table.cells[0, 2])) :]
    ues, aps = ([as_name(cell) for cell in rows[:, column]] for column in (0, 1))
    if len(set(ues)) == len(ues) or len(set(zip(ues, aps, strict=True))) < len(ues):
        return False
    if not all(is_text(name) or name.isdecimal() for name in ues + aps):
        return False
    if all(map(is_text, ues + aps)):
        return True
    indices = all({"0", "1"} & set(names) or is_text(names[0]) for names in (ues, aps))
    # Numbers of taps are small too, but seldom in order.
    return indices and (key != TAPS or any(n == sorted(n, key=lambda name: name.zfill(9)) for n in (ues, aps)))


def _long(key: str, records: Records, options: FileOptions) -> Matrix:
    ues, rows = NodeList.mentioned(records.column("ue"))
    aps, columns = NodeList.mentioned(records.column("ap"))
    cells = records.column("value")
    if repeat := first_repeat(zip(rows, columns, strict=True)):
        row, first = repeat
        raise cells.error(row, 0, f"this link is also in {cells.place(first, 0)}. Keep one row per link")
    values = no_links(ues.count, aps.count)
    values[rows, columns] = read_values(key, cells, options)[:, 0]
    return Matrix(values, ues, aps)


def no_links(ues: int, aps: int) -> Values:
    if ues * aps > limits.UES_TIMES_APS:
        raise InputError(f"{ues} UEs × {aps} APs is too large: it must be at most {limits.UES_TIMES_APS:,}")
    return np.full((ues, aps), np.nan)
