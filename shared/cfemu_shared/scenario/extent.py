"""The limits on the size and the depth of a scenario, which are checked before anything copies it.

A YAML alias or a Python reference puts one list in many places, so a few lines can stand for billions of values.
Such a list is measured once here, and its size is then added for each of its places.
"""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from itertools import chain, pairwise
from typing import Any, NamedTuple

from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import DATA_KEYS
from cfemu_shared.problems import spelt_key
from cfemu_shared.truth_values import LEVELS_OF_NUMBERS

MERGE_KEY = "<<"
TOO_DEEP = f"is nested too deeply: the limit is {limits.SCENARIO_LEVELS} levels, and each part of a dotted key is one"

# These keys take long lists of numbers, in which equal rows are usual, as in `[[-60] * 100] * 1000`.
_KEYS_OF_NUMBERS = {*DATA_KEYS, "radio.timing_error_samples", "radio.carrier_offset_hz"}
_SINGLE = {int, float, bool, type(None)}
_SHORT_ROW = 256
_ROWS_AT_ONCE = 2**20
# A long text counts as several values.
_CHARACTERS_OF_A_VALUE = 16
_LONG_TEXT = 64

Place = tuple[str | int, ...]


class Pairs(list[tuple[Any, Any]]):
    """A table as YAML writes it, which may still have a key twice, or merge other tables into itself."""


class _Part(StrEnum):
    SETTINGS = "any part but these two"
    NUMBERS = "under one of the keys that take long lists of numbers"
    OPTIONS = "under `options` or `scheduler.options`, where no key has a meaning for cfemu"


class _Extent(NamedTuple):
    """What lies within one value. `numbers` are the entries of the long lists, and `others` all the rest."""

    numbers: int = 0
    others: int = 0
    levels: int = 0


def require_bounded(values: Any) -> None:
    """Raises `InputError` if a scenario, a part of one or a sweep is too large or too deep, or holds itself."""
    _Survey().extent(values, (), 0, _Part.SETTINGS)


class _Survey:
    """One pass over the values, which visits each list, table and long text once."""

    def __init__(self) -> None:
        # By identity. The value is kept too, so that no other gets its `id`.
        self._known: dict[tuple[int, _Part], tuple[_Extent, Any]] = {}
        self._open: set[int] = set()
        self._values = self._repeated = 0

    def extent(self, value: Any, place: Place, level: int, part: _Part) -> _Extent:
        """The size and depth of `value`, which lies below `level` lists, tables and dots."""
        if known := self._known.get((id(value), part)):
            found = known[0]
            total = found.numbers + found.others
            is_no_matrix = part is _Part.NUMBERS and found.levels > LEVELS_OF_NUMBERS
            self._count(total, place, repeated=total if is_no_matrix else found.others)
        elif id(value) in self._open:
            raise _refusal(place, "holds itself, so it has no end. Remove the alias or the reference that leads back")
        elif level > limits.SCENARIO_LEVELS:
            raise _refusal(place[:3], TOO_DEEP)
        else:
            self._open.add(id(value))
            found = self._measured(value, place, level, part)
            self._open.remove(id(value))
            self._known[id(value), part] = found, value
        if level + found.levels > limits.SCENARIO_LEVELS:
            raise _refusal(place[:3], TOO_DEEP)
        return found

    def _measured(self, value: Any, place: Place, level: int, part: _Part) -> _Extent:
        if isinstance(value, Pairs | Mapping):
            return self._of_table(value if isinstance(value, Pairs) else value.items(), place, level, part)
        if isinstance(value, list | tuple | set | frozenset):
            return self._of_list(value, place, level, part)
        if isinstance(value, str | bytes):
            count = len(value) // _CHARACTERS_OF_A_VALUE
        else:
            # An array of numbers is judged by its reader, which may keep only a small part of it.
            size = 0 if part is _Part.NUMBERS else getattr(value, "size", 0)
            count = size if isinstance(size, int) else 0
        self._count(count, place)
        return _Extent(others=count)

    def _of_table(self, pairs: Iterable[tuple[Any, Any]], place: Place, level: int, part: _Part) -> _Extent:
        numbers = others = entries = 0
        levels = 1
        for key, value in pairs:
            entries += 1
            name = key if isinstance(key, str) else "?"
            if not _is_single(key):
                others += self.extent(key, place, level + 1, _Part.OPTIONS).others
            # The keys of a merged table stand beside those of this one.
            is_merged = name == MERGE_KEY and isinstance(value, Pairs)
            steps = 0 if is_merged else 1 + name.count(".")
            found = _NOTHING
            if not _is_single(value):
                found = self.extent(
                    value, place if is_merged else (*place, name), level + steps, _part_under(name, place, part)
                )
                numbers, others = numbers + found.numbers, others + found.others
            if steps + found.levels > levels:
                levels = steps + found.levels
                if level + levels > limits.SCENARIO_LEVELS:
                    raise _refusal((*place, name)[:3], TOO_DEEP)
            if name == "events" and found.numbers > limits.EVENT_VALUES:
                raise _refusal((*place, name), _TOO_MANY_IN_EVENTS)
        self._count(entries, place)
        return _Extent(numbers, others + entries, levels)

    def _of_list(self, entries: Any, place: Place, level: int, part: _Part) -> _Extent:
        own, numbers, others, levels = len(entries), 0, 0, 0
        kinds = set(map(type, entries))
        if kinds == {list} and part is _Part.NUMBERS and (rows := _extent_of_short_rows(entries)):
            own, levels = own + rows.numbers, rows.levels
        elif not kinds <= _SINGLE:
            for index, entry in enumerate(entries):
                if not _is_single(entry):
                    found = self.extent(entry, (*place, index), level + 1, part)
                    numbers, others, levels = numbers + found.numbers, others + found.others, max(levels, found.levels)
        self._count(own, place)
        if part is _Part.NUMBERS:
            return _Extent(numbers + own, others, levels + 1)
        return _Extent(numbers, others + own, levels + 1)

    def _count(self, values: int, place: Place, repeated: int = 0) -> None:
        self._values += values
        self._repeated += repeated
        if self._repeated > limits.REPEATED_VALUES:
            raise _refusal(place, _TOO_MANY_REPEATS)
        if self._values > limits.SCENARIO_VALUES:
            raise _refusal(place, _TOO_MANY_VALUES)


