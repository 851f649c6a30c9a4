"""The plot of a sweep: a panel per metric, one axis of the grid across, and a line per setting of the others."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfemu.output.figures import COLOURS, MARKERS, literal, new_figure
from cfemu.sweeps.grid import Axis
from cfemu.sweeps.study import Study
from cfemu.sweeps.table import heavy_tail_text, heavy_tails, shown_metrics
from cfemu_shared.files.settings import dotted_key

_DASHES = ("-", "--", ":", "-.")
_MOST_LINES = len(COLOURS) * len(_DASHES)
_LONGEST_TEXT = 60


def draw(study: Study, table: pd.DataFrame) -> Figure:
    metrics, across = shown_metrics(study, table), _across(study)
    others = [axis.name for axis in study.axes if axis is not across and len(axis.choices) > 1]
    lines: dict[str, list[int]] = {}
    for row, point in enumerate(study.points):
        lines.setdefault(", ".join(str(point.labels[name]) for name in others), []).append(row)

    columns = 2 if len(metrics) == 4 else min(len(metrics), 3)
    figure, panels = new_figure(math.ceil(len(metrics) / columns), columns)
    for panel in panels[len(metrics) :]:
        panel.remove()
    for panel, metric in zip(panels, metrics, strict=False):
        for index, rows in enumerate(list(lines.values())[:_MOST_LINES]):
            _draw_line(panel, across, table.iloc[rows], metric, index)
        _label(panel, across, metric, table[metric])
        if any(heavy_tails(table, metric)):
            panel.set_title(f"Where ringed, {heavy_tail_text(study, metric)}", fontsize=8, loc="left")
    if others:
        names = [_text(name) for name in lines][:_MOST_LINES]
        title = _text(", ".join(others))
        title += f" (the first {_MOST_LINES} of {len(lines)})" if len(lines) > _MOST_LINES else ""
        per_row = max(1, min(len(names), 55 * columns // (max(map(len, names)) + 8)))
        figure.set_figheight(figure.get_figheight() + 0.3 + 0.22 * math.ceil(len(names) / per_row))
        handles: list[Any] = panels[0].containers
        figure.legend(handles, names, title=title, loc="outside lower center", ncols=per_row, frameon=False)
    return figure


def _across(study: Study) -> Axis:
    """The chosen axis, or else the numeric one with the most values."""
    if study.options.x is not None:
        return next(axis for axis in study.axes if axis.name == dotted_key(study.options.x))
    return max(study.axes, key=lambda axis: (axis.numeric and len(axis.choices) > 1, len(axis.choices)))


def _draw_line(panel: Axes, across: Axis, rows: pd.DataFrame, metric: str, index: int) -> None:
    x = np.array(list(across.choices), dtype=float) if across.numeric else np.arange(len(across.choices))
    order = np.argsort(x)
    style: dict[str, Any] = {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        # Nothing lies between two categories, so no line joins them.
        "linestyle": _DASHES[index // len(COLOURS)] if across.numeric else "none",
    }
    mean, width = (rows[name].to_numpy()[order] for name in (metric, f"{metric}_ci95"))
    panel.errorbar(x[order], mean, np.nan_to_num(width), markersize=4, linewidth=1.3, capsize=2, **style)
    heavy = np.array(heavy_tails(rows, metric))[order]
    if heavy.any():
        panel.plot(x[order][heavy], mean[heavy], "o", markersize=11, fillstyle="none", color=style["color"], mew=0.8)


def _label(panel: Axes, across: Axis, metric: str, means: "pd.Series[float]") -> None:
    panel.set(xlabel=_text(across.name), ylabel=metric)
    if means.min() > 0 and means.max() > 50 * means.min():
        panel.set_yscale("log")
    texts = [_text(str(label)) for label in across.choices]
    if not across.numeric:
        slanted: dict[str, Any] = {"rotation": 25, "ha": "right"} if sum(map(len, texts)) > 40 else {}
        panel.set_xticks(range(len(texts)), texts, **slanted)
        panel.set_xlim(-0.5, len(texts) - 0.5)
        return
    values = sorted(map(float, across.choices))
    if len(values) > 3 and values[0] > 0 and all(high >= 2 * low for low, high in pairwise(values)):
        panel.set_xscale("log")
        panel.set_xticks(values, [f"{value:g}" for value in values])
        panel.set_xticks([], minor=True)


def _text(text: str) -> str:
    return literal(text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…")
