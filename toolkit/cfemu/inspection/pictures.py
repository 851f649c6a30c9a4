"""The figures of `cfemu inspect --out`."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cfemu.inspection.findings import Findings
from cfemu.output.figures import COLOURS, legend_above, new_figure, save_figure, write_across
from cfemu.output.folder import INSPECTION, replacing
from cfemu.output.fronthaul_map import fronthaul_map, has_a_map
from cfemu.output.topology import Snapshot, network_map

_MOST_BARS = 60


def write_pictures(path: Path, findings: Findings) -> list[str]:
    """Writes the figures, and returns their names. These are their own, so that a run's files in the folder stay."""
    figures = {"inspect_map": candidate_map(findings), "inspect_powers": power_histogram(findings)}
    if (found := findings.fronthaul) and (has_a_map(found.links) or found.aps["cut_off"].any()):
        figures["inspect_fronthaul"] = fronthaul_map(findings.scenario, 0, found.links, found.aps)
    with replacing(path, INSPECTION) as folder:
        for name, figure in figures.items():
            save_figure(figure, folder / name)
    return list(figures)


def candidate_map(findings: Findings) -> Figure:
    """The map of a run, with the links that pass the mask in place of the planned ones."""
    candidates = findings.problem.candidates
    links = pd.DataFrame({"ap": candidates.ap, "ue": candidates.ue})
    down = np.isin(np.arange(findings.scenario.network.aps), findings.outages.ap)
    figure = network_map(findings.scenario, Snapshot(0, links, np.ones(len(links), bool), down, findings.has_a_link))
    title = f"Round 0: {len(links):,} links pass the mask at {findings.threshold_dbm:g} dBm"
    if findings.made_up:
        title += f"\nThe {' and '.join(findings.made_up)} positions are made up, and say nothing of the powers"
    figure.axes[0].set_title(title, fontsize=10)
    return figure


def power_histogram(findings: Findings) -> Figure:
    figure, (axes,) = new_figure()
    powers_dbm, threshold_dbm = findings.powers_dbm, findings.threshold_dbm
    axes.set(xlabel="Received power in round 0 (dBm)", ylabel="Links")
    if not powers_dbm.size:
        write_across(axes, "There is no link")
        return figure
    # Whole decibels from the threshold: rounded powers fill the bars evenly, and no bar straddles the mask.
    width_db = max(np.ceil(np.ptp(powers_dbm) / _MOST_BARS), 1)
    bars, counts = np.unique((powers_dbm - threshold_dbm) // width_db, return_counts=True)
    colours = [COLOURS[0] if bar >= 0 else "#9aa5b1" for bar in bars]
    axes.bar(threshold_dbm + bars * width_db, counts, width_db, align="edge", color=colours)
    axes.axvline(threshold_dbm, color=COLOURS[1], linestyle="--", label=f"mask, {threshold_dbm:g} dBm")
    axes.use_sticky_edges = False
    axes.set_ylim(0, 1.05 * counts.max())
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(axes)
    return figure
