"""The axes of a sweep, from a mapping or from `--vary` flags."""

import json
import math
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import islice
from pathlib import PurePath
from typing import Any

from cfemu.functions.function import is_function, short_name
from cfemu_shared.errors import InputError
from cfemu_shared.files.settings import dotted_key, parse_settings, plain_key
from cfemu_shared.scenario.extent import require_bounded

Label = str | int | float

MOST_POINTS = 10_000
_LONGEST_LABEL = 60
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,18})(\.[0-9]+)?")
_NUMBER = r"\s*([-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}:{_NUMBER}")


@dataclass(frozen=True)
class Axis:
    """A column of the table: each of its labels stands for some scenario settings."""

    name: str
    choices: dict[Label, dict[str, Any]]

    @property
    def keys(self) -> set[str]:
        return {key for settings in self.choices.values() for key, _ in leaves(settings)}

    @property
    def numbers(self) -> list[float]:
        """The values that lie on a scale, ascending. A seed is only a name, and so are the splits 7.2 and 8."""
        numbers = sorted(label for label in self.choices if not isinstance(label, str) and math.isfinite(label))
        is_lone = len(numbers) == 1 and len(self.choices) > 1
        return [] if is_lone or self.name in ("seed", "data.split") else numbers


def parse_grid(grid: object) -> list[Axis]:
    """An axis for each list in `grid`. Keys may be dotted or nested, since TOML nests dotted ones."""
    if not isinstance(grid, Mapping):
        raise InputError('grid: must map scenario keys to lists of values, such as {"radio.snr_db": [0, 10]}')
    return [_axis(name, values) for name, values in leaves(grid)]


def parse_flags(flags: Iterable[str]) -> dict[str, list[Any]]:
    """The grid of `--vary section.key=a,b,c` flags."""
    grid = {}
    for flag in flags:
        key, equals, text = (part.strip() for part in flag.partition("="))
        if not (key and equals and text):
            raise InputError(f"--vary {flag}: must be section.key=values, such as radio.snr_db=0,10,20")
        if dotted_key(key) in grid:
            raise InputError(f"--vary {key}: is given twice. Put all its values in one flag")
        try:
            grid[dotted_key(key)] = _flag_values(text)
        except InputError as error:
            if error.problems:
                raise InputError.of_key(f"--vary {key}", error.problems[0]["message"]) from None
            raise InputError(f"--vary {flag}: has a list or a table that is not well formed") from None
    return grid


def _flag_values(text: str) -> list[Any]:
    if "[" not in text and "{" not in text:
        return [parse_settings([f"value={item}"])["value"] for item in text.split(",") if item.strip()]
    values: list[Any] = parse_settings([f"value=[{text}]"])["value"]
    # Brackets round all the values are optional.
    return values[0] if len(values) == 1 and isinstance(values[0], list) else values


def leaves(table: Mapping[Any, Any], prefix: str = "", whole: Set[str] = frozenset()) -> Iterator[tuple[str, Any]]:
    """The values of nested tables, by dotted key. The tables at the keys `whole` count as values."""
    for key, value in table.items():
        name = prefix + dotted_key(key, prefix)
        if isinstance(value, Mapping) and value and name not in whole:
            yield from leaves(value, f"{name}.", whole)
        else:
            yield name, value


def _axis(name: str, values: Any) -> Axis:
    if getattr(values, "ndim", None) == 1:
        values = values.tolist()
    if isinstance(values, str) and any(map(_range_in, values.split(","))):
        values = _flag_values(values)
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise InputError(f'grid: {name}: must be a list of values, such as [1, 2], or a range, such as "0:5:30"')
    plain = (value.item() if getattr(value, "ndim", None) == 0 else value for value in values)
    values = list(islice(_with_ranges(name, plain), MOST_POINTS + 1))
    # A generator's values are seen here for the first time.
    require_bounded({name: values})
    values = _continued(name, values)
    if len(values) > MOST_POINTS:
        raise InputError(f"grid: {name}: has more than {MOST_POINTS:,} values")
    if not values:
        raise InputError(f"grid: {name}: has no value")
    linked = any(isinstance(value, Mapping) and "label" in map(plain_key, value) for value in values)
    choices: dict[Label, dict[str, Any]] = {}
    for index, value in enumerate(values):
        label, settings = _linked(name, value, index) if linked else (label_of(value, index), {name: value})
        if label in choices:
            hint = ". Tell functions of one name apart by tables with a label" if any(map(is_function, values)) else ""
            raise InputError(f"grid: {name}: has {label!r} twice{hint}")
        choices[label] = settings
    return Axis(name, choices)


