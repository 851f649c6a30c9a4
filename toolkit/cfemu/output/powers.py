"""The plot of the powers that the UEs and the APs really spent, and of the weakest UE."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cfemu.output.directions import Way, ways_of
from cfemu.output.figures import (
    COLOURS,
    DASHES,
    MOST_MARKED_ROUNDS,
    Y_LABEL_CHARACTERS,
    drawable,
    legend_above,
    new_figure,
)
from cfemu.output.frames import Frames
from cfemu.output.labels import metric_quantity
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.script import Script

_PANEL_INCHES = (4.8, 3.3)
_PANEL_POINTS = 280
_WEAKEST = COLOURS[1]
_LIMIT: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 0.9, "label": "limit"}
# A mark on the axis is drawn whole. An empty line that is not clipped would upset the layout.
_WHOLE: dict[str, Any] = {"clip_on": False, "in_layout": False}
_MOST_STRIPED_APS, _MOST_VECTOR_LINKS = 100, 20_000
# Max-min gives all UEs one rate, but for rounding errors, which must not single out one of them.
_SAME_RATE = 1 + 1e-6


def powers_figure(scenario: Scenario, frames: Frames, index: int) -> Figure:
    """The powers of round `index`, and below them the course of a run that has several rounds."""
    rounds, settings = frames["rounds"], Script(scenario).settings(index)
    ues, links = (frames[name][frames[name]["round"] == index] for name in ("ues", "links"))
    figure, panels = new_figure(1 + (len(rounds) > 1), 2, panel_inches=_PANEL_INCHES)
    figure.suptitle(f"Round {index}" + (", and all rounds" if len(rounds) > 1 else ""), fontsize=10)
    # The weakest UE of a direction: by its rate if there are rates, but in the downlink first by the data that it got.
    up = ("se_uplink", "bit/s/Hz") if settings.spectral_efficiency else ("throughput_mbps", "Mbit/s")
    down = ("downlink_throughput_mbps", "Mbit/s") if settings.downlink_data else ("se_downlink", "bit/s/Hz")
    if settings.has_uplink:
        _ue_powers(panels[0], ues, *_weakest(ues, *up), settings.radio.tx_power_dbm)
    if settings.has_downlink:
        _ap_powers(panels[1], links, *_weakest(ues, *down), 10 ** (settings.ap_power_dbm / 10))
        if settings.downlink_data:
            _sent_by_aps(panels[1], frames["aps"][frames["aps"]["round"] == index])
        _node_axis(panels[1], "AP", settings.network.aps)
    if not (settings.has_uplink and settings.has_downlink):
        # It takes the place of the direction that has no powers.
        _throughputs(panels[1 if settings.has_uplink else 0], ues, ways_of(settings.data)[0])
    if len(rounds) > 1:
        _courses(panels[2], panels[3], frames, settings)
    return figure


def _courses(left: Axes, right: Axes, frames: Frames, settings: Scenario) -> None:
    """The mean power and the weakest UE over the rounds. Each stands below the panel that it continues."""
    rounds = frames["rounds"]
    if settings.spectral_efficiency:
        quantity, lines = "SE of the weakest UE (bit/s/Hz)", {"se_uplink_min": "uplink", "se_downlink_min": "downlink"}
    else:
        quantity = metric_quantity("throughput_min_mbps").label
        lines = {way.name("throughput_min_mbps"): way.direction for way in ways_of(settings.data)}
    _over_rounds(right if settings.has_uplink else left, rounds, quantity, lines)
    if settings.has_uplink:
        _over_rounds(left, rounds, metric_quantity("tx_power_avg_mw").label, {"tx_power_avg_mw": ""})
    else:
        sent = frames["aps"].groupby("round")["downlink_power_mw"].mean().reset_index()
        _over_rounds(right, sent, "Mean power of all APs (mW)", {"downlink_power_mw": ""})


def _throughputs(axes: Axes, ues: pd.DataFrame, way: Way) -> None:
    column = way.name("throughput_mbps")
    weakest, label = _weakest(ues, column, "Mbit/s")
    _dots(axes, ues["ue"], ues[column], len(ues))
    _ring(axes, weakest, ues[column].min(), label)
    quantity = textwrap.fill(way.titled("throughput of a UE (Mbit/s)"), Y_LABEL_CHARACTERS)
    axes.set(ylabel=quantity, ylim=(0, 1.08 * ues[column].max() or 1))
    _node_axis(axes, "UE", len(ues))


def _weakest(ues: pd.DataFrame, column: str, unit: str) -> tuple[int, str]:
    """The first UE with the least of this rate, and its label."""
    least = ues[ues[column] <= ues[column].min() * _SAME_RATE]
    first = least.iloc[0]
    name = drawable(first.get("ue_name", number := f"UE {first['ue']:.0f}"), number)
    ties = f", as {len(least) - 1:,} more" if len(least) > 1 else ""
    return int(first["ue"]), f"weakest: {name}, {first[column]:.3g} {unit}{ties}"


def _ue_powers(axes: Axes, ues: pd.DataFrame, weakest: int, label: str, limit_dbm: float) -> None:
    """Each UE's power in dBm. A power of 0 has no such value, and is a cross at the bottom."""
    power_mw = ues["tx_power_mw"].to_numpy()
    sends = power_mw > 0
    power_dbm = 10 * np.log10(power_mw[sends])
    span_db = max(limit_dbm - power_dbm.min(initial=limit_dbm), 10)
    bottom_dbm = limit_dbm - 1.15 * span_db
    axes.axhline(limit_dbm, **_LIMIT)
    _dots(axes, np.flatnonzero(sends), power_dbm, len(ues))
    if len(silent := np.flatnonzero(~sends)):
        axes.plot(silent, np.full(len(silent), bottom_dbm), "kx", markersize=4, label="sends no data", **_WHOLE)
    _ring(axes, weakest, 10 * np.log10(power_mw[weakest]) if sends[weakest] else bottom_dbm, label)
    axes.set(ylabel="Uplink data power (dBm)", ylim=(bottom_dbm, limit_dbm + 0.08 * span_db))
    _node_axis(axes, "UE", len(ues))


