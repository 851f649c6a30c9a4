"""From samples to the table of a sweep: means, their 95 % intervals, and whether to trust those."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cfemu.output.directions import DOWNLINK, UPLINK, Way
from cfemu.output.notes import cap_decides
from cfemu.sweeps.differences import differences
from cfemu.sweeps.panels import are_alike, changed_metrics, covering_all_axes, is_flat
from cfemu.sweeps.stages import pooled_name
from cfemu.sweeps.statistics import column_pieces, half_width, is_heavy_tailed, mean_of_known, pooled_percentile
from cfemu.sweeps.study import Study, describe, samples_column
from cfemu.sweeps.tasks import Samples
from cfemu.sweeps.ue_samples import by_round_and_ue
from cfemu.terminal import printable
from cfemu_cpu.instruments.summary import POOLED_PERCENT
from cfemu_shared.arrays import Bools

# Each metric that can make a broken network look whole, with a pair of metrics that then differ.
_CONNECTIVITY = "connectivity_avg", "working_connectivity_avg"
_TWINS = {
    "links": ("links", "working_links"),
    "unserved_ues": ("unserved_ues", "working_unserved_ues"),
    "connectivity_avg": _CONNECTIVITY,
    "connectivity_p5": _CONNECTIVITY,
    "jain": _CONNECTIVITY,
    "mse": ("mse", "mse_planned"),
}
_MEAN_ERRORS = ("mse", "mse_planned")


def tabulate(study: Study, samples: Sequence[Samples], scratch: Path | None = None) -> pd.DataFrame:
    """A row per point: its labels, its size, and each metric with `<metric>_ci95` and `<metric>_heavy_tail`.

    The arrays of the sampled columns follow, and last the differences from the baseline.
    """
    rows = []
    for point, drawn in zip(study.points, samples, strict=True):
        scenario, values = point.scenario, drawn["metrics"]
        row: dict[str, Any] = {**point.labels, "drops": scenario.rounds}
        row["repeats"] = len(values) if scenario.mobility else 1
        for piece in column_pieces(values):
            statistics = (of(values[:, piece]) for of in (mean_of_known, half_width, is_heavy_tailed))
            for name, mean, width, heavy in zip(study.columns[piece], *statistics, strict=True):
                row |= {name: mean, f"{name}_ci95": width, f"{name}_heavy_tail": heavy}
        for name, column in study.pooled.items():
            row[name], row[f"{name}_ci95"] = pooled_percentile(drawn[column], POOLED_PERCENT, scratch)
        rows.append(row | {samples_column(name): by_round_and_ue(drawn[name], point) for name in study.sampled})
    table = pd.DataFrame(rows)
    return table.join(differences(study, samples, scratch)) if study.baseline else table


def heavy_tails(table: pd.DataFrame, metric: str) -> list[bool]:
    """For each row, whether a few samples carry its mean. A percentile has no such column."""
    return list(table.get(f"{metric}_heavy_tail", [False] * len(table)))


def heavy_tail_text(study: Study, metric: str, median: str = "mse_median") -> str:
    samples = "runs" if all(point.scenario.mobility for point in study.points) else "drops"
    advice = f"see {median}" if metric in _MEAN_ERRORS else f"take more {samples}"
    return f"a few {samples} carry the mean: {advice}"


def heavy_tail_notes(study: Study, table: pd.DataFrame) -> list[str]:
    return [
        f"{metric} is heavy-tailed at {count} of {len(table)} points, where its interval cannot be trusted and "
        + heavy_tail_text(study, metric)
        for metric in shown_metrics(study, table)
        if (count := sum(heavy_tails(table, metric)))
    ]


def capped_points(table: pd.DataFrame, way: Way) -> int:
    """The number of points at which the constellation limits the throughput of this direction."""
    return sum(cap_decides(point, way) for point in table.to_dict("records"))


def plotted_metrics(study: Study, table: pd.DataFrame) -> list[str]:
    """The metrics to plot: the chosen ones, or else those that the grid changes."""
    return _with_companions(study.options.metrics or changed_metrics(study, table), table)


def shown_metrics(study: Study, table: pd.DataFrame) -> list[str]:
    """The metrics to print. The first ones stay the same from one sweep to the next."""
    if study.options.metrics:
        return _with_companions(study.options.metrics, table)
    changing = [name for name in study.training_metrics if not (study.power_metrics or is_flat(name, study, table))]
    usual = [*study.shown, *study.results, *map(pooled_name, study.sampled), *changing]
    return _with_companions(covering_all_axes(usual, study, table), table)


def _with_companions(metrics: Sequence[str], table: pd.DataFrame) -> list[str]:
    """The metrics, each followed by any without which it would mislead."""
    shown = []
    for metric in metrics:
        shown.append(metric)
        twins = _TWINS.get(metric)
        if twins and not are_alike(table, *twins):
            shown += twins
        if metric in _MEAN_ERRORS and any(heavy_tails(table, metric)):
            shown.append("mse_median")
        for way in (UPLINK, DOWNLINK):
            if metric == way.name("throughput_mbps") and capped_points(table, way):
                shown.append(way.name("shannon_mbps"))
    return list(dict.fromkeys(shown))


def as_text(study: Study, table: pd.DataFrame, most_rows: int, most_characters: float = math.inf) -> str:
    """The labels and the shown metrics, aligned for a terminal. The differences from a baseline stand below."""

    def text_of(rows: list[int], heavy: dict[str, Bools], sign: str = "") -> str:
        """Some rows of the columns that `heavy` names. It tells for each row of the table whether to mark it."""
        shown, cells = rows[:most_rows], {}
        labels = {printable(axis.name): list(map(printable, table[axis.name][shown])) for axis in study.axes}
        for name, marks in heavy.items():
            means, widths = table[name], table[f"{name}_ci95"]
            cells[name] = [interval_text(means[row], widths[row], sign) + " *" * int(marks[row]) for row in shown]
        more = f"\nand {len(rows) - most_rows} more rows" if len(rows) > most_rows else ""
        return _in_blocks(labels, cells, most_characters) + more

    heavy = {name: np.array(heavy_tails(table, name)) for name in shown_metrics(study, table)}
    lines = [text_of(list(range(len(table))), heavy)]
    if study.baseline:
        compared = [point for point, partner in enumerate(study.partners) if point != partner]
        heavy = {f"{name}_diff": marks | marks[study.partners] for name, marks in heavy.items()}
        lines += ["", printable(f"Paired differences from {describe(study.baseline)}:"), text_of(compared, heavy, "+")]
    return "\n".join([*lines, *(f"* {note}." for note in heavy_tail_notes(study, table))])


def _in_blocks(labels: dict[str, list[str]], cells: dict[str, list[str]], most_characters: float) -> str:
    """Aligned columns. Those that do not fit into a line go on in a block below, which repeats the labels."""

    def aligned(columns: dict[str, list[str]]) -> str:
        return pd.DataFrame(labels | columns).to_string(index=False)

    blocks: list[dict[str, list[str]]] = []
    for name, texts in cells.items():
        if not blocks or aligned(blocks[-1] | {name: texts}).index("\n") > most_characters:
            blocks.append({})
        blocks[-1][name] = texts
    return "\n\n".join(map(aligned, blocks))


def interval_text(mean: float, width: float, sign: str = "") -> str:
    """A mean with its interval, such as "8.104 ± 0.012". With the `sign` "+", a positive one shows it."""
    if np.isnan(mean):
        return "none"
    digits = (sign if mean else "") + (",.0f" if abs(mean) >= 1000 else ".4g")
    if np.isnan(width):
        return f"{mean:{digits}}"
    # Rounding leaves a constant metric with an interval of 1e-16 or so.
    width = 0 if width < 1e-12 * abs(mean) else width
    return f"{mean:{digits}} ± {width:{',.0f' if width >= 10 else '.2g'}}"
