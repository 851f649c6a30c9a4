"""APS, CI and the baselines on a pool of pilots, with MMSE at the CPU, over load and coherence block.

python examples/studies/spectral_efficiency.py --out out/spectral-efficiency
"""

import argparse
import itertools
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from plotting import line_look, page_wide, save

import cfemu

UES, BLOCK = "network.ues", "spectral_efficiency.coherence_symbols"
AXES = {UES: "Number of UEs", BLOCK: "Coherence block (symbols)"}
# Each axis is varied while the other has this value.
MIDDLE = {UES: 100, BLOCK: 200}


def pool(association: str, pilot_assignment: str) -> dict:
    choices = {"association": association, "pilot_assignment": pilot_assignment}
    return {"scheduler": {"scheme": "pool", "pilots": 24, **choices}}


# A comb is boosted to the energy that the other pilots have anyway.
CI = {"scheduler.scheme": "ci", "radio.power_constraint": "total"}
COLOURING = {"scheduler.symbol_reuse": "colouring"}
SCHEMES = {
    "APS": {},
    "APS, colouring": COLOURING,
    "CI": CI,
    "CI, colouring": CI | COLOURING,
    "knapsack / master-AP": pool("knapsack", "master-ap"),
    "strongest / random": pool("strongest", "random"),
    "gain-share / colouring": pool("gain-share", "colouring"),
    "master-AP / master-AP": pool("master-ap", "master-ap"),
    "per-pilot / master-AP": pool("per-pilot", "master-ap"),
    "all / greedy": pool("all", "greedy"),
}


def sweep(drops: int, loads: list[int], blocks: list[int], out: Path) -> pd.DataFrame:
    """All schemes get the same drops. An interrupted sweep goes on where it stopped."""
    base = cfemu.Scenario(
        preset="paper-fitted",
        rounds=drops,
        radio={"powers": "absolute", "pilot_energy": "per-ue"},
        spectral_efficiency={"processing": "mmse", "bound": "known-estimate", "draws": 128},
    )
    schemes = [{"label": label, **settings} for label, settings in SCHEMES.items()]
    grids = {"load": {UES: loads, BLOCK: [MIDDLE[BLOCK]]}, "block": {UES: [MIDDLE[UES]], BLOCK: blocks}}
    tables = [
        cfemu.sweep(base, {"scheme": schemes} | grid, radio=False, out=out / name) for name, grid in grids.items()
    ]
    return pd.concat(tables).drop_duplicates(["scheme", UES, BLOCK]).sort_values([UES, BLOCK], kind="stable")


def plot(table: pd.DataFrame) -> plt.Figure:
    figure, panels = page_wide(4, 9.4)
    statistics = {"avg": "Mean", "p5_pooled": "5th-percentile"}
    cells = itertools.product(statistics, ("uplink", "downlink"), ((UES, BLOCK), (BLOCK, UES)))
    for panel, (statistic, way, (varied, fixed)) in zip(panels.flat, cells, strict=True):
        shown, metric = table[table[fixed] == MIDDLE[fixed]], f"se_{way}_{statistic}"
        for index, (scheme, settings) in enumerate(SCHEMES.items()):
            rows, look = shown[shown["scheme"] == scheme], line_look(index, dashed="scheduler" in settings)
            panel.errorbar(rows[varied], rows[metric], rows[f"{metric}_ci95"], label=scheme, **look)
        panel.set(xscale="log", xlabel=AXES[varied], ylabel=f"{statistics[statistic]} SE (bit/s/Hz)")
        if varied == UES:
            # Logarithmic but for the lowest part, as CI's percentile is 0.
            panel.set_yscale("symlog", linthresh=0.01 if statistic == "p5_pooled" else 0.1, linscale=0.4)
            panel.yaxis.set_major_formatter("{x:g}")
        panel.set_ylim(bottom=0)
        panel.set_title(f"{way.capitalize()}, {MIDDLE[fixed]} {'UEs' if fixed == UES else 'symbols'}")
        panel.set_xticks(rows[varied], map(str, rows[varied]))
        panel.minorticks_off()
    legend = "Dashed lines share a pool of 24 pilots, and are named by association / pilot assignment"
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, title=legend)
    return figure


def main(drops: int, loads: list[int], blocks: list[int], out: Path) -> None:
    table = sweep(drops, loads, blocks, out)
    table.to_csv(out / "spectral_efficiency.csv", index=False)
    save(plot(table), out, "spectral_efficiency")
    costs, rates = ["training_symbols", "connectivity_avg", "report_bits"], table.filter(regex="^se_.*(avg|p5_pooled)$")
    middle = table[(table[UES] == MIDDLE[UES]) & (table[BLOCK] == MIDDLE[BLOCK])]
    print(middle[["scheme", *costs, *rates]].to_string(index=False, float_format="{:.2f}".format))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=10)
    parser.add_argument("--loads", type=int, nargs="+", default=[25, 50, 100, 200, 400], help="numbers of UEs")
    parser.add_argument("--blocks", type=int, nargs="+", default=[100, 2000], help="OFDM symbols, beside 200")
    parser.add_argument("--out", type=Path, default=Path("out/spectral-efficiency"))
    main(**vars(parser.parse_args()))
