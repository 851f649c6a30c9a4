"""Pictures of who serves whom in the first round."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import MaxNLocator

from cfemu.output.figures import COLOURS, literal, new_figure
from cpu_service.world.drop import Site
from cpu_service.world.mobility import MovingNetwork
from shared.arrays import Floats
from shared.scenario import Scenario

_MOST_NAMES = 30
_LONGEST_NAME = 24
_MOST_VECTOR_LINKS = 20_000


def network_map(scenario: Scenario, links: pd.DataFrame) -> Figure:
    """APs, UEs and their links. A result holds no drawn positions, so they are drawn again from the seed."""
    site, network = Site(scenario), scenario.network
    drop = MovingNetwork(site, scenario.mobility).step(0) if scenario.mobility else site.drop(0)
    aps_m, ues_m = drop.ap_positions_m[:, :2], drop.ue_positions_m[:, :2]
    ue, ap = links["ue"].to_numpy(int), links["ap"].to_numpy(int)
    served = np.isin(np.arange(network.ues), ue)
    size = float(np.clip(5000 / (network.aps + network.ues), 4, 36))

    figure, (axes,) = new_figure(panel_inches=(5.4, 5.6))
    lines = LineCollection(list(np.stack([aps_m[ap], ues_m[ue]], axis=1)), colors="#9aa5b1", label="link")
    lines.set(linewidth=0.4 if len(links) > 200 else 0.8, rasterized=len(links) > _MOST_VECTOR_LINKS, zorder=1)
    axes.add_collection(lines)
    axes.scatter(aps_m[:, 0], aps_m[:, 1], s=1.2 * size, marker="^", color=COLOURS[0], linewidths=0, label="AP")
    axes.scatter(ues_m[served, 0], ues_m[served, 1], s=0.6 * size, color=COLOURS[2], linewidths=0, label="UE")
    if not served.all():
        x_m, y_m = ues_m[~served].T
        axes.scatter(x_m, y_m, s=0.6 * size, marker="x", color=COLOURS[1], linewidths=0.9, label="unserved UE")
    _name_points(axes, aps_m, network.ap_names)
    _name_points(axes, ues_m, network.ue_names)
    axes.set(xlabel="x (m)", ylabel="y (m)", title=f"Round 0: {len(links):,} links")
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, markerscale=(36 / size) ** 0.5)
    return figure


def link_matrix(scenario: Scenario, links: pd.DataFrame) -> Figure:
    """A cell per link, in the colour of its received power. It takes the map's place where positions mean nothing."""
    network = scenario.network
    power_dbm = np.full((network.ues, network.aps), np.nan, dtype=np.float32)
    power_dbm[links["ue"].to_numpy(int), links["ap"].to_numpy(int)] = links.get("rx_power_dbm", np.nan)

    figure, (axes,) = new_figure(panel_inches=(6, 5.2))
    image = axes.imshow(power_dbm, aspect="auto", cmap="viridis")
    if len(links):
        figure.colorbar(image, label="Received power (dBm)")
    _name_ticks(axes.xaxis, network.ap_names, rotation=90)
    _name_ticks(axes.yaxis, network.ue_names, rotation=0)
    axes.set(xlabel="AP", ylabel="UE", title=f"Round 0: {len(links):,} links")
    axes.grid(False)
    return figure


def _name_points(axes: Axes, positions_m: Floats, names: list[str] | None) -> None:
    for position_m, label in zip(positions_m, _labels(names), strict=False):
        axes.annotate(label, tuple(position_m), xytext=(3, 3), textcoords="offset points", fontsize=7)


def _name_ticks(axis: Axis, names: list[str] | None, rotation: float) -> None:
    if labels := _labels(names):
        axis.set_ticks(range(len(labels)), labels, rotation=rotation, fontsize=7)
    else:
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _labels(names: list[str] | None) -> list[str]:
    """None at all if they are too many to read. The index stands in for a name whose letters the font lacks."""
    if names is None or len(names) > _MOST_NAMES:
        return []
    letters = get_font(findfont(FontProperties())).get_charmap()
    shortened = [literal(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…") for name in names]
    return [name if all(ord(c) in letters for c in name) else str(index) for index, name in enumerate(shortened)]
