"""The map of the fronthaul in one round, from its rows `aps` and `fronthaul_links`."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import Bbox

from cfemu.output.figures import COLOURS, drawable, new_figure
from cfemu.output.frames import Frames, busier_directions
from cfemu.wording import counted, percent
from cfemu_cpu.instruments.fronthaul_map import node_positions_m
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.script import Script
from cfemu_shared.scenario.wiring import CPU, SHARED, ap_index, depths
from cfemu_shared.world.history import Replay

Places = dict[str, tuple[float, float]]

# Those of the dashboard.
_LOAD_COLOURS = LinearSegmentedColormap.from_list(
    "load", [(0, "#1a9fb5"), (0.65, "#a8a410"), (1, "#ef7410")]
).with_extremes(over="#c4126b")
_GREY, _INK = "#9aa5b1", "#222222"
_MOST_LABELS = 120
# The longer side of the nodes' area on the page, roughly.
_MAP_PT = 340


def fronthaul_maps(scenario: Scenario, frames: Frames) -> Iterator[tuple[str, Figure]]:
    """The map of the first round with the most APs cut off, and then the highest load. An ideal star has none."""
    if "fronthaul_links" not in frames:
        return
    links, aps = frames["fronthaul_links"], frames["aps"]
    by_round = pd.concat([aps.groupby("round")["cut_off"].sum(), links.groupby("round")["load"].max()], axis=1)
    index = int(by_round.sort_values(["cut_off", "load"], ascending=False, kind="stable").index[0])
    links, aps = links[links["round"] == index], aps[aps["round"] == index]
    if has_a_map(links) or frames["rounds"]["aps_cut_off"].any():
        yield "fronthaul_map", fronthaul_map(scenario, index, links, aps)


def has_a_map(links: pd.DataFrame) -> bool:
    """Whether these rows show more than a star without rates."""
    return bool(links["load"].any() or (links["to"] != CPU).any())


def fronthaul_map(scenario: Scenario, round_index: int, links: pd.DataFrame, aps: pd.DataFrame) -> Figure:
    network, script, links = scenario.network, Script(scenario), busier_directions(links)
    wiring = script.settings(round_index).wiring
    links = links.assign(has_rate=[wiring.settings(node).rate_mbps is not None for node in links["node"]])
    # An AP without a link of its own sits right on the shared one.
    upper = dict.fromkeys((f"ap{ap}" for ap in aps["ap"]), SHARED) | dict(zip(links["node"], links["to"], strict=True))
    cut_off = {f"ap{ap}" for ap in aps["ap"][aps["cut_off"]]}
    figure, (axes,) = new_figure(panel_inches=(7, 6.6))
    title = f"Fronthaul in round {round_index}"
    if links["load"].any():
        busiest = links.iloc[links["load"].argmax()]
        title += f": the busiest link is {drawable(busiest['node'], 'a switch')}, at {percent(busiest['load'])}"
        title += f" on the way {busiest['direction']}" if scenario.downlink_data else ""
    title += f"; {counted(len(cut_off), 'AP')} cut off" if cut_off else ""
    if network.powers_key and network.ap_positions is None:
        places = _in_rings(upper)
        title += "\nA diagram, as the APs have no positions"
        axes.set_axis_off()
    else:
        places = node_positions_m(Replay(script).drop(round_index).ap_positions_m, upper)
    _draw_links(axes, links, upper, places)
    _draw_nodes(axes, places, cut_off)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    figure.suptitle(title, fontsize=10, wrap=True)
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(False)
    legend = figure.legend(loc="outside lower center", ncols=7, frameon=False, fontsize=8, columnspacing=0.8)
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([30])
    return figure


def _draw_links(axes: Axes, links: pd.DataFrame, upper: dict[str, str], places: Places) -> None:
    thin = 0.7 if len(upper) > _MOST_LABELS else 1.3

    def draw(nodes: Any, **style: Any) -> LineCollection:
        widths = [thin if ap_index(node) is not None else 2 * thin for node in nodes]
        lines = LineCollection([(places[node], places[upper[node]]) for node in nodes], linewidths=widths, **style)
        axes.add_collection(lines)
        return lines

    if on_the_shared := sorted(upper.keys() - set(links["node"])):
        draw(on_the_shared, colors=_GREY, linestyles=":", label="on the shared link", zorder=1)
    if len(nodes := links["node"][~links["has_rate"] & ~links["down"]]):
        draw(nodes, colors=_GREY, label="no rate limit", zorder=1)
    if len(loaded := links[links["has_rate"] & ~links["down"]].sort_values("load")):
        lines = draw(loaded["node"], array=loaded["load"], cmap=_LOAD_COLOURS, norm=Normalize(0, 1), zorder=1.5)
        # Wider too, for those who cannot tell the colours apart.
        lines.set_linewidth((lines.get_linewidth() * np.where(loaded["load"] > 1, 1.7, 1)).tolist())
        label = "Load in the busier direction (purple and wide: overloaded)"
        axes.figure.colorbar(lines, ax=axes, extend="max", format=PercentFormatter(1), label=label, shrink=0.8)
    if len(nodes := links["node"][links["down"]]):
        draw(nodes, colors=_INK, linestyles="--", zorder=1.7)
        middles = np.array([np.add(places[node], places[upper[node]]) / 2 for node in nodes])
        axes.scatter(
            middles[:, 0], middles[:, 1], 40 * thin, _INK, marker="X", linewidths=0, label="link down", zorder=3
        )


def _draw_nodes(axes: Axes, places: Places, cut_off: set[str]) -> None:
    size = float(np.clip(4000 / len(places), 7, 36))
    aps = [node for node in places if ap_index(node) is not None]
    switches = [node for node in places if ap_index(node) is None and node != CPU]
    hollow = {"facecolors": "white", "edgecolors": COLOURS[1], "linewidths": 0.9}
    styles: list[tuple[list[str], dict[str, Any]]] = [
        ([ap for ap in aps if ap not in cut_off], {"label": "AP", "marker": "^", "color": COLOURS[0]}),
        ([ap for ap in aps if ap in cut_off], {"label": "AP cut off", "marker": "^", **hollow}),
        (switches, {"label": "switch", "marker": "s", "facecolors": "white", "edgecolors": _INK, "linewidths": 0.9}),
        ([CPU], {"label": "CPU", "marker": "D", "color": _INK, "s": 60}),
    ]
    for nodes, style in styles:
        if nodes:
            axes.scatter(
                *np.array([places[node] for node in nodes]).T, **{"s": size, "linewidths": 0, **style}, zorder=2
            )
    labels = {switch: drawable(switch, "") for switch in switches if len(switches) <= _MOST_LABELS / 4}
    _label(axes, places, labels | {ap: str(ap_index(ap)) for ap in aps if len(aps) <= _MOST_LABELS})


def _label(axes: Axes, places: Places, labels: dict[str, str]) -> None:
    """Writes each label at a corner of its node where it hides no node and no earlier label, or else leaves it out."""
    scale_pt = _MAP_PT / (np.ptp(list(places.values()), axis=0).max() or 1)
    taken = [Bbox.from_bounds(scale_pt * x - 2, scale_pt * y - 2, 4, 4) for x, y in places.values()]
    look: dict[str, Any] = {"fontsize": 7, "path_effects": [withStroke(linewidth=2, foreground="white")]}
    for node, label in labels.items():
        (x, y), width_pt, height_pt = places[node], 4.8 * len(label), 6
        for right_pt, up_pt in product((3, -3 - width_pt), (3, -3 - height_pt)):
            box = Bbox.from_bounds(scale_pt * x + right_pt, scale_pt * y + up_pt, width_pt, height_pt)
            if not box.count_overlaps(taken):
                weight = "bold" if ap_index(node) is None else "normal"
                axes.annotate(label, (x, y), (right_pt, up_pt), textcoords="offset points", weight=weight, **look)
                taken.append(box)
                break


def _in_rings(upper: dict[str, str]) -> Places:
    """Places around the CPU: a ring for each level, and for each node a sector that fits the ends behind it."""
    depth, ends = depths(upper), defaultdict[str, int](int)
    for node in reversed(depth):
        ends[node] = ends[node] or 1
        ends[upper[node]] += ends[node]
    places, free = {CPU: (0.0, 0.0)}, {CPU: 0}
    for node, level in depth.items():
        free[node] = free[upper[node]]
        free[upper[node]] += ends[node]
        angle = 2 * np.pi * (free[node] + ends[node] / 2) / ends[CPU]
        places[node] = (level * np.sin(angle), level * np.cos(angle))
    return places
