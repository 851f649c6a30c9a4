"""The plot of the powers that the UEs and the APs really spent, and of the weakest UE."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cfemu.output.figures import COLOURS, DASHES, MOST_MARKED_ROUNDS, drawable, legend_above, new_figure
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
    if rates := settings.spectral_efficiency:
        _ue_powers(panels[0], ues, *_weakest(ues, "se_uplink", "bit/s/Hz"), settings.radio.tx_power_dbm)
        _ap_powers(panels[1], links, *_weakest(ues, "se_downlink", "bit/s/Hz"), 10 ** (rates.ap_power_dbm / 10))
        _node_axis(panels[1], "AP", settings.network.aps)
        quantity, lines = "SE of the weakest UE (bit/s/Hz)", {"se_uplink_min": "uplink", "se_downlink_min": "downlink"}
    else:
        weakest, label = _weakest(ues, "throughput_mbps", "Mbit/s")
        _ue_powers(panels[0], ues, weakest, label, settings.radio.tx_power_dbm)
        _dots(panels[1], ues["ue"], ues["throughput_mbps"], len(ues))
        _ring(panels[1], weakest, ues["throughput_mbps"].min(), label)
        panels[1].set(ylabel="Throughput of a UE (Mbit/s)", ylim=(0, 1.08 * ues["throughput_mbps"].max() or 1))
        _node_axis(panels[1], "UE", len(ues))
        quantity, lines = metric_quantity("throughput_min_mbps").label, {"throughput_min_mbps": ""}
    if len(rounds) > 1:
        _over_rounds(panels[2], rounds, metric_quantity("tx_power_avg_mw").label, {"tx_power_avg_mw": ""})
        _over_rounds(panels[3], rounds, quantity, lines)
    return figure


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


def _dots(axes: Axes, ue: Any, values: Any, ues: int) -> None:
    axes.plot(ue, values, "o", markersize=float(np.clip(40 / ues**0.5, 1.5, 5)), **_WHOLE)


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
