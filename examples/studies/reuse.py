"""Does it pay to give the same taps to UEs in different directions? The rule of reuse_rule.py against APS and a pool.

python examples/studies/reuse.py --out out/reuse
"""

import argparse
import re
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from plotting import line_look, page_wide, save
from reuse_rule import schedule

import cfemu

Settings = dict[str, Any]

NETWORK = {
    "preset": "paper-fitted",
    "network": {"aps": 8, "ues": 40},
    "radio": {"powers": "absolute", "pilot_energy": "per-ue", "antennas": 8, "correlation": "local-scattering"},
    "scheduler": {"threshold_dbm": -100},
    "spectral_efficiency": {"processing": "mmse", "bound": "known-estimate", "draws": 16},
}
MAIN = "The network"
NARROW, SHORT = {"radio.angular_spread_deg": 5}, {"spectral_efficiency.coherence_symbols": 14}
LOCAL = {"processing": "l-mmse", "lsfd": "opt", "bound": "uatf", "draws": 32}
CASES = {
    MAIN: {},
    "Spread of 5°": NARROW,
    "Independent antennas": {"radio.correlation": "none"},
    "Local processing": {f"spectral_efficiency.{key}": value for key, value in LOCAL.items()},
    "40 dB more noise": {"radio.noise_figure_db": 47},
    "Blocks of 14": SHORT,
    "Blocks of 14, 80 UEs": SHORT | {"network.ues": 80},
}
# A second measure, in place of the rates: Shannon's formula on the SINR of emulated data.
DATA = {"spectral_efficiency": None, "data": {"split": "7.2", "processing": "mmse", "symbols": 4}}

RULE, BLIND = {"scheme": [schedule], "allow_overlap": [True]}, {"options.directions": [False]}
OWN_SLOTS = {"threshold_dbm": [-100, -65, -60, -55, -50, -45], "symbol_reuse": ["none", "colouring"]}
SHARED_SLOTS = {"options.slots": [1, 2, 4, 6, 8, 10]}
# Each design is tried with every combination of these values.
DESIGNS = {
    "APS": OWN_SLOTS | {"beta": [0, 5]},
    "Own slots": RULE | OWN_SLOTS,
    "Own slots, blind": RULE | OWN_SLOTS | BLIND,
    "Pool": {
        "scheme": ["pool"],
        "pilots": [4 * slots for slots in SHARED_SLOTS["options.slots"]],
        "pilot_assignment": ["master-ap", "colouring"],
        "association": ["all"],
    },
    "Shared slots": RULE | SHARED_SLOTS,
    "Shared slots, blind": RULE | SHARED_SLOTS | BLIND,
}
# A design, and its baseline.
PAIRS = [
    ("Own slots", "APS"),
    ("Own slots", "Own slots, blind"),
    ("Own slots", "Pool"),
    ("Shared slots", "Pool"),
    ("Shared slots", "Shared slots, blind"),
]
MEAN, SHANNON = "se_uplink_avg", "shannon_mbps"


def settings_of(design: str) -> list[Settings]:
    keys = [key if key.startswith("options.") else f"scheduler.{key}" for key in DESIGNS[design]]
    return [dict(zip(keys, values, strict=True)) for values in product(*DESIGNS[design].values())]


def tuned(scenario: cfemu.Scenario, drops: int, out: Path) -> pd.DataFrame:
    """A row for each design and setting."""
    points = [(design, settings) for design in DESIGNS for settings in settings_of(design)]
    axis = [{"label": f"{design} {index}", **settings} for index, (design, settings) in enumerate(points)]
    table = cfemu.sweep(scenario, {"point": axis}, drops=drops, metrics=[MEAN], out=out)
    return table.assign(design=[design for design, _ in points], settings=[settings for _, settings in points])


