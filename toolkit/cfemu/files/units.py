"""Units, as a heading, the cells or an option states them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from cfemu.files.cells import Cell, Cells, as_name, is_text
from cfemu.files.headings import COORDINATE_WORDS, heading
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import Role

# Each spelling in lower case, and what it multiplies a value by.
Units = dict[str, float]

METRES: Units = {
    **dict.fromkeys(["m", "metres", "meters"], 1),
    **dict.fromkeys(["km", "kilometres", "kilometers"], 1e3),
    **dict.fromkeys(["ft", "feet"], 0.3048),
    **dict.fromkeys(["mi", "miles"], 1609.344),
    "cm": 1e-2,
    "mm": 1e-3,
}
DEGREES: Units = dict.fromkeys(["deg", "degree", "degrees", "°"], 1)
SECONDS: Units = {
    **dict.fromkeys(["s", "sec", "secs", "seconds"], 1),
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "µs", "μs", "usec", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nsec", "nanos", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "mins", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hours"], 3600),
    "days": 86400,
}
DELAY_UNITS: Units = {unit: scale for unit, scale in SECONDS.items() if scale <= 1}
DELAY_WORDS = ("delay", "delays", "delaytrace", "onewaydelay", "latency")
DELAY_HEADINGS = tuple(
    word + unit for word in DELAY_WORDS for unit in ("", *DELAY_UNITS, *(f"in{unit}" for unit in DELAY_UNITS))
)
# The dBm to add to a level, or the milliwatts of a linear unit. Many a heading says dB for dBm.
POWERS: Units = {"dbm": 0, "db": 0, "dbw": 30, "mw": 1, "w": 1e3}
# Before its last word, a heading more likely means a minimum, a height, a country or the west.
_ALSO_WORDS = ("min", "h", "us", "w")

_ENDINGS: dict[Role, tuple[str, ...]] = {
    "latitude": ("", "deg", "degrees", "n", "degn", "degreesnorth"),
    "longitude": ("", "deg", "degrees", "e", "dege", "degreeseast"),
}
# Each word of a coordinate, alone or with a unit, the best first.
COORDINATE_HEADINGS = {
    role: [word + ending for word in words for ending in _ENDINGS.get(role, ("m", "", *METRES))]
    for role, words in COORDINATE_WORDS.items()
}
ROLE_OF_HEADING = {name: role for role, names in COORDINATE_HEADINGS.items() for name in names}

DASHES = ("-", "–", "—")
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d_]+|°)")
# A word that may be the unit of a column, unlike those in "5 km", "km/h" and "hh:mm:ss".
_LONE_WORD = re.compile(r"(?<![\w-])(?<!\d )\w+(?!\w|[-/:]\w)")


def unit_in_heading(title: str, units: Units, words: Iterable[str] = ()) -> str | None:
    """The first unit in `Mast (ft AGL)`, `ms_since_start` or `elapsedMs`, or that after one of `words`: `xkm`."""
    endings = [heading(title).removeprefix(word) for word in words if heading(title).startswith(word)]
    *earlier, last = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title).lower()) or [""]
    candidates = [*endings, *(word for word in earlier if word not in _ALSO_WORDS), last]
    return next((word for word in candidates if word in units), None)


def unit_in_brackets(title: str) -> str | None:
    """What stands in the brackets of `Rate (Gbit/s)`, whether it is a known unit or not."""
    found = re.search(r"[(\[]([^()\[\]]+)[)\]]", title)
    return found[1] if found else None


def units_in_remarks(table: Cells, units: Units) -> list[tuple[str, str]]:
    """The place and the name of each of the `units` that a title or a comment near the header has."""
    words = ((row, word) for row, text in (*table.notes, *table.comments) for word in _LONE_WORD.findall(text.lower()))
    return [(f"the remark in row {row}", word) for row, word in words if word in units and word not in _ALSO_WORDS]


def split_unit(cell: Cell, units: Units) -> tuple[Cell, str | None]:
    """`-61 dBm` as its number and its unit. Any other cell stays whole."""
    parts = _WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
    if parts and parts[2].lower() in units and not is_text(parts[1]):
        return parts[1], parts[2].lower()
    return cell, None


def as_unit(cell: Cell) -> str:
    """A cell of a row of units, such as `[km]` or `degrees_north`, as the tables above spell it."""
    return re.sub(r"(?<=°)[ne]$|[ _](north|east)$", "", as_name(cell).strip("()[] ").lower())


def without_units_row(table: Cells, row: int) -> Cells:
    """The table without that row, whose cells become the `units` of their columns."""
    units = {table.line(column): as_unit(cell) for column, cell in enumerate(table.cells[row])}
    # A dash, a time zone and a pattern such as hh:mm:ss change no number.
    units = {line: unit for line, unit in units.items() if unit not in ("", *DASHES, "utc") and ":" not in unit}
    return replace(table.part([other for other in range(len(table.cells)) if other != row]), units=units)


def unit_of_columns(table: Cells, units: Units) -> str | None:
    """The one unit that a row of units gave to the columns of the table."""
    lines = map(table.line, range(len(table.column_numbers)))
    stated = {f"{line} of the row of units": table.units[line] for line in lines if line in table.units}
    for place, unit in stated.items():
        if unit not in units:
            raise InputError(
                f"{table.source}: {place} says {unit!r:.40}, which is none of {', '.join(units)}. "
                "Convert the column, or leave it out with the option ignore"
            )
    return agreed_unit(table.source, units, stated)


def without_units(table: Cells, units: Units) -> tuple[Cells, str | None]:
    """The bare numbers, and the one unit that stood behind them."""
    if table.is_array:
        return table, None
    parts = {cell: split_unit(cell, units) for cell in dict.fromkeys(table.cells.flat)}
    stated = {cell: unit for cell, (_, unit) in parts.items() if unit}
    if not stated:
        return table, None
    unit = next(iter(stated.values()))
    for cell, other in stated.items():
        if units[other] != units[unit]:
            table.refuse(table.cells == cell, "has another unit than the cells before it. Use one throughout")
    return replace(table, cells=np.frompyfunc(lambda cell: parts[cell][0], 1, 1)(table.cells)), unit


def agreed_unit(source: str, units: Units, stated: Mapping[str, str | None]) -> str | None:
    """The unit that all agree on who state one. The keys of `stated` say who they are, such as "the cells"."""
    claims = [(who, unit) for who, unit in stated.items() if unit]
    for who, unit in claims:
        first, first_unit = claims[0]
        if units[unit] != units[first_unit]:
            raise InputError(f"{source}: {first} says {first_unit!r}, but {who} says {unit!r}. Correct or remove one")
    return claims[0][1] if claims else None
