"""Pictures of who serves whom in one round."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cfemu.output.figures import COLOURS, drawable, new_figure
from cfemu.output.frames import Frames
from cfemu_shared.arrays import Bools, Floats
from cfemu_shared.scenario import Network, Scenario
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.history import Replay
from cfemu_shared.world.outages import Outages
from cfemu_shared.world.propagation import wrapped_m

_BROKEN_CELL = "#d4d4d4"
_MOST_NAMES = 30
_MOST_VECTOR_LINKS = 20_000


@dataclass(frozen=True)
class Snapshot:
    """One round: its planned links and which of them work, the APs that are down, and the UEs that are served."""

    round: int
    links: pd.DataFrame
    works: Bools  # (links,)
    down: Bools  # (L,)
    served: Bools  # (K,)

    @classmethod
    def of(cls, scenario: Scenario, frames: Frames) -> Self:
        script = Script(scenario)
        index = _typical_round(script, frames["rounds"])
        down = np.isin(np.arange(scenario.network.aps), Outages.at(index, script).ap)
        links, ues = (frame[frame["round"] == index] for frame in (frames["links"], frames["ues"]))
        if "working_connectivity" in ues:
            works, served = links["working"].to_numpy(bool), ues["working_connectivity"].to_numpy() > 0
        else:
            # An older release stored the run.
            works = (links["state"] == "ok").to_numpy() & ~down[links["ap"].to_numpy(int)]
            served = np.isin(ues["ue"], links["ue"][works])
        return cls(index, links, works, down, served)

    @property
    def title(self) -> str:
        working = "" if self.works.all() else f" planned, {self.works.sum():,} working"
        down = f"; {self.down.sum():,} of {len(self.down):,} APs down" if self.down.any() else ""
        return f"Round {self.round}: {len(self.links):,} links{working}{down}"


def _typical_round(script: Script, rounds: pd.DataFrame) -> int:
    """The round to draw: of those with the widest outage, the first with the median share of working links.

    That is the first in a network that is whole.
    """
    outage = np.zeros(len(rounds))
    for start in sorted({event.round for event in script.events if event.state}):
        down = Outages.at(start, script)
        outage[rounds["round"] >= start] = len(down.ap) + len(down.fronthaul) + len(down.control) + len(down.switches)
    worst = rounds[outage == outage.max()]
    share = (worst.get("working_links", worst["links"]) / worst["links"]).fillna(1)
    return int(worst["round"][share == share.quantile(0.5, interpolation="lower")].iloc[0])


def network_map(scenario: Scenario, snapshot: Snapshot) -> Figure:
    """A map of the APs, the UEs and their links."""
    network, links = scenario.network, snapshot.links
    # A result holds no drawn positions, but the seed gives them.
    drop = Replay(Script(scenario)).drop(snapshot.round)
    aps_m, ues_m = drop.ap_positions_m[:, :2], drop.ue_positions_m[:, :2]
    ends_m = np.stack([aps_m[links["ap"].to_numpy(int)], ues_m[links["ue"].to_numpy(int)]], axis=1)
    size = float(np.clip(5000 / (network.aps + network.ues), 4, 36))

    figure, (axes,) = new_figure(panel_inches=(5.4, 5.6))
    width, rasterized = 0.4 if len(links) > 200 else 0.8, len(links) > _MOST_VECTOR_LINKS
    for rows, colour, dashes, label in (
        (~snapshot.works, COLOURS[4], ":", "planned, not working"),
        (snapshot.works, "#9aa5b1" if snapshot.works.all() else "#5b6875", "-", "link"),
    ):
        if rows.any():
            lines = LineCollection(_segments_m(ends_m[rows], network), colors=colour, linestyles=dashes, label=label)
            lines.set(linewidth=width, rasterized=rasterized, zorder=1)
            axes.add_collection(lines, autolim=False)
    hollow = {"facecolors": "white", "edgecolors": COLOURS[1], "linewidths": 0.9}
    styles: list[tuple[Floats, dict[str, Any]]] = [
        (aps_m[~snapshot.down], {"label": "AP", "s": 1.2 * size, "marker": "^", "color": COLOURS[0]}),
        (aps_m[snapshot.down], {"label": "AP down", "s": 1.2 * size, "marker": "^", **hollow}),
        (ues_m[snapshot.served], {"label": "UE", "color": COLOURS[2]}),
        (ues_m[~snapshot.served], {"label": "unserved UE", "marker": "x", "color": COLOURS[1], "linewidths": 0.9}),
    ]
    for points_m, style in styles:
        if len(points_m):
            axes.scatter(points_m[:, 0], points_m[:, 1], **{"s": 0.6 * size, "linewidths": 0, **style})
    _name_points(axes, aps_m, network.ap_names)
    _name_points(axes, ues_m, network.ue_names)
    axes.set(xlabel="x (m)", ylabel="y (m)", title=snapshot.title)
    axes.set_aspect("equal", adjustable="datalim")
    per_row = 4 if snapshot.works.all() else 3
    figure.legend(loc="outside lower center", ncols=per_row, frameon=False, markerscale=(36 / size) ** 0.5)
    return figure


def _segments_m(ends_m: Floats, network: Network) -> list[Floats]:
    """The lines of links with `ends_m` (links, 2, 2). One that wraps goes from each end to the other's copy."""
    across_m = ends_m[:, 1] - ends_m[:, 0]
    shift_m = wrapped_m(across_m, network) - across_m
    from_aps_m, from_ues_m = ends_m.copy(), ends_m.copy()
    from_aps_m[:, 1] += shift_m
    from_ues_m[:, 0] -= shift_m
    return [*from_aps_m, *from_ues_m[shift_m.any(axis=1)]]


def link_matrix(scenario: Scenario, snapshot: Snapshot) -> Figure:
    """A cell per link, in the colour of its received power. It takes the map's place where positions mean nothing."""
    network, links = scenario.network, snapshot.links
    ue, ap = links["ue"].to_numpy(int), links["ap"].to_numpy(int)
    power_dbm, broken = np.full((2, network.ues, network.aps), np.nan, dtype=np.float32)
    power_dbm[ue, ap] = np.where(snapshot.works, links.get("rx_power_dbm", np.nan), np.nan)
    broken[ue[~snapshot.works], ap[~snapshot.works]] = 1

    figure, (axes,) = new_figure(panel_inches=(6, 5.2))
    image = axes.imshow(power_dbm, aspect="auto", cmap="viridis")
    if snapshot.works.any():
        figure.colorbar(image, label="Received power (dBm)")
    keys: list[Artist] = []
    if not snapshot.works.all():
        axes.imshow(broken, aspect="auto", cmap=ListedColormap([_BROKEN_CELL]))
        keys.append(Patch(color=_BROKEN_CELL, label="planned, not working"))
    if snapshot.down.any():
        down = np.flatnonzero(snapshot.down)
        on_the_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False, "zorder": 3}
        keys += axes.plot(
            down, 0 * down, "^", color=COLOURS[1], markerfacecolor="white", label="AP down", **on_the_axis
        )
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    _name_ticks(axes.xaxis, network.ap_names, rotation=90)
    _name_ticks(axes.yaxis, network.ue_names, rotation=0)
    axes.set(xlabel="AP", ylabel="UE", title=snapshot.title)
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
    """The names to draw, or none if they are too many. The index stands in for one that the font cannot show."""
    if names is None or len(names) > _MOST_NAMES:
        return []
    return [drawable(name, str(index)) for index, name in enumerate(names)]
