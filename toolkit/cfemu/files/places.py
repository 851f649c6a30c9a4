"""Positions in metres or in degrees, and the columns of coordinates that a trace has too."""

import re
from dataclasses import dataclass, replace

import numpy as np

from cfemu.files.cells import Cells, as_name, is_text
from cfemu.files.headings import COORDINATE_WORDS, NAME_HEADINGS, NODE_HEADINGS
from cfemu.files.ignoring import without_ignored
from cfemu.files.nodes import NodeList
from cfemu.files.numbers import read_numbers
from cfemu.files.plausibility import coordinates, layout
from cfemu.files.reading import Quantity, Reading
from cfemu.files.records import Headings, Records, columns_option, first_row
from cfemu.files.units import (
    COORDINATE_HEADINGS,
    DEGREES,
    METRES,
    agreed_unit,
    unit_in_heading,
    unit_of_columns,
    without_units,
)
from cfemu.terminal import warn
from cfemu.wording import counted
from cfemu_shared.arrays import Floats
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions, Node, Role

# As MATLAB and NumPy write x + iy: 20+35i, and (20+35j).
_COMPLEX = re.compile(r"\(?([-+]?[\d.,]+(?:e[-+]?\d+)?) ?([-+]) ?([\d.,]+(?:e[-+]?\d+)?)[ij]\)?", re.IGNORECASE)


@dataclass(frozen=True)
class Places:
    """Rows of x and y in metres, or of longitude and latitude, each with a height or none."""

    points: Floats
    in_degrees: bool
    cells: Cells
    nodes: NodeList
    reading: Reading


def read_positions(node: Node, table: Cells, options: FileOptions) -> Places:
    known: Headings = {"name": (*NODE_HEADINGS[node], *NAME_HEADINGS)}
    table = prepared(table, options)
    is_complex = _ends_complex(table) and not {"x", "latitude"} & set(options.columns)
    if is_complex := is_complex and not find_records(table, FileOptions(), known, set()):
        table = _with_complex_split(table)
    records = find_records(table, options, known, set())
    if records is None:
        has_names = is_text(table.cells[0, 0])
        records = records_in_order(table, ["name"] if has_names else [])
        if not has_names and "z" in records.columns and not options.coordinates:
            layout.check_not_numbered(table)
    first = [as_name(cell) for cell in records.body.cells[:, 0]]
    if 0 not in records.columns.values() and all(map(is_text, first)) and len(set(first)) == len(first):
        records = replace(records, columns={"name": 0, **records.columns})
    nodes = NodeList.listed(records.column("name")) if "name" in records.columns else NodeList(table.source, len(first))
    return read_places(records, options, nodes, counted(nodes.count, node.upper()), is_complex=is_complex)


def prepared(table: Cells, options: FileOptions) -> Cells:
    """The table with a row per position, and only the wanted columns."""
    table = without_ignored(table, options)
    return table.transpose() if options.transpose else table


def find_records(table: Cells, options: FileOptions, known: Headings, needed: set[Role]) -> Records | None:
    """The records under a header with coordinates, if any. `known` and `needed` are the other roles."""
    choices: list[set[Role]] = [{*needed, "x", "y"}, {*needed, "latitude", "longitude"}]
    return Records.find(table, {**known, **COORDINATE_HEADINGS}, choices, options)


def records_in_order(table: Cells, leading: list[Role]) -> Records:
    """The records of a table with no header, in which the `leading` roles come before x, y and perhaps z."""
    if table.delimiter == "\t" and not table.notes:
        # Several tabs in a row only line the columns up.
        table = table.part(columns=np.flatnonzero((table.cells != "").any(axis=0)).tolist())
    first = table.cells[0]
    roles: list[Role] = [*leading, "x", "y", "z"]
    if len(first) not in (len(roles) - 1, len(roles)) or any(map(is_text, first[len(leading) :])):
        raise InputError(
            f"{table.source}: needs the columns {'time, ' if 'time' in leading else ''}x and y, or latitude and "
            f"longitude, but its first row is {first_row(table)}. Add these headings, name yours in the option "
            "columns, leave others out with ignore, or set transpose = true if it has a column per position"
        )
    layout.check_no_header_missed(table)
    return Records(table, {role: column for column, role in enumerate(roles[: len(first)])})


