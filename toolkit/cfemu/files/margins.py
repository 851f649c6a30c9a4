"""Tells the names along the top and the left of a wide matrix from its values."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu.files.cells import Cells, as_name, is_text
from cfemu.files.records import NAME_HEADINGS, NODE_HEADINGS, heading
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import RX_POWER, TAPS, FileOptions

_log = logging.getLogger(__name__)

_CORNERS = (
    *NODE_HEADINGS["ue"],
    *NODE_HEADINGS["ap"],
    *NAME_HEADINGS,
    *("ueap", "apue", "txrx", "index", "point", "position", "location"),
)
_COORDINATES = ({"x", "y"}, {"xm", "ym"}, {"lat", "lon"}, {"latitude", "longitude"})
# No loss in dB and no number of taps is this large.
_SMALLEST_ID = 5000


def split_margins(key: str, table: Cells, options: FileOptions) -> tuple[Cells, Cells | None, Cells | None]:
    """The values, the row of names above them, and the column of names beside them."""
    if table.is_array:
        has_header, has_labels = bool(options.header), bool(options.labels)
    else:
        table = _names_first(_rectangular(table))
        has_header, has_labels = _detect(key, table, options)
    rows, columns = slice(int(has_header), None), list(range(int(has_labels), table.cells.shape[1]))
    if has_header and not table.is_array:
        columns = [column for column in columns if (table.cells[:, column] != "").any()]
    body = table.part(rows, columns)
    if not body.cells.size:
        raise InputError(f"{table.source}: has names, but no values.")
    _check_gaps(table, has_header, has_labels)
    header = table.part(slice(1), columns) if has_header else None
    if header and options.header is None:
        _refuse_coordinates(header)
    return body, header, table.part(rows, [0]) if has_labels else None


def _rectangular(table: Cells) -> Cells:
    cells, lengths, width = table.cells, table.lengths.copy(), table.column_numbers[-1]
    # R writes the header without its corner.
    lacks_corner = len(cells) > 1 and lengths[0] == width - 1 and heading(cells[0, 0]) not in _CORNERS
    if lacks_corner and all(map(is_text, [*cells[0, :-1], *cells[1:, 0]])):
        cells = cells.copy()
        cells[0], lengths[0] = np.roll(cells[0], 1), width
    if (lengths < width).any():
        short, long = int(lengths.argmin()), int(lengths.argmax())
        raise InputError(
            f"{table.source}, row {table.row_numbers[short]}: ends at column {lengths[short]}, but row "
            f"{table.row_numbers[long]} at {lengths[long]}. Give each row a cell per column, empty for "
            "no link. The option skip_rows skips notes at the top"
        )
    return replace(table, cells=cells)


def _names_first(table: Cells) -> Cells:
    """A column of text with a heading such as `ue` holds the names, wherever it stands."""
    for column, cell in enumerate(table.cells[0]):
        if is_text(cell) and heading(cell) in _CORNERS and all(map(is_text, table.cells[1:, column])):
            return table.part(columns=sorted(range(table.cells.shape[1]), key=lambda other: other != column))
    return table


def _detect(key: str, table: Cells, options: FileOptions) -> tuple[bool, bool]:
    corner, top, left = table.cells[0, 0], table.cells[0, 1:], table.cells[1:, 0]
    top = top[(table.cells[:, 1:] != "").any(axis=0)]
    if options.transpose is None and heading(corner) in NODE_HEADINGS["ap"]:
        raise table.error(0, 0, f"{corner!r} suggests a row per AP. Set the option transpose to true, or false if not")
    header = table.margins[0] if options.header is None else options.header
    labels = table.margins[1] if options.labels is None else options.labels
    refused = header is False, labels is False
    if heading(corner) in _CORNERS:
        return not refused[0], not refused[1]
    inside = table.cells[1:, 1:]
    header = _are_names(key, top, corner, inside) if header is None else header
    labels = _are_names(key, left, corner, inside) if labels is None else labels
    # An empty corner beside one margin of names belongs to another.
    if corner == "" and (header or labels):
        return not refused[0], not refused[1]
    if is_text(corner) and not header and not labels:
        header, labels = not len(top) and not refused[0], not len(left) and not refused[1]
    if header is None or labels is None:
        option, line = ("header", "row") if header is None else ("labels", "column")
        raise table.error(
            0,
            0,
            f"the first {line} counts up, so it may hold indices. Set the option {option} to true or false",
        )
    return header, labels


def _are_names(key: str, line: NDArray[Any], corner: Any, inside: NDArray[Any]) -> bool | None:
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
        return whole and any(as_name(cell).startswith(("-", "−")) for cell in inside.flat)
    if min(numbers) >= _SMALLEST_ID:
        return True
    if as_name(corner).isdecimal():
        numbers.insert(0, int(as_name(corner)))
    if numbers[0] > 1 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return False
    if key != TAPS:
        return True
    return None if len(numbers) > 2 or corner == "" else False


def _refuse_coordinates(header: Cells) -> None:
    headings = [heading(cell) for cell in header.cells[0]]
    for pair in _COORDINATES:
        if pair <= set(headings):
            raise header.error(
                0,
                min(map(headings.index, pair)),
                "looks like a coordinate, not a node. Move the coordinates to a file of positions, "
                "or confirm the names with the option header = true",
            )


def _check_gaps(table: Cells, has_header: bool, has_labels: bool) -> None:
    """Without names, an empty row or column may be spacing, or a node with no link."""
    first, last = table.row_numbers[[0, -1]]
    for number in table.left_out:
        if not has_labels and first < number < last:
            raise InputError(
                f"{table.source}, row {number}: is empty, which may be spacing or a node with no link. "
                "Remove the row, or write NaN in it"
            )
        if (number > last and not has_labels) or (number == first - 1 and not has_header):
            _log.warning("%s: row %d is skipped. If it is a node with no link, write NaN in it", table.source, number)
    if has_header:
        return
    if table.column_numbers[0] > 1 and table.delimiter and not has_labels:
        raise InputError(
            f"{table.source}, column 1: is empty, which may be spacing or a node with no link. "
            "Remove the column, or write NaN in it"
        )
    if table.column_numbers[0] > 1 or table.lengths.min() > table.column_numbers[-1]:
        _log.warning("%s: empty outer columns are skipped. For a node with no link, write NaN", table.source)
