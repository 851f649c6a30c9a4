"""The plot of a sweep: a panel per metric, one axis of the grid across, and a line per setting of the others."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cfemu.output.directions import DOWNLINK
from cfemu.output.figures import COLOURS, DASHES, MARKERS, new_figure, write_across
from cfemu.output.labels import AxisQuantity, key_quantity, metric_quantity
from cfemu.output.scales import set_log_scale, spans_decades, without_rounding
from cfemu.sweeps.grid import Axis
from cfemu.sweeps.panels import is_flat
from cfemu.sweeps.study import Study
from cfemu.sweeps.table import heavy_tail_text, heavy_tails, plotted_metrics
from cfemu.sweeps.ticks import AxisPositions, lay_out, value_text, wrapped
from cfemu_shared.arrays import Bools, Floats

# One panel is as wide as the column of a journal and two are as wide as its page, so the text needs no shrinking.
_PANEL_INCHES = (3.5, 2.6)
# The numbers of colours and of dashes have no common factor, so counting through both gives each pair once.
_DASHES = DASHES[:4]
_FILLS = ("full", "none", "left", "bottom")
_MOST_LINES = len(COLOURS) * len(_DASHES)
_MOST_MARKERS = 25
_Y_LABEL_CHARACTERS = 28
_NOTE_CHARACTERS = 46
# In the legend's font: the characters below one panel, those that a line's sample takes, and a row's height.
_LEGEND_CHARACTERS, _SAMPLE_CHARACTERS, _ROW_INCHES = 52, 9, 0.18
_MOST_ROWS_IN_A_PANEL = 11


@dataclass(frozen=True)
class Line:
    """One line of a panel. `rows` are those of the table, in the order of the horizontal axis's values."""

    name: str
    rows: list[int]
    style: dict[str, Any]


def draw(study: Study, table: pd.DataFrame) -> Figure:
    metrics, (others, lines) = plotted_metrics(study, table), _lines_across(study)
    figure, panels, spare = new_panels(len(metrics))
    for panel, metric in zip(panels, metrics, strict=True):
        _draw_panel(panel, study, table, metric, lines)
    if others:
        add_legend(figure, spare, others, lines)
    if len(table) > 1 and not study.options.metrics and all(is_flat(name, study, table) for name in metrics):
        figure.suptitle("No metric changes by more than the noise of the drops", fontsize=9)
    return figure


def new_panels(count: int) -> tuple[Figure, list[Axes], Axes | None]:
    """A figure with `count` panels, two abreast, and the blank one that an odd count leaves over."""
    columns = min(count, 2)
    figure, panels = new_figure(math.ceil(count / columns), columns, panel_inches=_PANEL_INCHES)
    figure.set_layout_engine("constrained", wspace=0.05, hspace=0.04)
    spare = panels[-1] if len(panels) > count else None
    if spare:
        spare.set_axis_off()
    return figure, panels[:count], spare


def lines_of(study: Study, axes: list[Axis]) -> list[Line]:
    """A line for each combination of the values of `axes`, as far as the styles reach."""
    rows: dict[tuple[Any, ...], list[int]] = {}
    for row, point in enumerate(study.points):
        rows.setdefault(tuple(point.labels[axis.name] for axis in axes), []).append(row)
    looks = _looks([len(axis.choices) for axis in axes])
    return [
        Line("; ".join(map(value_text, axes, labels)), rows[labels], _style(colour, dash))
        for labels, (colour, dash) in zip(rows, looks, strict=False)
    ]


def _lines_across(study: Study) -> tuple[list[Axis], list[Line]]:
    """The axes that are not the horizontal one, and their lines. Nothing joins two names."""
    others = [axis for axis in study.axes if axis is not study.across and len(axis.choices) > 1]
    unjoined = {} if study.across.numbers else {"linestyle": "none"}
    return others, [replace(line, style=line.style | unjoined) for line in lines_of(study, others)]


def _looks(sizes: list[int]) -> list[tuple[int, int]]:
    """A colour and a dash for each line that is drawn. Of two axes, each gets one of them where they suffice."""
    if len(sizes) == 2 and min(sizes) <= len(_DASHES) and max(sizes) <= len(COLOURS):
        pairs = itertools.product(range(sizes[0]), range(sizes[1]))
        return [(first, second) if sizes[0] >= sizes[1] else (second, first) for first, second in pairs]
    return [(index % len(COLOURS), index % len(_DASHES)) for index in range(_MOST_LINES)]


def _style(colour: int, dash: int) -> dict[str, Any]:
    """The style of a line. The marker goes with the colour and its fill with the dash, so all differ in grey."""
    marker = {"marker": MARKERS[colour], "markersize": 5.5 if dash else 3.5, "markeredgewidth": 0.9}
    line = {"color": COLOURS[colour], "linestyle": _DASHES[dash], "linewidth": 1.2}
    return marker | line | {"fillstyle": _FILLS[dash]}


