"""The CDFs of the textbook's running example, for the main kinds of processing, up and down.

python examples/studies/book.py --out out/book
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from plotting import DASHES, page_wide, save

import cfemu

# As in the book, the uplink at the CPU is rated with known estimates.
KINDS = {
    "MMSE": {"processing": "mmse", "bound": "known-estimate"},
    "P-MMSE": {"processing": "p-mmse", "bound": "known-estimate"},
    "P-RZF": {"processing": "p-rzf", "bound": "known-estimate"},
    "L-MMSE, opt LSFD": {"processing": "l-mmse", "lsfd": "opt"},
    "LP-MMSE, n-opt LSFD": {"processing": "lp-mmse", "lsfd": "n-opt"},
    "MR, n-opt LSFD": {"processing": "mr", "lsfd": "n-opt"},
}
WAYS = ["uplink", "downlink"]


def rates_of(kind: str, drops: int) -> pd.DataFrame:
    """A row for each UE of each drop. All kinds get the same drops."""
    print(f"{kind} ...", flush=True)
    scenario = cfemu.Scenario(preset="book", rounds=drops, spectral_efficiency=KINDS[kind])
    rounds = cfemu.run(scenario, mode="inprocess", links=True)["rounds"]
    return pd.DataFrame(
        {"kind": kind, "drop": entry["round"], "ue": ue["ue"], **{way: ue[f"se_{way}"] for way in WAYS}}
        for entry in rounds
        for ue in entry["ues"]
    )


def plot(rates: pd.DataFrame) -> plt.Figure:
    figure, panels = page_wide(1, 3.3, sharex=True, sharey=True)
    for panel, way in zip(panels, WAYS, strict=True):
        for index, (kind, rows) in enumerate(rates.groupby("kind", sort=False)):
            is_local = "lsfd" in KINDS[kind]
            panel.ecdf(rows[way], label=kind, linestyle=DASHES[index % 3], linewidth=2 if is_local else 1)
        panel.set(xlabel="Spectral efficiency of a UE (bit/s/Hz)", title=way.capitalize())
    panels[0].set(ylabel="CDF", xlim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def main(drops: int, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    rates = pd.concat(rates_of(kind, drops) for kind in KINDS)
    by_kind = rates.groupby("kind", sort=False)[WAYS]

    rates.to_csv(out / "book.csv", index=False)
    save(plot(rates), out, "book")
    summary = pd.concat({"mean": by_kind.mean(), "5th percentile": by_kind.quantile(0.05)}, axis=1)
    print(summary.to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=20)
    parser.add_argument("--out", type=Path, default=Path("out/book"))
    main(**vars(parser.parse_args()))
