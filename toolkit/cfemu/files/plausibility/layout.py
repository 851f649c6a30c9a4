"""Tables whose rows and columns could mean something else."""

import numpy as np

from cfemu.files.cells import Cells, as_name, is_text
from cfemu.files.headings import NODE_HEADINGS, heading
from cfemu.files.ignoring import ignore_option
from cfemu.files.records import Records
from cfemu.terminal import warn
from cfemu_shared.arrays import Floats, groups
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import TAPS, FileOptions

_SUMMARIES = ("total", "sum", "mean", "average")
_FEWEST_TO_COUNT_UP = 3


def check_orientation(table: Cells, options: FileOptions) -> None:
    corner = table.cells[0, 0]
    if options.transpose is None and heading(corner) in NODE_HEADINGS["ap"]:
        raise table.error(0, 0, f"{corner!r} suggests a row per AP. Set the option transpose to true, or false if not")


def check_not_long(key: str, table: Cells) -> None:
    if _looks_long(key, table):
        raise InputError(
            f"{table.source}: looks like rows of ue, ap and value. Give it these headings, or set the option "
            'layout to "long" or "wide"'
        )


def check_gaps(table: Cells, has_header: bool, has_labels: bool) -> None:
    """Without names, an empty row or column may be spacing, or a node with no link."""
    first, last = table.row_numbers[[0, -1]]
    for number in table.left_out:
        if not has_labels and first < number < last:
            raise InputError(
                f"{table.source}, row {number}: is empty, which may be spacing or a node with no link. "
                "Remove the row, or write NaN in it"
            )
        if (number > last and not has_labels) or (number == first - 1 and not has_header):
            warn([f"{table.source}: row {number} is skipped. If it is a node with no link, write NaN in it"])
    if has_header:
        return
    starts_empty, ends_empty = table.empty_edges
    if starts_empty and table.delimiter and not has_labels:
        raise InputError(
            f"{table.source}, column 1: is empty, which may be spacing or a node with no link. "
            "Remove the column, or write NaN in it"
        )
    if starts_empty or ends_empty:
        warn([f"{table.source}: empty outer columns are skipped. For a node with no link, write NaN"])


def check_summary(names: Cells) -> None:
    """Spreadsheets often end in a total, which is no node."""
    last = as_name(names.cells[-1, 0])
    if last.lower() in _SUMMARIES:
        raise names.error(len(names.cells) - 1, 0, f"{last!r} looks like a summary. Remove or rename it")


def check_first_index(source: str, kind: str, first: int) -> None:
    if first:
        warn([f"{source} has no {kind} 0. Its numbers are still read as indices from 0"])


def check_not_numbered(table: Cells) -> None:
    """Three columns without headings are x, y and z, or an index, x and y."""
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
    """In a trace without UEs, another column may tell several apart. The one UE then leaps between them."""
    order = times_s.argsort()
    unused, points = records.unused.part(order.tolist()), points[order, :2]
    for column, title in enumerate(unused.column_titles):
        names, device = np.unique([as_name(cell) for cell in unused.cells[:, column]], return_inverse=True)
        if not 1 < len(names) <= (len(points) + 1) / 2:
            continue
        apart = sum(_path_length(points[rows]) for rows in groups(device))
        if heading(title).endswith("id") or apart < _path_length(points) / 4:
            warn(
                [
                    f'{unused.source}: is read as one UE. If {title!r} tells several apart, set columns.ue = "{title}"'
                    f", or else {ignore_option(unused.part(columns=[column]))}"
                ]
            )


def _path_length(points: Floats) -> float:
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())


def check_lone_device(source: str, ues: int) -> None:
    if ues > 1:
        warn([f"{source}: names no UE, so it moves only the first of {ues}. A column ue says which is meant"])


def check_not_row_numbers(records: Records, ues: int, moments: int) -> None:
    """A UE and a time of its own in every row are one device, whose log numbers its rows."""
    if ues == moments == len(records.body.cells) >= _FEWEST_TO_COUNT_UP:
        title = records.title("ue")
        remedy = f'set {ignore_option(records.column("ue"))}, or confirm with columns.ue = "{title}"'
        if not records.header:
            last = records.body.part(columns=range(3, records.body.cells.shape[1]))
            remedy = f"with time, x and y first, set {ignore_option(last)}. A header settles it"
        source = records.body.source
        warn([f"{source}: {title!r} makes a UE of every row, so none moves. For the log of one device {remedy}"])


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
