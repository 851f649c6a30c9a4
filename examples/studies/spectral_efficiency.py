"""APS, CI and master-AP on the same drops, with equal coherence blocks and equal energy in every pilot.

python examples/studies/spectral_efficiency.py --out out/spectral-efficiency
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import cfemu

# A comb is boosted to the energy that the other pilots have anyway.
CI = {"scheduler.scheme": "ci", "radio.power_constraint": "total"}
COLOURING = {"scheduler.symbol_reuse": "colouring"}
SCHEMES = {
    "APS": {},
    "APS, colouring": COLOURING,
    "CI": CI,
    "CI, colouring": CI | COLOURING,
    "master-AP, 12 pilots": {"scheduler.scheme": "master-ap", "scheduler.pilots": 12},
    "master-AP, 40 pilots": {"scheduler.scheme": "master-ap", "scheduler.pilots": 40},
}
BLOCKS = [100, 200, 500, 1000, 2000]


def main(drops: int, out: Path) -> None:
    base = cfemu.Scenario(
        preset="paper-fitted",
        rounds=drops,
        radio={"powers": "absolute"},
        spectral_efficiency={"coherence_symbols": 200},
    )
    schemes = [{"label": label, **settings} for label, settings in SCHEMES.items()]
    table = cfemu.sweep(base, {"scheme": schemes, "spectral_efficiency.coherence_symbols": BLOCKS}, radio=False)
    blocks = table["spectral_efficiency.coherence_symbols"]

    figure, (uplink, downlink, by_block) = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    for label, settings in SCHEMES.items():
        result = cfemu.run(base.replace(settings), mode="inprocess", links=True)
        for panel, name in ((uplink, "se_uplink"), (downlink, "se_downlink")):
            panel.ecdf(np.array([ue[name] for entry in result["rounds"] for ue in entry["ues"]]))
        rows = table[table["scheme"] == label]
        by_block.errorbar(BLOCKS, rows["se_uplink_avg"], rows["se_uplink_avg_ci95"], marker="o", label=label)
    for panel, way in ((uplink, "uplink"), (downlink, "downlink")):
        panel.set(xlabel=f"{way} SE per UE (bit/s/Hz)", ylabel="CDF", title="block of 200 symbols", xlim=(0, 1.6))
    by_block.set(xscale="log", xlabel="coherence block (symbols)", ylabel="mean uplink SE (bit/s/Hz)")
    by_block.set_xticks(BLOCKS, map(str, BLOCKS))
    by_block.legend()

    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "spectral_efficiency.csv", index=False)
    figure.savefig(out / "spectral_efficiency.png", dpi=150)
    shown = ["scheme", "training_symbols", "connectivity_avg", *table.filter(regex="^se_.*(avg|p5_pooled)$")]
    print(table.loc[blocks == 200, shown].to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=50)
    parser.add_argument("--out", type=Path, default=Path("out/spectral-efficiency"))
    main(**vars(parser.parse_args()))
