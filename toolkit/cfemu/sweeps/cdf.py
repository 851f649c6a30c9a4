"""The CDFs of the UEs' values in a sweep: a panel per sampled column, and a line per point."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cfemu.output.directions import DOWNLINK
from cfemu.output.figures import write_across
from cfemu.output.labels import ue_quantity
from cfemu.sweeps.plot import Line, add_legend, lines_of, new_panels
from cfemu.sweeps.pool import Pool
from cfemu.sweeps.stages import pooled_name
from cfemu.sweeps.study import Study, samples_column
from cfemu_cpu.instruments.summary import POOLED_PERCENT

# A panel is 700 dots wide and less high, so more steps would not show.
_MOST_STEPS = 1000
_MOST_VALUES_A_COLUMN = 8
_MOST_VALUES = 2 * _MOST_VALUES_A_COLUMN
# The axis ends a little beyond this percentile, so that a few lucky UEs do not squeeze the curves.
_LAST_PERCENT, _MARGIN = 99.5, 0.05
_LOWER_IS_BETTER = ("ber", "evm", "tx_power_mw")


def draw_cdfs(study: Study, table: pd.DataFrame, scratch: Path | None = None) -> Figure:
    axes = [axis for axis in study.axes if len(axis.choices) > 1] or study.axes
    lines = lines_of(study, axes)
    figure, panels, spare = new_panels(len(study.sampled))
    for panel, name in zip(panels, study.sampled, strict=True):
        _draw_panel(panel, table, name, lines, scratch)
    add_legend(figure, spare, axes, lines)
    return figure


def _draw_panel(panel: Axes, table: pd.DataFrame, name: str, lines: list[Line], scratch: Path | None) -> None:
    quantity = ue_quantity(name, beside_downlink=pooled_name(DOWNLINK.name(name)) in table)
    panel.set_xlabel(quantity.label, fontsize=9)
    panel.set_ylabel("CDF", fontsize=9)
    panel.set_ylim(0, 1)
    marks: list[tuple[float, dict[str, Any]]] = []
    ends: list[float] = []
    for line in lines:
        (row,) = line.rows
        values = table[samples_column(name)][row]
        if pool := Pool(values.reshape(len(values), -1), scratch):
            levels, shares = pool.steps(_MOST_STEPS)
            curve: dict[str, Any] = line.style | {"marker": "none", "drawstyle": "steps-post"}
            panel.plot(np.append(levels[0], levels), np.append(0, shares), **curve)
            marks.append((table[pooled_name(name)][row], line.style))
            ends += [levels[0], pool.percentile(_LAST_PERCENT)]
    if not marks:
        write_across(panel, "No point has a value")
        return
    low, high = min(ends) if quantity.is_in_db else 0, max(ends)
    margin = _MARGIN * (high - low or 1)
    panel.set_xlim(low - margin / 2, high + margin)
    _mark_percentiles(panel, marks, is_likely=name.removeprefix("downlink_") not in _LOWER_IS_BETTER)


def _mark_percentiles(panel: Axes, marks: list[tuple[float, dict[str, Any]]], is_likely: bool) -> None:
    """Marks where each curve crosses 5 %, and lists these values where a CDF leaves room, at the lower right."""
    share = POOLED_PERCENT / 100
    panel.axhline(share, color="0.5", linewidth=0.6, zorder=1)
    for value, style in marks:
        mark: dict[str, Any] = style | {"linestyle": "none", "markersize": 5.5, "zorder": 3}
        panel.plot([value], [share], **mark)
    if len(marks) > _MOST_VALUES:
        return
    panel.legend(
        [Line2D([], [], **style) for _, style in marks],
        [f"{value:#.3g}".rstrip(".").replace("-", "−") if value else "0" for value, _ in marks],
        title=f"{100 - POOLED_PERCENT} %-likely" if is_likely else f"{POOLED_PERCENT}th percentile",
        loc="lower right",
        bbox_to_anchor=(1, share),
        ncols=math.ceil(len(marks) / _MOST_VALUES_A_COLUMN),
        fontsize=8,
        title_fontsize=8,
        handlelength=2.6,
        labelspacing=0.25,
        columnspacing=1,
        edgecolor="none",
    )
