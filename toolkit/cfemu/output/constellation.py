"""The equalised points of one UE in one round."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cfemu.output.directions import Way
from cfemu.output.figures import COLOURS, legend_above, literal, new_figure, write_across
from cfemu_shared.phy.qam import constellation
from cfemu_shared.scenario.data import Modulation

_LEAST_REACH = 1.5
# A deep fade throws a few points far out, and axes that held them all would shrink the rest to a dot.
_SHOWN_SHARE = 0.95
_ROOM = 1.25


def constellation_figure(entry: dict[str, Any], modulation: Modulation, way: Way) -> Figure:
    """The scatter plot of the constellation in `entry`, a round of a result with its rows."""
    figure, (axes,) = new_figure(panel_inches=(4.6, 4.9))
    kept, ideal = entry[way.name("constellation")], constellation(modulation)
    distances = np.maximum(np.abs(kept["i"]), np.abs(kept["q"]))
    reach = max(_LEAST_REACH, _ROOM * float(np.quantile(distances, _SHOWN_SHARE)) if len(distances) else 0)
    outside = np.count_nonzero(distances > reach)
    label = f"{len(distances):,} equalised points" + (f", {outside:,} outside" if outside else "")
    axes.scatter(kept["i"], kept["q"], s=9, color=COLOURS[0], alpha=0.5, linewidths=0, label=label)
    # Rings, since a clean point lies exactly on its ideal one.
    rings: dict[str, Any] = {"s": 45 if len(ideal) <= 64 else 25, "facecolors": "none", "linewidths": 1}
    axes.scatter(ideal.real, ideal.imag, edgecolors=COLOURS[1], label=f"ideal {modulation.upper()}", **rings)
    axes.set(xlabel="In-phase", ylabel="Quadrature", xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    legend_above(axes)

    row = entry["ues"][kept["ue"]]
    title = f"UE {literal(str(row.get('ue_name', row['ue'])))}, round {entry['round']}"
    title += f", {way.direction}" if way.is_named else ""
    if (ber := row[way.name("ber")]) is None:
        write_across(axes, "This UE holds no grant")
    else:
        title += f": SINR {row[way.name('sinr_db')]:.1f} dB, BER {ber:.3g}"
        if not len(distances):
            write_across(axes, "The CPU could use no packet of its APs")
    figure.suptitle(title, fontsize=10, wrap=True)
    return figure
