"""Tables whose rows and columns could mean something else."""

import json
import re
from collections.abc import Sequence

import numpy as np

from cfemu.files.cells import Cells, as_name
from cfemu.files.headings import NODE_HEADINGS, heading
from cfemu.files.ignoring import ignore_option
from cfemu.files.records import Records
from cfemu.terminal import warn
from cfemu_shared.arrays import Floats, groups
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions

_SUMMARIES = ("total", "sum", "mean", "average")
_FEWEST_TO_COUNT_UP = 3
_MOST_NAMES_SHOWN = 20


def check_orientation(table: Cells, options: FileOptions) -> None:
    corner = table.cells[0, 0]
    if options.transpose is None and heading(corner) in NODE_HEADINGS["ap"]:
        raise table.error(0, 0, f"{corner!r} suggests a row per AP. Set the option transpose to true, or false if not")


def check_no_header_missed(table: Cells) -> None:
    """Warns if a table that is read without a header may have one, in a title or a comment, or as numbers."""
    names = [as_name(cell) for cell in table.cells[0]]
    # Without names for its columns, pandas numbers them.
    is_numbered = not table.is_array and names == list(map(str, range(len(names))))
    if table.notes:
        number, text = table.notes[-1]
        remedy = "A header stands just above the rows, and is split into cells as they are"
        remedy += f". If this is none, confirm with skip_rows = {number}"
        warn(f"{table.source}, row {number}: {text[:60]!r} is skipped, and the columns are taken in order. {remedy}")
    elif is_numbered and not table.transposed and any("." in as_name(cell) for cell in table.cells[1:2].flat):
        remedy = f"If it numbers the columns, set skip_rows = {table.row_numbers[0]}. A header settles it"
        warn(f"{table.source}, row {table.row_numbers[0]}: is read as data. {remedy}")


def check_gaps(table: Cells, has_header: bool, has_labels: bool) -> None:
    """Checks empty rows and columns. Without names, each may be spacing, or a node with no link."""
    first, last = table.row_numbers[[0, -1]]
    for number in table.left_out:
        if not has_labels and first < number < last:
            raise InputError(
                f"{table.source}, row {number}: is empty, which may be spacing or a node with no link. "
                "Remove the row, or write NaN in it"
            )
        if (number > last and not has_labels) or (number == first - 1 and not has_header):
            warn(f"{table.source}: row {number} is skipped. If it is a node with no link, write NaN in it")
    if has_header:
        return
    check_no_header_missed(table)
    starts_empty, ends_empty = table.empty_edges
    if starts_empty and table.delimiter and not has_labels:
        raise InputError(
            f"{table.source}, column 1: is empty, which may be spacing or a node with no link. "
            "Remove the column, or write NaN in it"
        )
    if starts_empty or ends_empty:
        warn(f"{table.source}: empty outer columns are skipped. For a node with no link, write NaN")


def check_summary(names: Cells) -> None:
    """Refuses a last name such as "total": spreadsheets often end in one, and it is no node."""
    last = as_name(names.cells[-1, 0])
    if last.lower() in _SUMMARIES:
        raise names.error(len(names.cells) - 1, 0, f"{last!r} looks like a summary. Remove or rename it")


def check_first_index(source: str, kind: str, first: int) -> None:
    if first:
        warn(f"{source} has no {kind} 0. Its numbers are still read as indices from 0")


def check_in_order(source: str, node: str, names: Sequence[str]) -> None:
    """Warns if the names that order the nodes are out of order, as AP3, AP2, AP1 are."""
    parts = [found for name in names if (found := re.fullmatch(r"(\D*)(\d{1,9})", name))]
    numbers = [int(found[2]) for found in parts]
    if len(parts) < len(names) or len({found[1].casefold() for found in parts}) != 1 or numbers == sorted(numbers):
        return
    if sorted(numbers) == list(range(min(numbers), min(numbers) + len(numbers))):
        ordered = [name for _, name in sorted(zip(numbers, names, strict=True))]
        listed = json.dumps(ordered[:_MOST_NAMES_SHOWN], ensure_ascii=False)
        listed = listed if len(names) <= _MOST_NAMES_SHOWN else f"{listed[:-1]}, …]"
        first = next(index for index, name in enumerate(names) if name != ordered[index])
        warn(
            f"{source}: its {node.upper()}s keep the order of the file, so {node.upper()} {first} is "
            f"{names[first]!r}, not {ordered[first]!r}. To go by their numbers set network.{node}_names = {listed}"
            ", or confirm by listing them there as they stand"
        )


def check_not_numbered(table: Cells) -> None:
    """Refuses three columns without headings if the first counts up, so that they may be an index, x and y."""
    names = [as_name(cell) for cell in table.cells[:, 0]]
    counts_up = any(names == [str(start + row) for row in range(len(names))] for start in (0, 1))
    if counts_up and len(names) >= _FEWEST_TO_COUNT_UP:
        raise table.error(
            0,
            0,
            f"the column counts up, so it may hold indices. Leave it out with {ignore_option(table.part(columns=[0]))}"
            ', or confirm x, y, z with coordinates = "metres"',
        )


def check_one_device(records: Records, times_s: Floats, points: Floats) -> None:
    """Warns if an unused column of a trace without UEs tells several apart, between which the one UE leaps."""
    order = times_s.argsort()
    unused, points = records.unused.part(order.tolist()), points[order, :2]
    for column, title in enumerate(unused.column_titles):
        names, device = np.unique([as_name(cell) for cell in unused.cells[:, column]], return_inverse=True)
        if not 1 < len(names) <= (len(points) + 1) / 2:
            continue
        apart = sum(_path_length(points[rows]) for rows in groups(device))
        if heading(title).endswith("id") or apart < _path_length(points) / 4:
            warn(
                f'{unused.source}: is read as one UE. If {title!r} tells several apart, set columns.ue = "{title}"'
                f", or else {ignore_option(unused.part(columns=[column]))}"
            )


def _path_length(points: Floats) -> float:
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())


def check_lone_device(source: str, ues: int) -> None:
    if ues > 1:
        warn(f"{source}: names no UE, so it moves only the first of {ues}. A column ue says which is meant")


def check_not_row_numbers(records: Records, ues: int, moments: int) -> None:
    """Warns if every row has a UE and a time of its own, as in one device's log that numbers its rows."""
    if ues == moments == len(records.body.cells) >= _FEWEST_TO_COUNT_UP:
        title = records.title("ue")
        remedy = f'set {ignore_option(records.column("ue"))}, or confirm with columns.ue = "{title}"'
        if not records.header:
            last = records.body.part(columns=range(3, records.body.cells.shape[1]))
            remedy = f"with time, x and y first, set {ignore_option(last)}. A header settles it"
        source = records.body.source
        warn(f"{source}: {title!r} makes a UE of every row, so none moves. For the log of one device {remedy}")
