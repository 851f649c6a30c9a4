"""The values of a grid's axis on a plot: what each is called, and where it lies on the horizontal axis."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cfemu.output.figures import literal
from cfemu.output.labels import key_quantity
from cfemu.output.scales import set_log_scale, spans_decades
from cfemu.sweeps.grid import Axis, Label
from cfemu.sweeps.study import Scale
from cfemu_shared.arrays import Floats

_LONGEST_TEXT = 60
_LABEL_CHARACTERS = 40
_MOST_TICKS = 7
_MOST_NAMES = 25
_VALUE_WORDS = {"null": "none", "true": "yes", "false": "no"}
_SCHEME_WORDS = {"aps": "APS", "ci": "CI"}
_INFINITE_IF_NOT_SET = ("radio.snr_db", "control.rate_mbps", "fronthaul.rate_mbps")


def value_text(axis: Axis, label: Label, with_unit: bool = True) -> str:
    """A value of an axis in words, such as "2.4 GHz" or "APS". A user's own label stays as it is."""
    if label == "null" and axis.name in _INFINITE_IF_NOT_SET:
        label = math.inf
    if isinstance(label, str):
        words = _VALUE_WORDS | (_SCHEME_WORDS if axis.name == "scheduler.scheme" else {})
        text = words.get(label, label) if axis.name in axis.choices[label] else label
        return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…"
    quantity = key_quantity(axis.name)
    if with_unit and math.isfinite(label):
        quantity = quantity.sized_for(abs(label))
    number = _number_text(label / quantity.factor) if quantity.unit or isinstance(label, float) else str(label)
    return f"{number} {quantity.unit}".rstrip() if with_unit else number


def wrapped(text: str, characters: int) -> str:
    """The text in lines of at most so many characters, and with no `$` that starts a formula."""
    return "\n".join(map(literal, textwrap.wrap(text, characters, break_on_hyphens=False)))


@dataclass(frozen=True)
class AxisPositions:
    """The position `x` of each value of an axis. `joined` has the indices of the numbers, from left to right.

    Nothing lies between two names, or between a number and ∞, so no line joins the others.
    """

    x: Floats
    joined: list[int]

    @property
    def apart(self) -> list[int]:
        return sorted(set(range(len(self.x))) - set(self.joined))


def lay_out(panel: Axes, axis: Axis, scale: Scale) -> AxisPositions:
    """Gives `panel` its horizontal axis. Values such as ∞ stand to the right of the numbers."""
    labels, numbers = list(axis.choices), axis.numbers
    quantity = key_quantity(axis.name).sized_for(max(map(abs, numbers), default=0))
    panel.set_xlabel(wrapped(quantity.label, _LABEL_CHARACTERS), fontsize=9)
    if not numbers:
        _name_ticks(panel, [value_text(axis, label, with_unit=False) for label in labels])
        return AxisPositions(np.arange(len(labels), dtype=float), [])

    index_of = {label: index for index, label in enumerate(labels)}
    places = AxisPositions(np.empty(len(labels)), [index_of[number] for number in numbers])
    places.x[places.joined] = values = np.array(numbers) / quantity.factor
    is_log = scale == "log" or (scale == "auto" and not quantity.is_in_db and _reads_better_on_log(values))
    _number_ticks(panel, values, is_log)
    if places.apart:
        texts = [value_text(axis, labels[index], with_unit=False) for index in places.apart]
        places.x[places.apart] = _ticks_beyond(panel, texts)
    return places


def _reads_better_on_log(values: Floats) -> bool:
    """Whether the ascending values double each time, or span decades and would crowd a linear axis more."""
    positive = values[values > 0]
    if len(values) > 3 and values[0] > 0 and np.all(values[1:] >= 2 * values[:-1]):
        return True
    return spans_decades(values) and _least_gap(np.log(positive)) >= _least_gap(positive)


def _least_gap(places: Floats) -> float:
    """The smallest gap between neighbours, as a share of the whole axis."""
    return float(np.diff(places).min() / np.ptp(places))


def _number_ticks(panel: Axes, values: Floats, is_log: bool) -> None:
    if is_log:
        set_log_scale(panel, "x", values)
    else:
        margin = 0.05 * np.ptp(values) or 0.5 * abs(values[0]) or 1
        panel.set_xlim(values[0] - margin, values[-1] + margin)
        are_whole = bool(np.all(values == np.round(values)))
        panel.xaxis.set_major_locator(MaxNLocator(_MOST_TICKS, steps=[1, 2, 5, 10], integer=are_whole))
    # A tick at each value, where the texts then have room.
    texts = [_number_text(value) for value in values]
    needed_share = (max(map(len, texts)) + 1) / _LABEL_CHARACTERS
    if len(values) == 1 or (len(values) <= _MOST_TICKS and _least_gap(_along(panel, values)) >= needed_share):
        panel.set_xticks(values, texts)
        panel.set_xticks([], minor=True)


def _ticks_beyond(panel: Axes, texts: list[str]) -> Floats:
    """Lengthens the axis by a tick for each text, behind a dotted line, and returns their places."""
    left, right = panel.get_xlim()
    start, end = _along(panel, np.array([left, right]))
    steps = np.append(np.arange(len(texts)) + 0.5, len(texts))
    back: Any = panel.xaxis.get_transform().inverted()
    *places, new_right = back.transform(end + steps * (end - start) / 6)
    ticks = [tick for tick in panel.get_xticks() if left <= tick <= right]
    panel.set_xticks([*ticks, *places], [*map(_number_text, ticks), *map(literal, texts)])
    panel.set_xticks([], minor=True)
    panel.set_xlim(left, new_right)
    panel.axvline(right, color="0.6", linestyle=":", linewidth=0.8)
    return np.array(places)


def _name_ticks(panel: Axes, texts: list[str]) -> None:
    named = range(0, len(texts), math.ceil(len(texts) / _MOST_NAMES))
    is_crowded = len(named) * (max(map(len, texts)) + 1) > _LABEL_CHARACTERS
    slanted: dict[str, Any] = {"rotation": 30 if len(named) < 10 else 90, "ha": "right", "rotation_mode": "anchor"}
    panel.set_xticks(named, [wrapped(texts[index], 22) for index in named], **(slanted if is_crowded else {}))
    panel.set_xlim(-0.5, len(texts) - 0.5)


def _along(panel: Axes, values: Floats) -> Floats:
    """Where `values` lie on the horizontal axis, in a measure that is even on the page."""
    return np.asarray(panel.xaxis.get_transform().transform(values))


def _number_text(value: float) -> str:
    return f"{value:.10g}".replace("inf", "∞").replace("-", "−")
