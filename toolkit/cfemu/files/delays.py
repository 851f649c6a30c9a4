"""The measured delays of a fronthaul link: one column or one row of a table."""

from dataclasses import replace

import numpy as np

from cfemu.files.cells import EMPTY_WORDS, Cells, as_name, is_text
from cfemu.files.headings import HEADER_WITHIN_ROWS, heading
from cfemu.files.ignoring import ignore_option, without_ignored
from cfemu.files.numbers import read_numbers
from cfemu.files.reading import Quantity, Reading
from cfemu.files.records import Records, columns_option, first_row
from cfemu.files.units import (
    DELAY_HEADINGS,
    DELAY_UNITS,
    DELAY_WORDS,
    agreed_unit,
    split_unit,
    unit_in_brackets,
    unit_in_heading,
    unit_of_columns,
    without_units,
)
from cfemu.terminal import warn
from cfemu.wording import counted
from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions

_LONGEST_MS = 1e6


def read_delays(table: Cells, options: FileOptions) -> tuple[list[float], Reading]:
    """The delays in ms, in the order of the file."""
    is_one_column = table.cells.shape[1] == 1
    _refuse_two_readings(table, options)
    table = without_ignored(table, options)
    if options.transpose or (options.transpose is None and len(table.cells) == 1):
        table = table.transpose()
    records = _records(table, options)
    cells, unit_in_cells = without_units(records.column("value"), DELAY_UNITS)
    if len(cells.cells) > limits.TRACED_DELAYS:
        raise InputError(f"{cells.source}: has {len(cells.cells):,} delays, and the limit is {limits.TRACED_DELAYS:,}")
    if is_one_column:
        _refuse_empty_rows(cells)
    unit = _unit(cells, unit_in_cells, options)
    delays_ms = read_numbers(cells, options.decimal, thousands=DELAY_UNITS[unit] < 1e-3, like="0.5")
    if is_converted := DELAY_UNITS[unit] != DELAY_UNITS["ms"]:
        # Rounded far below the clock's nanosecond, so that 30 µs is the 0.03 that a user would write.
        delays_ms = (delays_ms * DELAY_UNITS[unit] * 1e3).round(9)
    # Other columns may go on for longer.
    count = len(delays_ms) if cells.is_array else 1 + int(max(np.flatnonzero(cells.cells != ""), default=0))
    cells, delays_ms = cells.part(slice(count)), delays_ms[:count]
    cells.refuse(np.isnan(delays_ms), "is no delay. Fill it in or remove it: packets are lost by the link's loss")
    cells.refuse(delays_ms < 0, "is negative, which no delay is. Correct the cell")
    cells.refuse(delays_ms > _LONGEST_MS, f"is over {_LONGEST_MS:,.0f} ms. Check its unit, and the option time_unit")
    quantity = Quantity("delay", delays_ms[:, 0], "ms", f"from {unit}" if is_converted else "")
    return delays_ms[:, 0].tolist(), Reading.of_records(records, counted(count, "delay"), [quantity])


def _records(table: Cells, options: FileOptions) -> Records:
    """The column that is chosen or headed as the delay, or else the only one."""
    top = table.cells[:HEADER_WITHIN_ROWS, 0]
    start = next((row for row, cell in enumerate(top) if not is_text(split_unit(cell, DELAY_UNITS)[0])), None)
    if table.cells.shape[1] == 1:
        # Only beside other columns is a title told from a heading by its shape.
        table = replace(table, notes=[*table.notes, *zip(table.row_numbers, map(as_name, top[:start]), strict=False)])
    if records := Records.find(table, {"value": DELAY_HEADINGS}, [{"value"}], options):
        if not options.columns and sum(name in DELAY_HEADINGS for name in records.header) > 1:
            choice = columns_option(value=records.title("value"))
            raise InputError(f"{table.source}: has several columns of delays. Choose one, as in {choice}")
        return records
    if (width := table.cells.shape[1]) > 1:
        last = table.title(width - 1)
        choice = ignore_option(table.part(columns=slice(-1)))
        raise InputError(
            f"{table.source}: has {width} columns, and none is headed as the delay. The first row is "
            f"{first_row(table)}. Choose one, as in {columns_option(value=last) if table.titles else choice}"
        )
    if start is None:
        raise table.error(len(top) - 1, 0, f"{as_name(top[-1])!r:.60} is not a number, and none stands above it")
    # NumPy writes a heading as a comment.
    comments = (text.lstrip("#% ") for _, text in table.notes if heading(text) in DELAY_HEADINGS)
    title = as_name(top[start - 1]) if start else next(comments, table.variable)
    says_delay = any(word in heading(title) for word in DELAY_WORDS) or unit_in_heading(title, DELAY_UNITS)
    if start and not says_delay and not options.time_unit:
        place = f"{table.source}, {table.place(start - 1, 0)}"
        warn(f'{place}: {title!r:.60} is taken for the heading of delays in ms. Confirm with time_unit = "ms"')
    body = replace(table.part(slice(start, None)), titles={table.line(0): title} if title else {})
    return Records(body, {"value": 0})


def _unit(cells: Cells, in_cells: str | None, options: FileOptions) -> str:
    title = cells.title(0)
    if options.time_unit and options.time_unit not in DELAY_UNITS:
        raise InputError(f"the option time_unit cannot be {options.time_unit!r} for delays: give s, ms, us or ns")
    in_heading = unit_in_heading(title, DELAY_UNITS, DELAY_WORDS)
    stated = {f"the heading {title!r}": in_heading, "a cell": in_cells, "the option time_unit": options.time_unit}
    stated["the row of units"] = unit_of_columns(cells, DELAY_UNITS)
    if unit := agreed_unit(cells.source, DELAY_UNITS, stated):
        return unit
    if unit_in_brackets(title):
        raise InputError(
            f"{cells.source}: the heading {title!r:.60} has none of the units s, ms, us and ns. "
            "Convert the column, or set the option time_unit"
        )
    for row, text in cells.notes:
        if DELAY_UNITS[(named := unit_in_heading(text, DELAY_UNITS) or "ms")] != DELAY_UNITS["ms"]:
            warn(f"{cells.source}, row {row}: names {named}, but the delays are read as ms. Set the option time_unit")
    return "ms"


def _refuse_two_readings(table: Cells, options: FileOptions) -> None:
    """Refuses lines such as 0,25 with no header, which are one number or two."""
    is_split_by_chance = table.delimiter == "," and not options.delimiter and table.cells.shape[1] == 2
    if is_split_by_chance and all(cell.isdecimal() or cell.lower() in EMPTY_WORDS for cell in table.cells.flat):
        raise InputError(
            f"{table.source}, row {table.row_numbers[0]}: its comma may part two cells, or be a decimal mark. "
            'Set decimal = "," or delimiter = ","'
        )


def _refuse_empty_rows(cells: Cells) -> None:
    """In a lone column, an empty line is an empty cell. One after every line only comes from doubled line ends."""
    numbers = cells.row_numbers
    if cells.delimiter and len(numbers) > 2 and (np.diff(numbers) == 2).all():
        return
    if empty := set(range(numbers[0], numbers[-1])) - set(numbers.tolist()) - {row for row, _ in cells.comments}:
        raise InputError(f"{cells.source}, row {min(empty)}: is empty, between two delays. Fill it in or remove it")
