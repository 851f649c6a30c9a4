"""Throughput against the fronthaul's delay and jitter, at the edge of the CPU's window.

python examples/studies/data_delay.py --out out/data-delay
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from data_common import (
    KEPT_PERCENT,
    Settings,
    crossing,
    crossing_interval,
    measure,
    network,
    on_drops,
    parser_of,
    publish,
    summarise,
)
from plotting import line_look, page_wide

import cfemu

WINDOW_MS = 0.5
SPLITS = ["7.2", "local"]
CURVE = ["split", "jitter_ms"]
# The shares of the jitter's range that lie past the window. They are dense where 95 % is lost.
OVERHANGS = [0, 0.03, 0.05, 0.07, 0.1, 0.25, 0.5, 0.75, 1]
JUST_LATE_MS = 0.001


def delays_ms(jitter_ms: float) -> list[float]:
    """From the longest delay at which no packet is late, to the shortest at which all are."""
    if not jitter_ms:
        return [WINDOW_MS, WINDOW_MS + JUST_LATE_MS]
    return [round(WINDOW_MS - (1 - overhang) * jitter_ms, 6) for overhang in OVERHANGS]


def settings_of(run: Any) -> Settings:
    link = {"fronthaul.delay_ms": run.delay_ms, "fronthaul.jitter_ms": run.jitter_ms}
    return {"data.split": run.split, "data.window_ms": WINDOW_MS, **link}


def sweep(base: cfemu.Scenario, jitters_ms: list[float], drops: int) -> pd.DataFrame:
    """A row for each split, jitter and delay. The link with neither is the reference."""
    links = {(0.0, 0.0), *((jitter_ms, delay_ms) for jitter_ms in jitters_ms for delay_ms in delays_ms(jitter_ms))}
    axes = [*CURVE, "delay_ms"]
    points = pd.DataFrame([(split, *link) for split in SPLITS for link in sorted(links)], columns=axes)
    runs = measure(base, on_drops(points, drops), settings_of)
    reference_mbps = runs.query("jitter_ms == 0 and delay_ms == 0").set_index(["split", "seed"])["throughput_mbps"]
    return summarise(runs.join(reference_mbps.rename("reference_mbps"), on=["split", "seed"]), axes)


def longest_delay(curve: pd.DataFrame) -> pd.Series:
    """That keeps 95 %, by interpolation, and the share of the packets that are then late."""
    falling = curve.sort_values("delay_ms", ascending=False)
    if not curve["late_percent"].between(0, 100, inclusive="neither").any():
        # Without jitter the curve is a step, and there is nothing to interpolate.
        falling = falling[falling["late_percent"] == 0]
    to_ms, from_ms = crossing_interval(falling, "delay_ms")
    return pd.Series(
        {
            "longest_ms": crossing(falling["delay_ms"], falling["percent"]),
            "longest_from_ms": from_ms,
            "longest_to_ms": to_ms,
            "late_percent": crossing(falling["late_percent"], falling["percent"]),
        }
    )


def plot(points: pd.DataFrame) -> plt.Figure:
    figure, (by_delay, by_late) = page_wide(1, 3.6, sharey=True)
    jitters_ms = list(points["jitter_ms"].unique())
    for (split, jitter_ms), curve in points.groupby(CURVE, sort=False):
        look = {"yerr": curve["percent_ci95"], **line_look(jitters_ms.index(jitter_ms), dashed=split == "local")}
        by_delay.errorbar(curve["delay_ms"], curve["percent"], label=f"Split {split}, jitter {jitter_ms:g} ms", **look)
        if jitter_ms:
            by_late.errorbar(curve["late_percent"], curve["percent"], **look)
    by_late.plot([0, 100], [100, 0], ":", color="grey", label="In proportion to the packets")
    by_delay.set(
        xlabel=f"Fronthaul delay (ms), with a window of {WINDOW_MS} ms", ylabel="Throughput (% of an ideal link)"
    )
    by_late.set(xlabel="Late packets (%)")
    for panel in (by_delay, by_late):
        panel.axhline(KEPT_PERCENT, color="black", linestyle="-.", linewidth=0.6)
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def main(drops: int, aps: int, ues: int, jitters_ms: list[float], out: Path) -> None:
    points = sweep(network(aps, ues), [0.0, *jitters_ms], drops)
    summary = points.set_index(CURVE).groupby(CURVE, sort=False).apply(longest_delay).reset_index()
    publish(out, "data_delay", plot(points), points, summary)


if __name__ == "__main__":
    parser = parser_of(__doc__, "data-delay", drops=8)
    parser.add_argument("--jitters-ms", type=float, nargs="+", default=[0.05, 0.2, 0.4], help="beside 0; up to 0.5")
    arguments = parser.parse_args()
    if not all(0 < jitter_ms <= WINDOW_MS for jitter_ms in arguments.jitters_ms):
        parser.error(f"a jitter must be above 0, and at most the window of {WINDOW_MS} ms")
    main(**vars(arguments))
