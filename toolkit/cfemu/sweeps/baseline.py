"""A sweep's baseline: the value of an axis against which all its other values are set."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from cfemu.sweeps.grid import Axis, Label, label_of, leaves
from cfemu.wording import shortened
from cfemu_shared.errors import InputError
from cfemu_shared.files.settings import dotted_key, parse_settings

_MOST_VALUES_NAMED = 8


def parse_baseline(given: Any, axes: Sequence[Axis]) -> dict[str, Label]:
    """The baseline's label on each axis that it names.

    `given` is a value of an axis, "KEY=VALUE" or {KEY: VALUE}. Several of these name a point on several axes.
    """
    pairs = [] if given is None else _pairs(given, axes)
    names = [name for name, _ in pairs]
    for axis in axes:
        if names.count(axis.name) > 1:
            raise InputError(f"baseline: has two values of {axis.name}. Keep one")
    if pairs and all(len(axis.choices) == 1 for axis in axes if axis.name in names):
        raise InputError(f"baseline: {names[0]} has no other value to set against it")
    return dict(pairs)


def _pairs(given: Any, axes: Sequence[Axis]) -> list[tuple[str, Label]]:
    # First as a whole, since a value may itself be a list or a table, or have a "=".
    found = [(axis.name, label) for axis in axes if (label := _label_on(axis, given)) is not None]
    if len(found) > 1:
        (first, label), (second, _) = found[:2]
        raise InputError(f"baseline: {first} and {second} both have {label!r}. Name the axis, as in {first}={label}")
    if found:
        return found
    if isinstance(given, list | tuple):
        return [pair for part in given for pair in _pairs(part, axes)]
    if isinstance(given, Mapping):
        return [_named(key, value, axes) for key, value in leaves(given, whole={axis.name for axis in axes})]
    if isinstance(given, str) and "=" in given:
        key, _, value = given.partition("=")
        return [_named(dotted_key(key), value, axes)]
    raise InputError(f"baseline: no axis has {_quoted(given)}. {'; '.join(map(_values_text, axes))}")


def _named(name: str, value: Any, axes: Sequence[Axis]) -> tuple[str, Label]:
    axis = next((axis for axis in axes if axis.name == name), None)
    if axis is None:
        names = ", ".join(axis.name for axis in axes)
        raise InputError(f"baseline: {shortened(name)!r} is not an axis of the grid ({names})")
    if (label := _label_on(axis, value)) is None:
        raise InputError(f"baseline: {_quoted(value)} is not on its axis. {_values_text(axis)}")
    return name, label


def _label_on(axis: Axis, value: Any) -> Label | None:
    """The label by which `axis` knows `value`: as the very object, as the table shows it, or as a flag spells it."""
    if not isinstance(value, str | int | float | None):
        # A function may hide behind a label, and a long list has only its place for a name.
        same = [label for label, settings in axis.choices.items() if any(each is value for each in settings.values())]
        if len(same) == 1:
            return same[0]
    spellings = [value.item() if getattr(value, "ndim", None) == 0 else value]
    if isinstance(value, str):
        with suppress(InputError):
            spellings.append(parse_settings([f"value={value}"])["value"])
    wanted = [label_of(each, index=-1) for each in spellings]
    return next((label for each in wanted for label in axis.choices if label == each), None)


def _quoted(value: Any) -> str:
    return repr(shortened(str(label_of(value, index=-1))))


def _values_text(axis: Axis) -> str:
    labels = list(map(repr, axis.choices))
    more = ", …" if len(labels) > _MOST_VALUES_NAMED else ""
    return f"{axis.name} has {', '.join(labels[:_MOST_VALUES_NAMED])}{more}"