def _draw_panel(panel: Axes, study: Study, table: pd.DataFrame, metric: str, lines: list[Line]) -> None:
    places = lay_out(panel, study.across, study.options.x_scale)
    rows = np.array([line.rows for line in lines])
    quantity = metric_quantity(metric).sized_for(table[metric].abs().max())
    # Beside a downlink, the uplink's figures say whose they are. The reports serve both.
    if DOWNLINK.name(metric) in table and metric != "reports_missing":
        quantity = replace(quantity, words=f"{quantity.words}, uplink")
    means, widths = (table[name].to_numpy(float)[rows] / quantity.factor for name in (metric, f"{metric}_ci95"))
    widths, heavy = np.nan_to_num(widths), np.array(heavy_tails(table, metric))[rows]
    for index, line in enumerate(lines):
        # Side by side over a name, so that no marker hides another.
        shift = 0 if places.joined else 0.5 * ((index + 0.5) / len(lines) - 0.5)
        _draw_line(panel, replace(places, x=places.x + shift), means[index], widths[index], heavy[index], line.style)
    panel.set_ylabel(_y_label(quantity), fontsize=9)
    if heavy.any():
        note = f"Where ringed, {heavy_tail_text(study, metric, median='the median')}"
        panel.set_title(wrapped(note, _NOTE_CHARACTERS), fontsize=8, loc="left")

    scale, sizes = study.options.y_scale, without_rounding(means)
    if np.isnan(means).all():
        write_across(panel, "No point has a value")
    elif scale == "log" or (scale == "auto" and not quantity.is_in_db and spans_decades(sizes)):
        set_log_scale(panel, "y", sizes, also_shown=[means - widths, means + widths])
    elif not quantity.is_in_db:
        _limit_linear_y(panel, from_zero=is_flat(metric, study, table))


def _draw_line(
    panel: Axes, places: AxisPositions, means: Floats, widths: Floats, heavy: Bools, style: dict[str, Any]
) -> None:
    joined = {"markevery": math.ceil(len(places.joined) / _MOST_MARKERS)}
    for points, own in ((places.joined, joined), (places.apart, {"linestyle": "none"})):
        if points:
            panel.errorbar(places.x[points], means[points], widths[points], elinewidth=0.8, **style | own)
    if heavy.any():
        panel.plot(places.x[heavy], means[heavy], "o", markersize=11, fillstyle="none", color=style["color"], mew=0.6)


def _y_label(quantity: AxisQuantity) -> str:
    """The wrapped label of the y axis. The unit is never split between two lines."""
    if quantity.unit and len(quantity.label) > _Y_LABEL_CHARACTERS >= len(quantity.words):
        return f"{quantity.words}\n({quantity.unit})"
    return wrapped(quantity.label, _Y_LABEL_CHARACTERS)


def _limit_linear_y(panel: Axes, from_zero: bool) -> None:
    """Keeps the y axis from going far below 0. A flat metric is drawn from 0, so that noise is no trend."""
    low, high = panel.dataLim.intervaly
    if from_zero or low < 0:
        top = 1.1 * high or 1
        panel.set_ylim(-0.04 * top, top)
    panel.ticklabel_format(axis="y", useOffset=False)


def add_legend(figure: Figure, spare: Axes | None, others: list[Axis], lines: list[Line]) -> None:
    """Puts the legend in the place of a missing panel if it fits there, and else below the panels."""
    title = "; ".join(key_quantity(axis.name).words for axis in others)
    if (count := math.prod(len(axis.choices) for axis in others)) > len(lines):
        title += f" (the first {len(lines)} of {count})"
    title = wrapped(title, _LEGEND_CHARACTERS)
    names = [wrapped(line.name, _LEGEND_CHARACTERS - _SAMPLE_CHARACTERS) for line in lines]
    samples = [Line2D([], [], **line.style) for line in lines]
    text_rows = sum(name.count("\n") + 1 for name in names)
    look: dict[str, Any] = {"title": title, "frameon": False, "fontsize": 8, "title_fontsize": 8, "handlelength": 3}
    if spare and text_rows <= _MOST_ROWS_IN_A_PANEL:
        spare.legend(samples, names, loc="center", **look).set_in_layout(False)
        return
    columns = min(len(figure.axes), 2)
    widest = max(len(row) for name in names for row in name.split("\n")) + _SAMPLE_CHARACTERS
    most_per_row = max(1, _LEGEND_CHARACTERS * columns // widest)
    per_row = math.ceil(len(names) / math.ceil(len(names) / most_per_row))
    rows = math.ceil(text_rows / per_row) + title.count("\n") + 1
    figure.set_figheight(figure.get_figheight() + _ROW_INCHES * (rows + 1))
    figure.legend(samples, names, loc="outside lower center", ncols=per_row, columnspacing=1.2, **look)
