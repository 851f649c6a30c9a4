"""From samples to the table of a sweep: means and their 95 % intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cfemu.sweeps.plan import Plan
from cfemu.sweeps.tasks import mean_of_known
from cfemu.terminal import printable
from shared.arrays import Floats


def half_width(samples: Floats) -> Floats:
    """Of Student's 95 % interval for the mean over the first axis. NaN with fewer than two known samples."""
    count = np.sum(~np.isnan(samples), axis=0)
    squares = np.nansum((samples - mean_of_known(samples)) ** 2, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(stdtrit(count - 1, 0.975) * np.sqrt(squares / (count * (count - 1))))


def tabulate(plan: Plan, samples: Sequence[Floats]) -> pd.DataFrame:
    """A row per point: its labels, its size, and each metric with `<metric>_ci95`."""
    rows = []
    for point, values in zip(plan.points, samples, strict=True):
        scenario = point.scenario
        row: dict[str, Any] = {**point.labels, "drops": scenario.rounds}
        row["repeats"] = len(values) if scenario.mobility else 1
        for name, mean, width in zip(plan.columns, mean_of_known(values), half_width(values), strict=True):
            row |= {name: mean, f"{name}_ci95": width}
        rows.append(row)
    return pd.DataFrame(rows)


def as_text(plan: Plan, table: pd.DataFrame) -> str:
    """The labels and the shown metrics, aligned for a terminal."""
    cells = {axis.name: [printable(label) for label in table[axis.name]] for axis in plan.axes}
    for name in plan.shown:
        cells[name] = list(map(interval_text, table[name], table[f"{name}_ci95"]))
    return pd.DataFrame(cells).rename(columns=printable).to_string(index=False)


def interval_text(mean: float, width: float) -> str:
    """Such as "8.104 ± 0.012"."""
    if np.isnan(mean):
        return "none"
    digits = ",.0f" if abs(mean) >= 1000 else ".4g"
    if np.isnan(width):
        return f"{mean:{digits}}"
    # Rounding leaves a constant metric with an interval of 1e-16 or so.
    width = 0 if width < 1e-12 * abs(mean) else width
    return f"{mean:{digits}} ± {width:{',.0f' if width >= 10 else '.2g'}}"
