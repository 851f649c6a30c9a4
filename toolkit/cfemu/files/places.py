"""Positions and traces, in metres or in degrees."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from cfemu.files.cells import Cells, as_name, first_repeat, is_text
from cfemu.files.nodes import NodeList
from cfemu.files.numbers import read_numbers
from cfemu.files.records import NAME_HEADINGS, NODE_HEADINGS, Headings, Records, first_row
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions, Node, Role

_METRES = {"m": 1, "": 1, "metres": 1, "meters": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}
_SECONDS = {"s": 1, "": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "min": 60}
_DEGREES: dict[str, float] = {"": 1, "deg": 1, "degrees": 1}
# Three years: a trace that starts later counts from 1970, not from the start of the run.
_CLOCK_TIME_S = 1e8


def _with_units(units: dict[str, float], *words: str) -> dict[str, float]:
    return {word + unit: scale for word in words for unit, scale in units.items()}


# The headings of each role, and what they multiply the values by.
_SCALES: dict[Role, dict[str, float]] = {
    "x": _with_units(_METRES, "x", "posx", "xpos", "easting", "east"),
    "y": _with_units(_METRES, "y", "posy", "ypos", "northing", "north"),
    "z": _with_units(_METRES, "z", "posz", "zpos", "height", "antennaheight"),
    "latitude": _with_units(_DEGREES, "latitude", "lat"),
    "longitude": _with_units(_DEGREES, "longitude", "lon", "lng", "long"),
    "time": _with_units(_SECONDS, "time", "t", "timestamp", "datetime"),
}


@dataclass(frozen=True)
class Places:
    """Rows of x and y in metres, or of longitude and latitude, each with a height or none."""

    points: NDArray[np.float64]
    in_degrees: bool
    cells: Cells
    nodes: NodeList


@dataclass(frozen=True)
class Trace(Places):
    """Places with the time of each row, and its UE among `nodes`."""

    times_s: NDArray[np.float64]
    ues: list[int]


def read_positions(node: Node, table: Cells, options: FileOptions) -> Places:
    records = _records(table, options, {"name": (*NODE_HEADINGS[node], *NAME_HEADINGS)}, ())
    first = [as_name(cell) for cell in records.body.cells[:, 0]]
    if "name" in records.columns:
        nodes = NodeList.listed(records.column("name"))
    elif 0 not in records.columns.values() and all(map(is_text, first)) and len(set(first)) == len(first):
        nodes = NodeList.listed(records.body.part(columns=[0]))
    else:
        nodes = NodeList(table.source, len(first))
    return Places(*_points(records, options), nodes)


def read_trace(table: Cells, options: FileOptions) -> Trace:
    known: Headings = {"time": list(_SCALES["time"]), "ue": (*NODE_HEADINGS["ue"], *NAME_HEADINGS)}
    records = _records(table, options, known, ("time", "ue"))
    nodes, ues = NodeList.mentioned(records.column("ue"))
    times_s, cells = _times_s(records, options), records.column("time")
    if repeat := first_repeat(zip(times_s.tolist(), ues, strict=True)):
        row, first = repeat
        raise cells.error(row, 0, f"this UE has the same time in {cells.place(first, 0)}. Keep one row")
    return Trace(*_points(records, options), nodes, times_s, ues)


def _records(table: Cells, options: FileOptions, known: Headings, leading: tuple[Role, ...]) -> Records:
    """`leading` are the roles needed besides the coordinates, in their order in a file with no header."""
    table = table.transpose() if options.transpose else table
    known = known | {role: list(headings) for role, headings in _SCALES.items() if role != "time"}
    needed: list[set[Role]] = [{*leading, "x", "y"}, {*leading, "latitude", "longitude"}]
    if records := Records.find(table, known, needed, options):
        return records
    first = table.cells[0]
    roles: list[Role] = [*(leading or (["name"] if is_text(first[0]) else [])), "x", "y", "z"]
    if len(first) not in (len(roles) - 1, len(roles)) or any(map(is_text, first[len(roles) - 3 :])):
        raise InputError(
            f"{table.source}: needs the columns {', '.join([*leading, 'x'])} and y, or latitude and "
            f"longitude, but its first row is {first_row(table)}. Add these headings, name yours in the "
            "option columns, or set transpose = true if it has a column per position"
        )
    if not leading and len(first) == 3 and len(table.cells) > 2 and not options.coordinates:
        names = [as_name(cell) for cell in table.cells[:, 0]]
        if any(names == [str(start + row) for row in range(len(names))] for start in (0, 1)):
            raise table.error(
                0,
                0,
                "the column counts up, so it may hold indices. Add the headings id, x, y, or confirm "
                'x, y, z with the option coordinates = "metres"',
            )
    return Records(table, {role: column for column, role in enumerate(roles[: len(first)])})


def _points(records: Records, options: FileOptions) -> tuple[NDArray[np.float64], bool, Cells]:
    has_xy = {"x", "y"} <= set(records.columns)
    has_degrees = {"latitude", "longitude"} <= set(records.columns)
    wants_degrees = options.coordinates in ("lat-lon", "lon-lat") or "latitude" in options.columns
    roles: list[Role] = ["y", "x"] if options.coordinates == "lat-lon" else ["x", "y"]
    if has_degrees and (wants_degrees or not has_xy):
        roles = ["longitude", "latitude"]
    in_degrees = wants_degrees or not has_xy
    if "z" in records.columns and any(map(as_name, records.column("z").cells.flat)):
        roles.append("z")
    cells = records.column(*roles)
    points = read_numbers(cells, options.decimal, thousands=not in_degrees)
    cells.refuse(~np.isfinite(points), "is not a coordinate. Fill it in, or remove the row")
    points *= [_scale(records, role) for role in roles]
    cells.refuse(abs(points) > 1e8, "is beyond 100,000 km. Check the unit and the decimal mark")
    if in_degrees:
        cells.refuse(
            abs(points) > [360, 90, np.inf][: len(roles)],
            "is not a valid angle in degrees. Check that latitude and longitude are not swapped",
        )
    elif not options.coordinates and _look_like_degrees(points[:, :2]) and not _states_unit(records):
        raise cells.error(
            0,
            0,
            "all positions are within 1 m, so they look like degrees. Set the option coordinates to "
            '"lat-lon", "lon-lat" or "metres"',
        )
    return points, in_degrees, cells


def _look_like_degrees(points: NDArray[np.float64]) -> bool:
    spans = np.ptp(points, axis=0)
    return bool(spans.min() > 0 and spans.max() < 1 and 2 < abs(points).max() <= 180)


def _states_unit(records: Records) -> bool:
    return bool(records.header) and records.header[records.columns["x"]].endswith(("m", "ft", "res", "ers"))


def _scale(records: Records, role: Role) -> float:
    return _SCALES[role].get(records.header[records.columns[role]], 1) if records.header else 1


def _times_s(records: Records, options: FileOptions) -> NDArray[np.float64]:
    cells = records.column("time")
    if is_text(cells.cells[0, 0]):
        moments = [_moment(cells, row) for row in range(len(cells.cells))]
        start = min(moments)
        return np.array([(moment - start).total_seconds() for moment in moments])
    times = read_numbers(cells, options.decimal, thousands=True)
    cells.refuse(~np.isfinite(times), "is not a time. Fill it in, or remove the row")
    scale = _scale(records, "time")
    cells.refuse(abs(times * scale) > 1e10, "is too large for seconds. Call the column time_ms if it holds ms")
    return (times[:, 0] - (times.min() if times.min() * scale > _CLOCK_TIME_S else 0)) * scale


def _moment(cells: Cells, row: int) -> datetime:
    text = as_name(cells.cells[row, 0])
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise cells.error(row, 0, f"{text!r} is not a time. Use seconds, or 2025-01-31 14:00:05") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