def compared(scenario: cfemu.Scenario, best: dict[str, Settings], metric: str, drops: int, out: Path) -> pd.DataFrame:
    """A row for each baseline and design, all on the same drops. Only the first baseline computes anything."""
    grid = {"design": [{"label": design, **settings} for design, settings in best.items()]}
    options = {"drops": drops, "metrics": [metric], "samples": True, "out": out}
    baselines = dict.fromkeys(baseline for _, baseline in PAIRS)
    tables = {baseline: cfemu.sweep(scenario, grid, baseline=baseline, **options) for baseline in baselines}
    return pd.concat({name: table.set_index("design") for name, table in tables.items()}, names=["baseline"])


def differences(table: pd.DataFrame, metric: str) -> dict[str, str]:
    """Each of `PAIRS` with its 95 % interval, in per cent of the baseline's mean."""

    def shown(design: str, baseline: str) -> str:
        found = table.loc[(baseline, design), [f"{metric}_diff", f"{metric}_diff_ci95"]]
        return "{:+.1f} ± {:.1f}".format(*100 * found / table.loc[(baseline, baseline), metric])

    return {f"{design} over {baseline}": shown(design, baseline) for design, baseline in PAIRS}


def plot(tuning: pd.DataFrame, table: pd.DataFrame) -> plt.Figure:
    figure, (by_training, cdf) = page_wide(1, 3.3)
    for index, design in enumerate(DESIGNS):
        is_blind = design.endswith("blind")
        look = line_look(index - is_blind, dashed=is_blind)
        rows = tuning[tuning["design"] == design]
        best = rows.loc[rows.groupby(rows["training_symbols"].round())[MEAN].idxmax()]
        by_training.errorbar(best["training_symbols"], best[MEAN], best[f"{MEAN}_ci95"], label=design, **look)
        rates = np.sort(table.loc[design, "se_uplink_samples"], axis=None)
        del look["elinewidth"]
        cdf.plot(rates, np.arange(1, rates.size + 1) / rates.size, markevery=0.2, **look)
    by_training.set(xlabel="Training symbols", ylabel="Uplink mean (bit/s/Hz)", ylim=0, title="Over the settings")
    cdf.set(xlabel="Uplink rate of a UE (bit/s/Hz)", ylabel="CDF", xlim=0, ylim=(0, 1), title="At the best setting")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def overview(table: pd.DataFrame, best: dict[str, Settings]) -> str:
    """Each design's costs and rates, and the values that its tuning chose."""
    chosen = [
        [value for value, tried in zip(settings.values(), DESIGNS[design].values(), strict=True) if len(tried) > 1]
        for design, settings in best.items()
    ]
    columns = ["training_symbols", "connectivity_avg", "report_bits", MEAN, f"{MEAN}_ci95", "se_uplink_p5_pooled"]
    return table[columns].assign(setting=chosen).to_string(float_format="{:.2f}".format)


def main(drops: int, cases: list[str], out: Path) -> None:
    gains = {}
    for case in cases:
        scenario, folder = cfemu.Scenario.load(NETWORK, CASES[case]), out / "-".join(re.findall(r"\w+", case.lower()))
        tuning = tuned(scenario, drops, folder / "tuning")
        best = tuning.loc[tuning.groupby("design", sort=False)[MEAN].idxmax()].set_index("design")["settings"].to_dict()
        table = compared(scenario, best, MEAN, drops, folder / "comparison")
        gains[case] = differences(table, MEAN)
        print(f"{case}\n{overview(table.loc['APS'], best)}\n", flush=True)
        if case == MAIN:
            save(plot(tuning, table.loc["APS"]), out, "reuse")
            with_data = compared(scenario.replace(DATA), best, SHANNON, drops, folder / "data")
            gains["Emulated data"] = differences(with_data, SHANNON)
    summary = pd.DataFrame(gains).T
    summary.to_csv(out / "reuse.csv", index_label="case")
    print(f"Gains in %\n{summary.to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=20)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--out", type=Path, default=Path("out/reuse"))
    main(**vars(parser.parse_args()))