_NOTHING = _Extent()
_TOO_MANY_REPEATS = (
    f"with this, aliases or shared references repeat more than {limits.REPEATED_VALUES:,} values, which is the limit. "
    "Repeat less, or let your scheme read large data from a file of its own"
)
_TOO_MANY_VALUES = (
    f"with this, the scenario has more than {limits.SCENARIO_VALUES:,} values when all is written out, "
    "which is the limit. Use fewer nodes or rows"
)
_TOO_MANY_IN_EVENTS = f"their lists have more than {limits.EVENT_VALUES:,} values in all: set these keys less often"


def _is_single(value: Any) -> bool:
    kind = type(value)
    return len(value) < _LONG_TEXT if kind is str else kind in _SINGLE or isinstance(value, float)


def _part_under(key: str, place: Place, part: _Part) -> _Part:
    """The part that holds `key` of the table at `place`. Its section may be that table's name, or in the key."""
    section = place[-1] if place and isinstance(place[-1], str) else ""
    names = [name.strip() for name in f"{section}.{key}".lower().split(".")]
    if part is _Part.OPTIONS or "options" in names:
        return _Part.OPTIONS
    return part if _KEYS_OF_NUMBERS.isdisjoint(map(".".join, pairwise(names))) else _Part.NUMBERS


def _extent_of_short_rows(rows: list[Any]) -> _Extent | None:
    """The extent of a trace or of paths, whose rows are too many to visit one by one. None for other lists."""
    numbers = 0
    for levels in range(1, LEVELS_OF_NUMBERS):
        cells = sum(map(len, rows))
        if cells > min(_SHORT_ROW * len(rows), limits.SCENARIO_VALUES):
            break
        numbers, kinds = numbers + cells, set(map(type, chain.from_iterable(rows)))
        if kinds <= _SINGLE:
            return _Extent(numbers, 0, levels)
        if kinds != {list} or cells > _ROWS_AT_ONCE:
            break
        rows = list(chain.from_iterable(rows))
    return None


def _refusal(place: Place, message: str) -> InputError:
    return InputError.of_key(spelt_key(place), message) if place else InputError(message)
