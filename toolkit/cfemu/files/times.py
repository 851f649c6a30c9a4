"""The times of a trace, in seconds from its start."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from cfemu.files.cells import Cells, as_name, is_text
from cfemu.files.numbers import read_numbers
from cfemu.files.plausibility.coordinates import check_seconds
from cfemu.files.reading import Quantity
from cfemu.files.records import Records
from cfemu.files.units import SECONDS, agreed_unit, unit_in_heading, unit_of_columns, without_units
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions

_WORDS = ("time", "t", "timestamp", "datetime")
TIME_HEADINGS = (
    *(word + unit for word in _WORDS for unit in ("s", "", "sec", "seconds", "ms", "min")),
    *(word + unit for word in (*_WORDS, "elapsed", "elapsedtime") for unit in ("", *SECONDS)),
    *("timesteptime", "timeutc", "datetimeutc", "timestamputc", "utc", "utctime", "unixtime", "date"),
)

# Three years: a trace that starts later counts from 1970, not from the start of the run.
_CLOCK_TIME_S = 1e8
_LATEST_S = 1e10
# The years 2001 to 2096 in Unix time, whose size thus tells its unit.
_UNIX_TIMES_S = (1e9, 4e9)
_CLOCK = re.compile(r"\d{1,2}:\d\d:\d\d")
# With the year first or the month in letters, day and month cannot be confused.
_CLEAR_DATE = re.compile(
    r"(\d{4}[-/.](0?[1-9]|1[0-2])[-/.]\d{1,2}|\d{1,2}[- ][a-z]{3,9}[- ]\d{4}|[a-z]{3,9} \d{1,2},? \d{4})"
    r"($|[T ,]+\d{1,2}:\d\d)",
    re.IGNORECASE,
)
# As loggers and cameras write it, with other separators or none.
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)[-/.:]?([01]\d)[-/.:]?([0-3]\d)[T _-]?([0-2]\d)[-.:]?(\d\d)[-.:]?(\d\d)")
_HALF_A_DAY_S = 43200


def read_times(records: Records, options: FileOptions) -> tuple[Records, Quantity]:
    """The times, and `records` without a column of dates that they did not need."""
    cells, unit_in_cells = without_units(records.column("time"), SECONDS)
    first = as_name(cells.cells[0, 0])
    if not _CLOCK.match(first) or records.columns.get("date") == records.columns["time"]:
        records = records.only(*(role for role in records.columns if role != "date"))
    is_a_date = _CLEAR_DATE.match(first) or (_COMPACT_DATE.fullmatch(first) and not options.time_unit)
    if not is_text(first) and not is_a_date:
        return records, _of_numbers(cells, unit_in_cells, options)
    if options.time_unit:
        raise InputError(f"{cells.source}: its times are dates, not numbers. Remove the option time_unit")
    if _CLOCK.match(first):
        return records, _of_clock_times(records)
    return records, _of_dates(cells)


def _of_numbers(cells: Cells, unit_in_cells: str | None, options: FileOptions) -> Quantity:
    numbers = read_numbers(cells, options.decimal, thousands=True)
    cells.refuse(~np.isfinite(numbers), "is not a time. Fill it in, or remove the row")
    times, title = numbers[:, 0], cells.title(0)
    in_heading = unit_in_heading(title, SECONDS, _WORDS)
    stated = {f"the heading {title!r}": in_heading, "a cell": unit_in_cells, "the option time_unit": options.time_unit}
    stated["the row of units"] = unit_of_columns(cells, SECONDS)
    unit = agreed_unit(cells.source, SECONDS, stated) or _unit_of_unix_time(times.min())
    if unit is None:
        check_seconds(cells, times)
    scale_s = SECONDS[unit or "s"]
    if unit is None or scale_s <= 1:
        text = 'is too large for a time. Set its unit, as in time_unit = "ms"'
        cells.refuse(abs(numbers * scale_s) > _LATEST_S, text)
    times_s = (times - (times.min() if times.min() * scale_s > _CLOCK_TIME_S else 0)) * scale_s
    if scale_s == SECONDS["days"]:
        # A day number is seldom written more finely.
        times_s = times_s.round(3)
    return Quantity("time", times_s, "s", "" if scale_s == 1 else f"from {unit}")


def _unit_of_unix_time(time: float) -> str | None:
    earliest_s, latest_s = _UNIX_TIMES_S
    return next((unit for unit in ("ms", "us", "ns") if earliest_s < time * SECONDS[unit] < latest_s), None)


def _of_clock_times(records: Records) -> Quantity:
    """Times of day, on the dates of another column, or all on one day."""
    cells, has_dates = records.column("time"), "date" in records.columns
    days = records.column("date").cells[:, 0] if has_dates else ["1970-01-01"] * len(cells.cells)
    # A spreadsheet's date is midnight of that day.
    days = [as_name(day).removesuffix(" 00:00:00") for day in days]
    joined = [[f"{day} {as_name(clock)}"] for day, clock in zip(days, cells.cells[:, 0], strict=True)]
    times = _of_dates(replace(cells, cells=np.array(joined, dtype=object)))
    if not has_dates:
        jumps = abs(np.diff(times.values, prepend=times.values[0])) > _HALF_A_DAY_S
        cells.refuse(jumps[:, np.newaxis], "may lie on another day than the row before. Add a column date")
    return times


def _of_dates(cells: Cells) -> Quantity:
    moments = []
    for row, cell in enumerate(cells.cells[:, 0]):
        if (moment := _moment(as_name(cell))) is None:
            remedy = "Use seconds, or a date with the year first, such as 2025-01-31 14:00:05"
            raise cells.error(row, 0, f"{as_name(cell)!r:.60} is not a time that can be read in one way only. {remedy}")
        moments.append(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    start = min(moments)
    return Quantity("time", np.array([(moment - start).total_seconds() for moment in moments]), "s", f"since {start}")


def _moment(text: str) -> datetime | None:
    if parts := _COMPACT_DATE.fullmatch(text):
        text = parts.expand(r"\1-\2-\3 \4:\5:\6")
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    if not _CLEAR_DATE.match(text):
        return None
    from dateutil import parser

    # dateutil only warns of a time zone that it does not know, and would drop it.
    with warnings.catch_warnings(action="error"), suppress(ValueError, ArithmeticError, Warning):
        moment: datetime = parser.parse(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment
    return None
