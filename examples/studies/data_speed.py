"""APS against pooled pilots over the speed of the UEs, with data that fill the block.

python examples/studies/data_speed.py --out out/data-speed
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from data_common import BLOCK_SYMBOLS, Settings, measure, network, on_drops, parser_of, publish, summarise
from plotting import line_look, page_wide
from scipy.constants import speed_of_light

import cfemu

COLOURING = {"scheduler.symbol_reuse": "colouring"}
POOL = {"scheduler.scheme": "pool", "scheduler.pilots": 24}
SCHEMES = {
    "APS": {},
    "APS, colouring": COLOURING,
    "pool, links of APS": POOL | {"scheduler.association": "knapsack"},
    "pool, master-AP": POOL,
    # The best settings at rest, by the study of the spectral efficiency.
    "APS, colouring, −55 dBm": COLOURING | {"scheduler.threshold_dbm": -55},
    "pool, master-AP, 100 pilots": POOL | {"scheduler.pilots": 100},
}
# It has the links of APS, so the pilots are all that differs.
REFERENCE = "pool, links of APS"
# The lengths of the data in the shorter blocks that a scheme may choose instead.
SHORTER_SYMBOLS = [12, 25, 50, 100]
FULL = "full"
CHOICES = {"fixed": f"Blocks of {BLOCK_SYMBOLS} symbols", "best": "Each scheme's best block at each speed"}


def sweep(base: cfemu.Scenario, speeds_mps: list[float], drops: int) -> pd.DataFrame:
    """A row for each scheme, block, speed and drop. Every data symbol of a block is sent, so the last is the oldest."""

    def settings_of(run: Any) -> Settings:
        return SCHEMES[run.scheme] | {
            "radio.doppler_hz": run.speed_mps * base.radio.carrier_hz / speed_of_light,
            "data.symbols": run.data_symbols,
            "data.coherence_symbols": run.training_symbols + run.data_symbols,
        }

    # With colouring, each drop has a training of its own length.
    schemes = on_drops(pd.DataFrame({"scheme": list(SCHEMES)}), drops)
    trainings = measure(base, schemes, lambda run: SCHEMES[run.scheme])[[*schemes, "training_symbols"]]
    trainings = trainings.astype({"training_symbols": int})
    room_symbols = BLOCK_SYMBOLS - trainings["training_symbols"]
    if room_symbols.min() < 1:
        raise SystemExit(f"the training leaves no data in a block of {BLOCK_SYMBOLS} symbols: use fewer APs")
    always_symbols = room_symbols.groupby(trainings["scheme"]).transform("min")
    blocks = [trainings.assign(block=FULL, data_symbols=room_symbols)]
    blocks += [trainings[n < always_symbols].assign(block=f"{n} of data", data_symbols=n) for n in SHORTER_SYMBOLS]
    return measure(base, pd.concat(blocks).merge(pd.DataFrame({"speed_mps": speeds_mps}), how="cross"), settings_of)


def compared(runs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """With the reference's run at the same speed and drop, and the same value of `by`."""
    same = [*by, "speed_mps", "seed"]
    reference_mbps = runs[runs["scheme"] == REFERENCE].set_index(same)["throughput_mbps"].rename("reference_mbps")
    return summarise(runs.join(reference_mbps, on=same), [*by, "scheme", "speed_mps"])


def chosen(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs of the full block, and those of the block that is best in the mean. No drop chooses for itself."""
    means = runs.groupby(["scheme", "speed_mps", "block"], as_index=False)["throughput_mbps"].mean()
    best = means.loc[means.groupby(["scheme", "speed_mps"])["throughput_mbps"].idxmax()]
    choices = {"fixed": runs[runs["block"] == FULL], "best": runs.merge(best.drop(columns="throughput_mbps"))}
    in_order = (rows.sort_values(["speed_mps", "scheme"]).assign(choice=name) for name, rows in choices.items())
    return pd.concat(in_order).drop(columns="block")


def plot(summary: pd.DataFrame) -> plt.Figure:
    figure, panels = page_wide(1, 3.4, sharey=True)
    for panel, (choice, title) in zip(panels, CHOICES.items(), strict=True):
        for index, scheme in enumerate(SCHEMES):
            rows = summary[(summary["choice"] == choice) & (summary["scheme"] == scheme)]
            look = {"label": scheme, **line_look(index, dashed=scheme.startswith("pool"))}
            panel.errorbar(rows["speed_mps"], rows["throughput_mbps"], rows["throughput_mbps_ci95"], **look)
        panel.set(title=title, xlabel="Speed of every UE (m/s)")
    panels[0].set(ylabel="Throughput of all UEs (Mbit/s)", ylim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def main(drops: int, aps: int, ues: int, speeds_mps: list[float], out: Path) -> None:
    runs = sweep(network(aps, ues), sorted(set(speeds_mps)), drops)
    figures = ["training_symbols", "data_symbols", "throughput_mbps"]
    summary = compared(chosen(runs), ["choice"])
    summary = summary[["choice", "scheme", "speed_mps", *figures, "throughput_mbps_ci95", "percent", "percent_ci95"]]
    points = runs.groupby(["scheme", "block", "speed_mps"], sort=False, as_index=False)[figures].mean()
    publish(out, "data_speed", plot(summary), points, summary)


if __name__ == "__main__":
    parser = parser_of(__doc__, "data-speed", drops=6)
    parser.add_argument("--speeds-mps", type=float, nargs="+", default=[0, 5, 10, 20, 30, 50])
    main(**vars(parser.parse_args()))