def _range_in(value: Any) -> re.Match[str] | None:
    return _RANGE.fullmatch(value.replace("−", "-")) if isinstance(value, str) else None


def _with_ranges(name: str, values: Iterable[Any]) -> Iterator[Any]:
    for value in values:
        written = _range_in(value)
        yield from _spelt_out(name, written) if written else [value]


def _spelt_out(name: str, written: re.Match[str]) -> list[int | float]:
    """The values of `start:step:stop`, as in MATLAB: they end with `stop`, or with the last step before it."""
    # In fractions, so that 0:0.1:0.3 reaches 0.3, and not 0.30000000000000004.
    start, step, stop = map(Fraction, written.groups())
    subject = f"grid: {name}: the range {written[0].strip()}"
    if step == 0:
        raise InputError(f"{subject} has a step of 0. The order is start:step:stop")
    steps = (stop - start) // step
    if steps < 0:
        sign = "negative" if stop < start else "positive"
        raise InputError(f"{subject} needs a {sign} step to reach {written[3]}. The order is start:step:stop")
    if steps == 0 and start != stop:
        # Most likely it is in Python's order, start:stop:step.
        raise InputError(f"{subject} passes {written[3]} with its first step. The order is start:step:stop")
    if steps >= MOST_POINTS:
        raise InputError(f"{subject} has {steps + 1:,} values, and the limit is {MOST_POINTS:,}")
    kind = int if all(part.lstrip("+-").isdecimal() for part in written.groups()) else float
    return [kind(start + index * step) for index in range(steps + 1)]


def _continued(name: str, values: list[Any]) -> list[Any]:
    """Spells out `a, b, ..., z`."""
    at = next((i for i, value in enumerate(values) if isinstance(value, str) and value.strip() in ("...", "…")), None)
    if at is None:
        return values
    ends = [*values[max(at - 2, 0) : at], *values[at + 1 : at + 2]]
    if len(ends) < 3 or not all(type(end) in (int, float) and abs(end) <= sys.float_info.max for end in ends):
        raise InputError(f"grid: {name}: '...' needs two numbers before it and one after it, as in 0, 5, ..., 30")
    # In decimal, so that 0.1, 0.2, ... goes on with 0.3 and not with 0.30000000000000004.
    first, second, last = (Decimal(repr(end)) for end in ends)
    steps = (last - second) / (second - first) if second != first else Decimal(0)
    if steps < 1 or steps != int(steps):
        raise InputError(f"grid: {name}: steps of {second - first} from {second} do not lead to {last}")
    kind = int if all(type(end) is int for end in ends) else float
    between = [kind(second + step * (second - first)) for step in range(1, min(int(steps), MOST_POINTS))]
    return _continued(name, [*values[:at], *between, *values[at + 1 :]])


def _linked(name: str, entry: Any, index: int) -> tuple[Label, dict[str, Any]]:
    settings = {dotted_key(key): value for key, value in entry.items()} if isinstance(entry, Mapping) else {}
    if "label" not in settings:
        raise InputError(f"grid: {name}[{index}]: must be a table with a label, as the other entries are")
    return label_of(settings.pop("label"), index), settings


def label_of(value: Any, index: int) -> Label:
    """How the table shows the value at `index` of an axis."""
    if isinstance(value, str) and _DECIMAL.fullmatch(value.strip()):
        # A scenario reads "1.5" as a number, and so must the table and the plot.
        return float(value) if "." in value else int(value)
    if is_function(value):
        return short_name(value)
    if isinstance(value, str | PurePath):
        return str(value).strip()
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"grid: value {index} of an axis has more digits than a table can hold. Use a smaller number")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    try:
        text = json.dumps(value, ensure_ascii=False)
    except (TypeError, ValueError):
        text = ""
    return text if 0 < len(text) <= _LONGEST_LABEL else f"value {index}"
