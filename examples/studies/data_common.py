"""What the studies of the data plane share: the network, runs on common drops, and paired intervals."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from plotting import save
from scipy import stats

import cfemu

Settings = dict[str, Any]

BLOCK_SYMBOLS = 200
METRICS = ["throughput_mbps", "training_symbols"]


def parser_of(description: str | None, out: str, drops: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--drops", type=_at_least_two, default=drops)
    parser.add_argument("--aps", type=int, default=75)
    parser.add_argument("--ues", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("out") / out)
    return parser


def network(aps: int, ues: int) -> cfemu.Scenario:
    return cfemu.Scenario(
        preset="paper-fitted",
        network={"aps": aps, "ues": ues},
        radio={"powers": "absolute", "pilot_energy": "per-ue"},
        # 256-QAM caps hardly any UE here. With fewer symbols, too many UEs would escape a rare loss altogether.
        data={"modulation": "256qam", "symbols": 24},
    )


def on_drops(points: pd.DataFrame, drops: int) -> pd.DataFrame:
    """A row for each point and drop. A seed is a drop, so all points meet the same ones."""
    return points.merge(pd.DataFrame({"seed": range(1, drops + 1)}), how="cross")


def measure(base: cfemu.Scenario, runs: pd.DataFrame, settings_of: Callable[[Any], Settings]) -> pd.DataFrame:
    """Adds the metrics to each row of `runs`. A sweep over drops would give only means, which cannot be paired."""
    print(f"{len(runs)} rounds ...", file=sys.stderr, flush=True)
    axis = [{"label": f"run {i}", "seed": run.seed, **settings_of(run)} for i, run in enumerate(runs.itertuples())]
    table = cfemu.sweep(base, {"run": axis}, drops=1).set_axis(runs.index)
    return runs.assign(**table[METRICS], missed_percent=100 * table["missed_by_queue"])


def summarise(runs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The means over the drops of each point, and its throughput in percent of `reference_mbps` on the same drops."""
    points = runs.drop(columns="seed").groupby(by, sort=False)
    intervals = points[["throughput_mbps", "reference_mbps"]].apply(_intervals)
    return points.mean().join(intervals).reset_index()


def half_width(samples: pd.Series) -> float:
    """Of the 95 % interval of their mean."""
    return float(stats.t.ppf(0.975, len(samples) - 1) * samples.sem())


def publish(out: Path, name: str, figure: plt.Figure, points: pd.DataFrame, summary: pd.DataFrame) -> None:
    out.mkdir(parents=True, exist_ok=True)
    points.to_csv(out / f"{name}.csv", index=False)
    summary.to_csv(out / f"{name}_summary.csv", index=False)
    save(figure, out, name)
    print(summary.to_string(index=False, float_format="{:.4g}".format, na_rep="-"))


def _intervals(drops: pd.DataFrame) -> pd.Series:
    """The ratio of two means varies as what is left of one after the ratio times the other: the delta method."""
    own_mbps, reference_mbps = drops["throughput_mbps"], drops["reference_mbps"]
    ratio = own_mbps.mean() / reference_mbps.mean()
    return pd.Series(
        {
            "throughput_mbps_ci95": half_width(own_mbps),
            "percent": 100 * ratio,
            "percent_ci95": 100 * half_width(own_mbps - ratio * reference_mbps) / reference_mbps.mean(),
        }
    )


def _at_least_two(text: str) -> int:
    if int(text) < 2:
        raise argparse.ArgumentTypeError("an interval needs at least 2")
    return int(text)
