"""Rate against signalling for APS, CI and the baselines on a pool of pilots, each over its own settings.

python examples/studies/spectral_efficiency.py --out out/spectral-efficiency
"""

import argparse
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from plotting import line_look, page_wide, save

import cfemu

Settings = dict[str, Any]


def pool(association: str, pilot_assignment: str) -> Settings:
    return {
        "scheduler.scheme": "pool",
        "scheduler.association": association,
        "scheduler.pilot_assignment": pilot_assignment,
    }


# A comb is boosted to the energy that the other pilots have anyway.
CI = {"scheduler.scheme": "ci", "radio.power_constraint": "total"}
COLOURING = {"scheduler.symbol_reuse": "colouring"}
# The setting of these is the mask.
MASKED = {"APS": {}, "APS, colouring": COLOURING, "CI": CI, "CI, colouring": CI | COLOURING}
MASKS_DBM = [-100, -75, -65, -60, -55, -50, -45]
# The setting of these is the number of pilots.
POOLED = {
    "knapsack / master-AP": pool("knapsack", "master-ap") | {"scheduler.threshold_dbm": min(MASKS_DBM)},
    "strongest / random": pool("strongest", "random"),
    "gain-share / colouring": pool("gain-share", "colouring"),
    "master-AP / master-AP": pool("master-ap", "master-ap"),
    "all / greedy": pool("all", "greedy"),
}
PILOTS = [4, 8, 16, 24, 32, 48, 72, 100]

# Short channels, so that the windows of all UEs fit into one symbol of APS.
FEW_APS = {
    "network.aps": 4,
    "network.ues": 32,
    "radio.antennas": 16,
    "radio.profile": "exponential",
    "radio.delay_spread_ns": 30,
    "spectral_efficiency.coherence_symbols": 28,
}
FEW_APS_NETWORKS = {"4 APs, prefix 16": FEW_APS, "4 APs, prefix 4": FEW_APS | {"radio.cyclic_prefix": 4}}
PAPER = "Paper's network"
RATES = {
    "se_uplink_avg": "Uplink mean",
    "se_uplink_p5_pooled": "Uplink 5th percentile",
    "se_downlink_avg": "Downlink mean",
    "se_downlink_p5_pooled": "Downlink 5th percentile",
}


def sweep(scenario: cfemu.Scenario, out: Path) -> pd.DataFrame:
    """A row for each scheme and setting, all on the same drops. An interrupted sweep goes on where it stopped."""
    ues = scenario.network.ues
    pilots = sorted({min(count, ues) for count in PILOTS})
    points = [(name, "scheduler.threshold_dbm", mask_dbm) for name in MASKED for mask_dbm in MASKS_DBM]
    points += [(name, "scheduler.pilots", count) for name in POOLED for count in pilots]
    axis = [{"label": f"{name}: {value}", **(MASKED | POOLED)[name], key: value} for name, key, value in points]
    table = cfemu.sweep(scenario, {"point": axis}, radio=False, out=out).drop(columns="point")
    return table.assign(scheme=[name for name, _, _ in points], setting=[value for _, _, value in points])


def plot(table: pd.DataFrame) -> plt.Figure:
    figure, panels = page_wide(3, 8.4)
    panels[2, 1].sharey(panels[2, 0])
    cells = [(PAPER, rate) for rate in RATES] + [(network, "se_uplink_avg") for network in FEW_APS_NETWORKS]
    for panel, (network, rate) in zip(panels.flat, cells, strict=True):
        for index, scheme in enumerate(MASKED | POOLED):
            rows = table[(table["network"] == network) & (table["scheme"] == scheme)]
            look = {"label": scheme, **line_look(index, dashed=scheme in POOLED)}
            panel.errorbar(rows["report_bits"] / 1e6, rows[rate], rows[f"{rate}_ci95"], **look)
        panel.set(title=network, xscale="log", xlabel="Reports of a round (Mbit)")
        panel.set_ylabel(f"{RATES[rate]} (bit/s/Hz)")
        panel.xaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.minorticks_off()
    for panel in panels.flat:
        panel.set_ylim(bottom=0)
    legend = "Solid lines run over the mask. Dashed lines run over the pilots of a pool: association / pilot assignment"
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, title=legend)
    return figure


def main(drops: int, draws: int, aps: int, loads: list[int], blocks: list[int], out: Path) -> None:
    base = cfemu.Scenario(
        preset="paper-fitted",
        rounds=drops,
        network={"aps": aps},
        radio={"powers": "absolute", "pilot_energy": "per-ue"},
        spectral_efficiency={"processing": "mmse", "bound": "known-estimate", "draws": draws},
    )
    networks = {PAPER: {}} | FEW_APS_NETWORKS
    networks |= {f"{ues} UEs": {"network.ues": ues} for ues in loads}
    networks |= {f"Block of {symbols}": {"spectral_efficiency.coherence_symbols": symbols} for symbols in blocks}
    table = pd.concat(
        [
            sweep(base.replace(changes), out / re.sub(r"\W+", "-", name.lower())).assign(network=name)
            for name, changes in networks.items()
        ],
        ignore_index=True,
    )
    table.to_csv(out / "spectral_efficiency.csv", index=False)
    save(plot(table), out, "spectral_efficiency")

    best = table.loc[table.groupby(["network", "scheme"], sort=False)["se_uplink_avg"].idxmax()]
    costs = ["training_symbols", "connectivity_avg", "report_bits"]
    print("Each scheme at the setting with the highest uplink mean:")
    print(best[["network", "scheme", "setting", *costs, *RATES]].to_string(index=False, float_format="{:.2f}".format))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=10)
    parser.add_argument("--draws", type=int, default=64)
    parser.add_argument("--aps", type=int, default=75, help="of the paper's network")
    parser.add_argument("--loads", type=int, nargs="+", default=[], help="numbers of UEs to tabulate beside 100")
    parser.add_argument("--blocks", type=int, nargs="+", default=[], help="OFDM symbols to tabulate beside 200")
    parser.add_argument("--out", type=Path, default=Path("out/spectral-efficiency"))
    main(**vars(parser.parse_args()))