def read_places(
    records: Records,
    options: FileOptions,
    nodes: NodeList,
    size: str,
    times: Quantity | None = None,
    is_complex: bool = False,
) -> Places:
    """The coordinates of `records`. `size` and the `times` of a trace go into the reading."""
    roles, in_degrees = _coordinate_roles(records, options)
    if "z" in records.columns and any(map(as_name, records.column("z").cells.flat)):
        roles.append("z")
    elif in_degrees and options.unit:
        raise InputError(f"{records.body.source}: is in degrees, with no heights. Remove the option unit")
    cells = records.column(*roles)
    columns, units = zip(*(_split_unit(records, role, in_degrees, options) for role in roles), strict=True)
    bare = replace(cells, cells=np.hstack([column.cells for column in columns]))
    points = read_numbers(bare, options.decimal, thousands=not in_degrees)
    cells.refuse(~np.isfinite(points), "is not a coordinate. Fill it in, or remove the row")
    points *= [METRES[unit or options.unit or "m"] if unit != "°" else 1 for unit in units]

    coordinates.check_range(cells, points)
    if in_degrees:
        coordinates.check_angles(cells, points[:, :2], options.coordinates if roles[0] != "longitude" else None)
    elif not options.unit:
        coordinates.check_units(cells, units)
    if not (units[0] or options.unit or options.coordinates):
        coordinates.check_metres(cells, points[:, :2], times.values if times and nodes.count == 1 else None)
    if "z" in roles and options.unit and not units[2]:
        coordinates.check_heights(records.column("z"), points[:, 2])

    names = ("longitude", "latitude", "z") if in_degrees else ("x", "y", "z")
    quantities = [_quantity(*axis, options) for axis in zip(names, points.T, units, strict=False)]
    used = records.only("name", "date", "time", "ue", *roles)
    reading = Reading.of_records(used, size, [times, *quantities] if times else quantities)
    titles = {**reading.used, "x": ["real part"], "y": ["imaginary part"]} if is_complex else reading.used
    # The option `coordinates` can make a column another axis than its heading says.
    axes: dict[str, str] = dict(zip(roles, names, strict=False))
    reading = replace(reading, used={axes.get(role, role): title for role, title in titles.items()})
    return Places(points, in_degrees, cells, nodes, reading)


def _coordinate_roles(records: Records, options: FileOptions) -> tuple[list[Role], bool]:
    """The roles that give east and north, and whether they are in degrees."""
    has_xy = {"x", "y"} <= set(records.columns)
    has_degrees = {"latitude", "longitude"} <= set(records.columns)
    in_degrees = options.coordinates in ("lat-lon", "lon-lat") or "latitude" in options.columns or not has_xy
    if has_degrees and in_degrees:
        roles: list[Role] = ["longitude", "latitude"]
        if options.coordinates == "metres":
            # Projected coordinates often keep the headings of the degrees that they came from.
            numbers = read_numbers(without_units(records.column(*roles), METRES | DEGREES)[0], options.decimal)
            if not coordinates.are_angles(numbers):
                return roles, False
            columns = columns_option(x=records.title("longitude"), y=records.title("latitude"))
            remedy = f"Remove the option coordinates, or for metres set {columns}"
            warn(f"{records.body.source}: is read as degrees. {remedy}")
        return roles, True
    return ["y", "x"] if options.coordinates == "lat-lon" else ["x", "y"], in_degrees


def _split_unit(records: Records, role: Role, in_degrees: bool, options: FileOptions) -> tuple[Cells, str | None]:
    """The bare numbers of a coordinate, and the unit that the file states for them, which is "°" for an angle."""
    if in_degrees and role != "z":
        unit_of_columns(records.column(role), DEGREES)
        return without_units(records.column(role), DEGREES)[0], "°"
    cells, in_cells = without_units(records.column(role), METRES)
    title = records.title(role)
    stated = {f"the heading {title!r}": unit_in_heading(title, METRES, COORDINATE_WORDS[role]), "a cell": in_cells}
    if role != "z" and cells.units.get(cells.line(0)) in DEGREES:
        raise InputError(f"{cells.source}: the row of units has {title!r} in degrees. {coordinates.FOR_DEGREES}")
    stated["the row of units"] = unit_of_columns(cells, METRES)
    # Heights in metres often stand beside kilometres.
    if role != "z" or in_degrees:
        agreed_unit(cells.source, METRES, {**stated, "the option unit": options.unit})
    return cells, agreed_unit(cells.source, METRES, stated)


def _quantity(name: str, values: Floats, unit: str | None, options: FileOptions) -> Quantity:
    if unit == "°":
        return Quantity(name, values, "degrees")
    unit = unit or options.unit or "m"
    return Quantity(name, values, "m", "" if METRES[unit] == 1 else f"from {unit}")


def _ends_complex(table: Cells) -> bool:
    return not table.is_array and bool(_COMPLEX.fullmatch(as_name(table.cells[-1, -1])))


def _with_complex_split(table: Cells) -> Cells:
    """The table with a last column or a lone row of x + iy, as text, split into the columns x and y."""
    if len(table.cells) == 1 and _COMPLEX.fullmatch(as_name(table.cells[0, 0])):
        table = table.transpose()
    rows = []
    for row, (*others, last) in enumerate(table.cells):
        parts = _COMPLEX.fullmatch(as_name(last))
        # pandas heads a column 0. Any other number is a position that lacks a part.
        is_heading = not row and (last == "0" or not re.match(r"[-+(.\d]", as_name(last)))
        if not (parts or is_heading) or any(_COMPLEX.fullmatch(as_name(cell)) for cell in others):
            raise table.error(
                row, len(others), "needs one x + iy in each row. Write both parts, or choose a column with ignore"
            )
        rows.append([*others, parts[1], parts[2] + parts[3]] if parts else [*others, "x", "y"])
    doubled = table.part(columns=[*range(table.cells.shape[1]), -1])
    return replace(doubled, cells=np.array(rows, dtype=object))