def _ap_powers(axes: Axes, links: pd.DataFrame, weakest: int, label: str, limit_mw: float) -> None:
    """A stack of links for each AP, in two shades by turns. The weakest UE's links are at the bottom."""
    # A run without any link has no such column.
    links = links.reindex(columns=["ap", "ue", "downlink_power_mw"]).astype(float)
    links = links.sort_values("ue", key=lambda ue: ue != weakest, kind="stable")
    by_ap, is_weakest = links.groupby("ap")["downlink_power_mw"], links["ue"] == weakest
    top_mw = by_ap.cumsum()
    is_dark = (by_ap.cumcount() % 2 == 0) & (by_ap.ngroups <= _MOST_STRIPED_APS)
    shades = np.where(is_weakest, _WEAKEST, np.where(is_dark, COLOURS[0], COLOURS[5]))
    axes.axhline(limit_mw, **_LIMIT)
    stacks = axes.vlines(links["ap"], top_mw - links["downlink_power_mw"], top_mw, colors=list(shades))
    stacks.set_rasterized(len(links) > _MOST_VECTOR_LINKS)
    axes.plot([], [], "s", color=COLOURS[5], label="links")
    # A link can be too thin to see, so a mark points at it.
    its_aps = links["ap"][is_weakest]
    axes.plot(its_aps, 0 * its_aps, marker=6, linestyle="", color=_WEAKEST, label=label, **_WHOLE)
    axes.set(ylabel="Downlink power (mW)", ylim=(0, 1.08 * limit_mw))


def _sent_by_aps(axes: Axes, aps: pd.DataFrame) -> None:
    """Marks what each AP really sent. The stacks and the limit are means over the fading, so it can pass both."""
    sent_mw = aps["downlink_power_mw"]
    _dots(axes, aps["ap"], sent_mw, len(aps), color="black", label="sent in this round")
    axes.set_ylim(0, max(axes.get_ylim()[1], 1.08 * sent_mw.max()))


def _dots(axes: Axes, node: Any, values: Any, count: int, **look: Any) -> None:
    axes.plot(node, values, "o", markersize=float(np.clip(40 / count**0.5, 1.5, 5)), **look, **_WHOLE)


def _ring(axes: Axes, ue: int, value: float, label: str) -> None:
    axes.plot(ue, value, "o", color=_WEAKEST, fillstyle="none", markersize=10, mew=1.5, label=label, **_WHOLE)


def _node_axis(axes: Axes, node: str, count: int) -> None:
    """Sets up the axis of `count` UEs or APs, and makes any stacks as wide as there is room for."""
    axes.set(xlabel=node, xlim=(-0.8, count - 0.2))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    for stacks in axes.collections:
        stacks.set_linewidth(float(np.clip(0.8 * _PANEL_POINTS / count, 0.3, 40)))
    legend_above(axes, columns=2)


def _over_rounds(axes: Axes, rounds: pd.DataFrame, quantity: str, lines: dict[str, str]) -> None:
    values = rounds.reindex(columns=list(lines))
    for (metric, label), dashes in zip(lines.items(), DASHES, strict=False):
        # A value between two nulls has no line.
        marker = "o" if len(rounds) <= MOST_MARKED_ROUNDS or values[metric].isna().any() else ""
        axes.plot(rounds["round"], values[metric], linestyle=dashes, marker=marker, ms=3, label=label, **_WHOLE)
    axes.set(xlabel="Round", ylabel=quantity, ylim=(0, 1.08 * values.fillna(0).to_numpy().max() or 1))
    axes.set_xlim(rounds["round"].min() - 0.5, rounds["round"].max() + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if len(lines) > 1:
        legend_above(axes)
