"""Tells the names along the top and the left of a wide matrix from its values."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu.files.cells import Cells, as_name, is_text
from cfemu.files.headings import CORNERS, heading
from cfemu.files.plausibility import layout
from cfemu.files.records import refuse_unless_trusted
from cfemu.files.units import DASHES, POWERS, as_unit, without_units_row
from cfemu.terminal import warn
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import RICIAN_K, RX_POWER, TAPS, FileOptions

# No value in dB and no number of taps is this large.
_SMALLEST_ID = 5000


def split_margins(key: str, table: Cells, options: FileOptions) -> tuple[Cells, Cells | None, Cells | None]:
    """The values, the row of names above them, and the column of names beside them."""
    if table.is_array:
        has_header, has_labels = bool(options.header), bool(options.labels)
    else:
        _require_full_rows(table)
        table = _names_first(table)
        has_header, has_labels = _detect(key, table, options)
    rows, columns = slice(int(has_header), None), list(range(int(has_labels), table.cells.shape[1]))
    if has_header and not table.is_array:
        columns = [column for column in columns if (table.cells[:, column] != "").any()]
    body = table.part(rows, columns)
    if not body.cells.size:
        raise InputError(f"{table.source}: has names, but no values.")
    layout.check_gaps(table, has_header, has_labels)
    header = table.part(slice(1), columns) if has_header else None
    return body, header, table.part(rows, [0]) if has_labels else None


def with_corner(table: Cells) -> Cells:
    """The table with an empty corner added to its header, if that lacks one, as R writes it."""
    cells, lengths, width = table.cells, table.lengths.copy(), table.column_numbers[-1]
    lacks_corner = len(cells) > 1 and lengths[0] == width - 1 and heading(cells[0, 0]) not in CORNERS
    if not lacks_corner or not all(map(is_text, [*cells[0, :-1], *cells[1:, 0]])):
        return table
    cells = cells.copy()
    cells[0], lengths[0] = np.roll(cells[0], 1), width
    return replace(table, cells=cells, lengths=lengths)


def without_units_under_names(table: Cells, options: FileOptions) -> Cells:
    """The table without a row of units under its header, which would pass for a node."""
    if table.is_array or len(table.cells) < 3 or options.header is False or not any(map(is_text, table.cells[0])):
        return table
    first, *others = units = [as_unit(cell) for cell in table.cells[1]]
    if not set(others or units).isdisjoint(POWERS) and not re.search(r"\d", "".join(units)):
        return without_units_row(table, 1)
    # Without a header, the first row has values.
    if any(as_name(cell).startswith(("-", "−")) for cell in table.cells[0]) or set(units).isdisjoint(DASHES):
        return table
    if first not in ("", "unit", "units", *DASHES) or not set(others) <= {"", *DASHES}:
        return table
    if is_text(first) or heading(table.cells[0, 0]) in ("", *CORNERS) or all(map(is_text, table.cells[2:, 0])):
        return without_units_row(table, 1)
    text = (
        f"{table.source}, row {table.row_numbers[1]}: has only dashes, which may be units or a node with no link. "
        "Remove a row of units, or write NaN for a node"
    )
    # A file that writes no link as a dash most likely means the node.
    if any(cell in DASHES for cell in table.cells[2:].flat):
        warn(text)
    else:
        refuse_unless_trusted(text, options)
    return table


def _require_full_rows(table: Cells) -> None:
    lengths, width = table.lengths, table.column_numbers[-1]
    if (lengths < width).any():
        short, long = int(lengths.argmin()), int(lengths.argmax())
        aligned = '. If the tabs only line the columns up, set delimiter = " "' if table.delimiter == "\t" else ""
        raise InputError(
            f"{table.source}, row {table.row_numbers[short]}: ends at column {lengths[short]}, but row "
            f"{table.row_numbers[long]} at {lengths[long]}. Give each row a cell per column, empty for "
            f"no link. The option skip_rows skips notes at the top{aligned}"
        )


def _names_first(table: Cells) -> Cells:
    """The table with its names first: a column of text under a heading such as `ue`, wherever it stands."""
    for column, cell in enumerate(table.cells[0]):
        if is_text(cell) and heading(cell) in CORNERS and all(map(is_text, table.cells[1:, column])):
            return table.part(columns=sorted(range(table.cells.shape[1]), key=lambda other: other != column))
    return table


def _detect(key: str, table: Cells, options: FileOptions) -> tuple[bool, bool]:
    corner, top, left = table.cells[0, 0], table.cells[0, 1:], table.cells[1:, 0]
    top = top[(table.cells[:, 1:] != "").any(axis=0)]
    layout.check_orientation(table, options)
    header = table.margins[0] if options.header is None else options.header
    labels = table.margins[1] if options.labels is None else options.labels
    refused = header is False, labels is False
    if heading(corner) in CORNERS:
        return not refused[0], not refused[1]
    inside = table.cells[1:, 1:]
    header = _are_names(key, top, corner, inside, options) if header is None else header
    labels = _are_names(key, left, corner, inside, options) if labels is None else labels
    # An empty corner beside one margin of names belongs to another.
    if corner == "" and (header or labels):
        return not refused[0], not refused[1]
    if is_text(corner) and not header and not labels:
        header, labels = not len(top) and not refused[0], not len(left) and not refused[1]
    if header is None or labels is None:
        option, line = ("header", "row") if header is None else ("labels", "column")
        raise table.error(0, 0, f"the first {line} may hold indices. Set the option {option} to true or false")
    return header, labels


def _are_names(key: str, line: NDArray[Any], corner: Any, inside: NDArray[Any], options: FileOptions) -> bool | None:
    """Whether the rest of the first row or column holds names, or None if it could be either."""
    names = [as_name(cell) for cell in line]
    filled = [name for name in names if name]
    numbers = [int(name) for name in filled if name.isdecimal() and len(name) < 100]
    texts = sum(map(is_text, filled))
    if texts:
        # A typing error among values must not turn them into names.
        return 2 * texts >= len(filled) and (is_text(corner) or corner == "")
    if not names or len(set(numbers)) < len(names):
        return False
    if key == RX_POWER:
        whole = corner == "" or is_text(corner) or as_name(corner).isdecimal()
        stand_out = whole and any(as_name(cell).startswith(("-", "−")) for cell in inside.flat)
        # Before an offset is added, positive numbers are as likely as negative ones.
        return None if stand_out and options.offset_db and corner != "" else stand_out
    if min(numbers) >= _SMALLEST_ID:
        return True
    if as_name(corner).isdecimal() and len(as_name(corner)) < 100:
        numbers.insert(0, int(as_name(corner)))
    if numbers[0] > 1 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return False
    if key not in (TAPS, RICIAN_K):
        return True
    return None if len(numbers) > 2 or corner == "" else False
