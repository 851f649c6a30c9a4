"""Throughput against the rate of an AP's fronthaul, for each split and width, and the least rate that keeps 95 %.

python examples/studies/data_rate.py --out out/data-rate
"""

import math
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from data_common import (
    KEPT_PERCENT,
    Settings,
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

SPLITS = ["8", "7.2", "taps", "local"]
FLOAT_BITS = 32
CURVE = ["split", "bits"]
# A step is a rate in whole percent of what the mean AP offers, which is also the resolution of the search.
FIRST_STEPS = [50, 75, 90, 100]
STEP_UP = 25


def settings_of(run: Any) -> Settings:
    quantiser = {} if run.bits == FLOAT_BITS else {"data.quantiser": "uniform", "data.bits": run.bits}
    link = {} if math.isinf(run.rate_mbps) else {"fronthaul.rate_mbps": run.rate_mbps}
    return {"data.split": run.split, **quantiser, **link}


def next_steps(curve: pd.DataFrame) -> list[int]:
    """What a curve still lacks. Its rows ascend in rate, and the last is the unlimited link."""
    limited, unlimited = curve.iloc[:-1], curve.iloc[-1]
    if limited.empty:
        return FIRST_STEPS
    steps, highest = [], limited.iloc[-1]
    # A busy AP of the local split offers more than the mean, and a report can hold up a slow link.
    if highest["late_percent"] or highest["unused_percent"]:
        steps.append(int(highest["step"]) + STEP_UP)
    enough = limited.loc[limited["percent"] >= KEPT_PERCENT, "step"]
    if unlimited["percent"] >= KEPT_PERCENT and len(enough):
        high = int(enough.min())
        low = int(max(limited.loc[limited["step"] < high, "step"], default=0))
        if high - low > 1:
            steps.append((low + high) // 2)
    return steps


def search(base: cfemu.Scenario, widths: list[int], drops: int) -> pd.DataFrame:
    """A row for each split, width and rate. All curves take their next step in one sweep."""
    curves = pd.MultiIndex.from_product([SPLITS, [*widths, FLOAT_BITS]], names=CURVE).to_frame(index=False)
    runs = measure(base, on_drops(curves.assign(step=math.inf, rate_mbps=math.inf), drops), settings_of)
    reference_mbps = runs[runs["bits"] == FLOAT_BITS].set_index(["split", "seed"])["throughput_mbps"]
    # An AP that serves nobody sends nothing.
    sending_aps = runs["packets"] / base.data.symbols
    offered_mbps = runs.assign(mbps=runs["data_offered_bps"] / sending_aps / 1e6).groupby(CURVE)["mbps"].mean()
    while True:
        paired = runs.join(reference_mbps.rename("reference_mbps"), on=["split", "seed"])
        points = summarise(paired, [*CURVE, "step"]).join(offered_mbps.rename("offered_mbps"), on=CURVE)
        points = curves.merge(points.sort_values("step"))
        wanted = [
            # Upwards, so that rounding cannot leave the step of 100 below the offered rate.
            (split, bits, step, math.ceil(offered_mbps[split, bits] * step * 10) / 1000)
            for (split, bits), curve in points[points["bits"] != FLOAT_BITS].groupby(CURVE)
            for step in next_steps(curve)
        ]
        if not wanted:
            return points
        more = on_drops(pd.DataFrame(wanted, columns=[*CURVE, "step", "rate_mbps"]), drops)
        runs = pd.concat([runs, measure(base, more, settings_of)], ignore_index=True)


def least_rate(curve: pd.DataFrame) -> pd.Series:
    """The figures of the unlimited link, and the least measured rate that keeps 95 %, if any."""
    limited, unlimited = curve.iloc[:-1], curve.iloc[-1]
    least_mbps = limited.loc[limited["percent"] >= KEPT_PERCENT, "rate_mbps"].min()
    from_mbps, to_mbps = crossing_interval(limited, "rate_mbps")
    figures = unlimited[["offered_mbps", "throughput_mbps", "throughput_mbps_ci95", "percent", "percent_ci95"]]
    return pd.Series({**figures, "least_mbps": least_mbps, "least_from_mbps": from_mbps, "least_to_mbps": to_mbps})


def plot(points: pd.DataFrame, summary: pd.DataFrame) -> plt.Figure:
    figure, panels = page_wide(2, 5.8, sharey=True)
    least_mbps = summary.set_index(CURVE)["least_mbps"]
    for panel, split in zip(panels.flat, SPLITS, strict=True):
        shown = points[(points["split"] == split) & (points["step"] < math.inf)]
        reference_mbps, right_mbps = shown["reference_mbps"].iloc[0], 1.05 * shown["rate_mbps"].max()
        for index, (bits, curve) in enumerate(shown.groupby("bits")):
            rate_mbps, throughput_mbps = curve["rate_mbps"], curve["throughput_mbps"]
            bars_mbps = curve["percent_ci95"] / 100 * reference_mbps
            line, *_ = panel.errorbar(rate_mbps, throughput_mbps, bars_mbps, label=f"{bits} bits", **line_look(index))
            # From the last point on, every packet is used.
            panel.hlines(throughput_mbps.iloc[-1], rate_mbps.iloc[-1], right_mbps, line.get_color(), ":")
            least = curve[rate_mbps == least_mbps[split, bits]]
            panel.plot(least["rate_mbps"], least["throughput_mbps"], "ko", fillstyle="none", markersize=9)
        kept_mbps = reference_mbps * KEPT_PERCENT / 100
        panel.axhline(kept_mbps, color="black", linestyle="--", linewidth=0.8, label="95 % of the split, unquantised")
        panel.set(title=f"Split {split}", xlabel="Rate of each AP's link (Mbit/s)", xlim=(0, right_mbps))
    for panel in panels[:, 0]:
        panel.set(ylabel="Throughput of all UEs (Mbit/s)", ylim=(0, None))
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside lower center", ncols=4, title="A ring marks the least rate that keeps 95 %"
    )
    return figure


def main(drops: int, aps: int, ues: int, widths: list[int], out: Path) -> None:
    points = search(network(aps, ues), sorted(set(widths)), drops)
    summary = points.set_index(CURVE).groupby(CURVE, sort=False).apply(least_rate).reset_index()
    publish(out, "data_rate", plot(points, summary), points, summary)


if __name__ == "__main__":
    parser = parser_of(__doc__, "data-rate", drops=6)
    parser.add_argument("--widths", type=int, nargs="+", default=[2, 3, 4, 5, 6, 8], help="bits of a real value")
    main(**vars(parser.parse_args()))
