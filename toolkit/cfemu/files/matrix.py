"""Matrices with a value per link, in the wide or the long layout."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfemu.files.cells import EMPTY_WORDS, Cells, as_name, first_repeat, is_text
from cfemu.files.headings import NODE_HEADINGS, VALUE_HEADINGS
from cfemu.files.ignoring import without_ignored
from cfemu.files.margins import split_margins, with_corner, without_units_under_names
from cfemu.files.nodes import NodeList
from cfemu.files.plausibility import layout
from cfemu.files.plausibility.columns import wide_warnings
from cfemu.files.plausibility.links import cell_warnings, warn_or_refuse
from cfemu.files.plausibility.logs import check_not_a_log
from cfemu.files.quantities import read_links
from cfemu.files.reading import Reading
from cfemu.files.records import Headings, Records, first_row
from cfemu.files.units import POWERS, split_unit, without_units
from cfemu.terminal import warn
from cfemu.wording import counted
from cfemu_shared import limits
from cfemu_shared.arrays import Floats
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions


@dataclass(frozen=True)
class Matrix:
    """A row per UE and a column per AP, with NaN for no link, or among K-factors for no direct path."""

    values: Floats
    ues: NodeList
    aps: NodeList
    reading: Reading


def read_matrix(key: str, table: Cells, options: FileOptions, tx_power_dbm: float) -> Matrix:
    whole = with_corner(table)
    table = without_ignored(whole, options)
    if options.layout != "wide" and (records := _long_records(key, table, options)):
        return _long(key, records, options, tx_power_dbm)
    table = without_units_under_names(table, options)
    if options.layout is None:
        check_not_a_log(key, table, whole, options)
    return _wide(key, table, options, tx_power_dbm)


def _wide(key: str, table: Cells, options: FileOptions, tx_power_dbm: float) -> Matrix:
    _warn_of_idle(table, options, {"columns"}, "a wide matrix")
    unit = None
    # With their units, values would be taken for names. But a name may look like one: the margins do not count.
    if not table.is_array and any(split_unit(c, POWERS)[1] for c in {*table.cells[1:, 1:].flat, table.cells[-1, -1]}):
        table, unit = without_units(table, POWERS)
    body, header, labels = split_margins(key, table, options)
    body, texts = _without_text_columns(body)
    links, quantity = read_links(key, body, unit, options, tx_power_dbm)
    warn_or_refuse(wide_warnings(links, texts, header))
    rows = NodeList.listed(labels) if labels else NodeList(table.source, links.values.shape[0])
    columns = NodeList.listed(header.transpose()) if header else NodeList(table.source, links.values.shape[1])
    ues, aps = (columns, rows) if options.transpose else (rows, columns)
    row_kind, column_kind = ("AP", "UE") if options.transpose else ("UE", "AP")
    used: dict[str, Sequence[str]] = {f"{row_kind} names": labels.column_titles} if labels else {}
    used[f"{column_kind}s"] = body.column_titles
    reading = Reading(table.source, _size(ues, aps, row_kind), used, table.ignored, [quantity])
    return Matrix(links.values.T if options.transpose else links.values, ues, aps, reading)


def _without_text_columns(body: Cells) -> tuple[Cells, list[int]]:
    """Empties the columns that hold only words, so that the others can be judged too."""
    texts = []
    for index, column in enumerate(() if body.is_array else body.cells.T):
        filled = [cell for cell in column if as_name(cell).lower() not in EMPTY_WORDS]
        # In a table of one row, a word is more likely a typing error.
        if filled and all(map(is_text, filled)) and len(column) > 1:
            texts.append(index)
    if not texts or len(texts) == body.cells.shape[1]:
        return body, []
    cells = body.cells.copy()
    cells[:, texts] = ""
    return replace(body, cells=cells), texts


def _long_records(key: str, table: Cells, options: FileOptions) -> Records | None:
    known: Headings = {
        "ue": NODE_HEADINGS["ue"],
        "ap": NODE_HEADINGS["ap"],
        "value": (*VALUE_HEADINGS[key], "value"),
    }
    records = Records.find(table, known, [{"ue", "ap"}], options)
    if records is None and options.layout == "long":
        if table.cells.shape[1] != 3 or is_text(split_unit(table.cells[0, 2], POWERS)[0]):
            raise InputError(
                f"{table.source}: needs the columns ue, ap and value, but starts with {first_row(table)}. "
                "Rename them, or name them in the option columns"
            )
        layout.check_no_header_missed(table)
        return Records(table, {"ue": int(bool(options.transpose)), "ap": int(not options.transpose), "value": 2})
    if records is None or "value" in records.columns:
        return records
    others = [index for index, name in enumerate(records.header) if name and index not in records.columns.values()]
    if len(others) != 1:
        raise InputError(
            f"{table.source}: has the columns ue and ap, but which holds the values is not clear. "
            'Call it "value", or name it in the option columns.value'
        )
    return replace(records, columns={**records.columns, "value": others[0]})


def _long(key: str, records: Records, options: FileOptions, tx_power_dbm: float) -> Matrix:
    idle = {"header", "labels", "transpose"} if records.header else {"header", "labels"}
    _warn_of_idle(records.body, options, idle, "a row per link")
    ues, rows = NodeList.mentioned(records.column("ue"))
    aps, columns = NodeList.mentioned(records.column("ap"))
    cells, unit = without_units(records.column("value"), POWERS)
    if repeat := first_repeat(zip(rows, columns, strict=True)):
        row, first = repeat
        raise cells.error(row, 0, f"this link is also in {cells.place(first, 0)}. Keep one row per link")
    links, quantity = read_links(key, cells, unit, options, tx_power_dbm)
    warn_or_refuse(cell_warnings(links))
    values = no_links(ues.count, aps.count)
    values[rows, columns] = links.values[:, 0]
    reading = Reading.of_records(records, _size(ues, aps, "link"), [replace(quantity, values=values)])
    return Matrix(values, ues, aps, reading)


def _warn_of_idle(table: Cells, options: FileOptions, names: set[str], shape: str) -> None:
    idle = sorted(names.intersection(options.given))
    warn(f"{table.source}: the option {name} has no effect on {shape}. Remove it" for name in idle)


def _size(ues: NodeList, aps: NodeList, row: str) -> str:
    return f"{counted(ues.count, 'UE')} × {counted(aps.count, 'AP')}, a row per {row}"


def no_links(ues: int, aps: int) -> Floats:
    if ues * aps > limits.UES_TIMES_APS:
        raise InputError(f"{ues} UEs × {aps} APs is too large: it must be at most {limits.UES_TIMES_APS:,}")
    return np.full((ues, aps), np.nan)
