"""Traces: where each UE is at which time."""

from dataclasses import dataclass, replace

import numpy as np

from cfemu.files.cells import EMPTY_WORDS, Cells, as_name, first_repeat
from cfemu.files.headings import NAME_HEADINGS, NODE_HEADINGS, heading
from cfemu.files.nodes import NodeList
from cfemu.files.places import Places, find_records, prepared, read_places, records_in_order
from cfemu.files.plausibility import layout
from cfemu.files.records import Headings, Records
from cfemu.files.times import TIME_HEADINGS, read_times
from cfemu.terminal import warn
from cfemu.wording import counted
from cfemu_shared.arrays import Floats
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions, Role

_KNOWN: Headings = {"time": TIME_HEADINGS, "date": ("date",), "ue": (*NODE_HEADINGS["ue"], *NAME_HEADINGS)}
_SUMO_KINDS = ("vehicle", "person", "container")
_SUMO_FIELDS: dict[str, Role] = {"id": "ue", "x": "x", "y": "y", "z": "z"}


@dataclass(frozen=True)
class Trace(Places):
    """Places with the time of each row, and its UE among `nodes`."""

    times_s: Floats
    ues: list[int]


def read_trace(table: Cells, options: FileOptions) -> Trace:
    table = prepared(table, options)
    if not {"x", "y"} & set(options.columns):
        table, columns = _with_sumo_kinds_joined(table)
        options = options.model_copy(update={"columns": columns | options.columns})
    leading: list[Role] = ["time"] if table.cells.shape[1] == 3 else ["time", "ue"]
    all_records = find_records(table, options, _KNOWN, {"time"}) or records_in_order(table, leading)
    records = _without_idle_rows(all_records)
    records, times = read_times(records, options)
    rows = len(times.values)
    if "ue" in records.columns:
        nodes, ues = NodeList.mentioned(records.column("ue"))
        is_guessed = not records.header or heading(records.title("ue")) in NAME_HEADINGS
        if is_guessed and "ue" not in options.columns:
            layout.check_not_row_numbers(records, nodes.count, len(np.unique(times.values)))
    else:
        nodes, ues = NodeList(table.source, 1, partial=True), [0] * rows
    if repeat := first_repeat(zip(times.values.tolist(), ues, strict=True)):
        row, first = repeat
        cells = records.column("time")
        remedy = "Keep one row" if "ue" in records.columns else "Name the column of UEs in the option columns.ue"
        raise cells.error(row, 0, f"this UE has the same time in {cells.place(first, 0)}. {remedy}")
    size = f"{counted(nodes.count, 'UE')} in {counted(rows, 'row')}"
    if skipped := len(all_records.body.cells) - rows:
        size += f", and {counted(skipped, 'empty or repeated row')} skipped"
    places = read_places(records, options, nodes, size, times)
    if "ue" not in records.columns:
        layout.check_one_device(records, times.values, places.points)
    return Trace(**vars(places), times_s=times.values, ues=ues)


def _without_idle_rows(records: Records) -> Records:
    """The records without repeated rows, and those with no position, as SUMO's empty steps or a logger's lost fix."""
    whereabouts = records.column(*(role for role in records.columns if role not in ("time", "date", "ue")))
    firsts: dict[tuple[object, ...], int] = {}
    unplaced = []
    for row, cells in enumerate(records.column(*records.columns).cells):
        if any(as_name(cell).lower() not in EMPTY_WORDS for cell in whereabouts.cells[row]):
            firsts.setdefault(tuple(cells), row)
        elif "ue" in records.columns and as_name(records.body.cells[row, records.columns["ue"]]):
            unplaced.append(records.body.row_numbers[row])
    if not firsts:
        raise InputError(f"{records.body.source}: has times, but no positions")
    if unplaced:
        skipped = f"Skipped {counted(len(unplaced), 'such row')}"
        warn(f"{records.body.source}, row {unplaced[0]}: has a UE, but no position. {skipped}")
    return replace(records, body=records.body.part(list(firsts.values())))


def _with_sumo_kinds_joined(table: Cells) -> tuple[Cells, dict[Role, str]]:
    """The table with SUMO's columns of vehicles, persons and containers merged into those of the first kind.

    The headings of these come with the table, by role.
    """
    header = [heading(cell) for cell in table.cells[0]]
    kinds = [kind for kind in _SUMO_KINDS if all(kind + field in header for field in ("id", "x", "y"))]
    if not kinds or find_records(table, FileOptions(), {}, set()):
        return table, {}
    fields = [field for field in _SUMO_FIELDS if all(kind + field in header for kind in kinds)]
    first, *others = ([header.index(kind + field) for field in fields] for kind in kinds)
    cells = table.cells.copy()
    for kind, columns in zip(kinds[1:], others, strict=True):
        for row in 1 + np.flatnonzero(cells[1:, columns[0]] != ""):
            name, *place = cells[row, columns]
            if cells[row, first[0]] != "":
                raise table.error(int(row), columns[0], f'two UEs share the row. Keep one kind: ignore = ["{kind}*"]')
            # Each kind has IDs of its own, so person 0 is not vehicle 0.
            cells[row, first] = [f"{kind} {as_name(name)}", *place]
    joined = {column for columns in others for column in columns}
    kept = replace(table, cells=cells).part(columns=sorted(set(range(len(header))) - joined))
    return kept, {_SUMO_FIELDS[field]: kinds[0] + field for field in fields}
