"""The plots of a run with `[data]`."""

import textwrap
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cfemu.output.constellation import constellation_figure
from cfemu.output.delays import delays_figure
from cfemu.output.directions import Way, ways_of
from cfemu.output.figures import COLOURS, MOST_MARKED_ROUNDS, Y_LABEL_CHARACTERS, legend_above, new_figure, write_across
from cfemu.output.frames import Frames
from cfemu.output.labels import AxisQuantity
from cfemu.output.notes import cap_decides, full_block_note
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.script import Script

Column: TypeAlias = "pd.Series[Any]"

_FATE_COLOURS = {
    "on time": COLOURS[0],
    "on time, unused": COLOURS[5],
    "late": COLOURS[4],
    "early": COLOURS[3],
    "lost": COLOURS[1],
    "no report": "0.7",
}
_PANEL_INCHES = (4.6, 3.2)
_NOBODY_SENDS = "No UE holds a grant"
# Where a BER's axis turns from linear to logarithmic, if no value decides that.
_LEAST_BER = 1e-4


def data_figures(scenario: Scenario, frames: Frames, entries: list[dict[str, Any]]) -> Iterator[tuple[str, Figure]]:
    """Each figure of the data, with its name. `entries` are the rounds of the result."""
    if scenario.data is None or not entries:
        return
    rounds, ues = frames["rounds"], frames.get("ues")
    script = Script(scenario)
    for way in ways_of(scenario.data):
        yield way.name("data_throughput"), _throughput(rounds, ues, full_block_note(entries, script), way)
        yield way.name("data_ber"), _ber(rounds, ues, way)
        yield way.name("data_fronthaul"), _fronthaul(rounds, script, way)
        if with_delays := [entry for entry in entries if way.name("delays") in entry]:
            yield way.name("data_delays"), delays_figure(with_delays, script, way)
        if with_a_ue := [entry for entry in entries if way.name("constellation") in entry]:
            with_points = [entry for entry in with_a_ue if entry[way.name("constellation")]["i"]]
            shown = (with_points or with_a_ue)[-1]
            data = script.settings(shown["round"]).data or scenario.data
            yield way.name("data_constellation"), constellation_figure(shown, data.modulation, way)


def _throughput(rounds: pd.DataFrame, ues: pd.DataFrame | None, full_block: str | None, way: Way) -> Figure:
    figure, panels = new_figure(1, 1 if ues is None else 2, panel_inches=_PANEL_INCHES)
    throughput = way.name("throughput_mbps")
    _over_rounds(panels[0], rounds["round"], rounds[throughput], way.titled("throughput of all UEs"), "Mbit/s")
    panels[0].set_ylim(_from_zero(rounds[throughput]))
    if ues is not None:
        _over_ues(panels[1], ues[throughput], way.titled("throughput of a UE"), "Mbit/s")
        panels[1].set_xlim(_from_zero(ues[throughput]))
    if full_block:
        figure.suptitle(f"Training {full_block}", fontsize=10)
    elif cap_decides(means := rounds.mean(numeric_only=True).to_dict(), way):
        uncapped = _rounded(means[way.name("shannon_mbps")], "Mbit/s")
        title = f"The constellation limits the throughput: Gaussian symbols would carry {uncapped}"
        figure.suptitle(title, fontsize=10)
    return figure


def _ber(rounds: pd.DataFrame, ues: pd.DataFrame | None, way: Way) -> Figure:
    figure, panels = new_figure(1, 1 if ues is None else 2, panel_inches=_PANEL_INCHES)
    ber, quantity = way.name("ber"), f"Uncoded {way.said('BER')}"
    _over_rounds(panels[0], rounds["round"], rounds[ber], f"{quantity}, mean of the UEs")
    panels[0].set_yscale("symlog", linthresh=_decade_below(rounds[ber]), linscale=0.5)
    panels[0].set_ylim(0, 1)
    if ues is not None:
        _over_ues(panels[1], ues[ber].dropna(), f"{quantity} of a UE")
        panels[1].set_xscale("symlog", linthresh=_decade_below(ues[ber]), linscale=0.5)
        panels[1].set_xlim(0, 1)
    return figure


def _fronthaul(rounds: pd.DataFrame, script: Script, way: Way) -> Figure:
    figure, (rate, packets) = new_figure(1, 2, panel_inches=_PANEL_INCHES)
    offered_bps = rounds[way.name("data_offered_bps")]
    unit_bps, unit = (1e9, "Gbit/s") if offered_bps.max() >= 1e9 else (1e6, "Mbit/s")
    offered = offered_bps / unit_bps
    _over_rounds(rate, rounds["round"], offered, f"Rate offered by {'the CPU' if way.is_down else 'all APs'}", unit)
    rate.set_ylim(_from_zero(offered))
    _packets_by_fate(packets, rounds, _fates(rounds, script, way), way)
    return figure


def _fates(rounds: pd.DataFrame, script: Script, way: Way) -> dict[str, Column]:
    """Each round's packets by their fate. What a missing report costs is a fate too, if it ever happens."""
    fates = {fate.replace("_", " "): rounds[way.name(f"packets_{fate}")] for fate in way.fates}
    if way.is_down:
        # The CPU makes no packets for such an AP, which would have had one for each symbol.
        symbols = [data.symbols for index in rounds["round"] if (data := script.settings(index).data)]
        unsent = rounds["downlink_reports_missing"] * np.array(symbols)
        return fates | ({"no report": unsent} if unsent.any() else {})
    unused = rounds["packets_unused"]
    return {"on time": fates.pop("on time") - unused} | ({"on time, unused": unused} if unused.any() else {}) | fates


def _packets_by_fate(axes: Axes, rounds: pd.DataFrame, fates: dict[str, Column], way: Way) -> None:
    """Plots the packets by their fate, stacked, so that the top is all packets of a round."""
    edges = np.append(rounds["round"], rounds["round"].iloc[-1] + 1) - 0.5
    # A step takes the value at its left edge, so the last edge needs one too.
    heights = [np.append(counts, counts.iloc[-1]) for counts in fates.values()]
    axes.stackplot(edges, heights, labels=list(fates), colors=[_FATE_COLOURS[fate] for fate in fates], step="post")
    totals = pd.DataFrame(fates).sum(axis=1)
    axes.set(ylabel=way.titled("data packets"), ylim=_from_zero(totals))
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _round_axis(axes, rounds["round"])
    legend_above(axes, columns=len(fates))
    if not totals.any():
        write_across(axes, way.no_packets)


def _over_rounds(axes: Axes, indices: Column, values: Column, quantity: str, unit: str = "") -> None:
    # A value between two nulls has no line.
    is_marked = len(values) <= MOST_MARKED_ROUNDS or values.isna().any()
    axes.plot(indices, values, marker="o" if is_marked else "", markersize=4, clip_on=False)
    axes.set_ylabel(textwrap.fill(AxisQuantity(quantity, unit).label, Y_LABEL_CHARACTERS))
    _round_axis(axes, indices)
    if values.isna().all():
        write_across(axes, _NOBODY_SENDS)
    else:
        axes.set_title(("Mean " if len(values) > 1 else "") + _rounded(values.mean(), unit), fontsize=10)


def _over_ues(axes: Axes, values: Column, quantity: str, unit: str = "") -> None:
    """Plots the CDF over the UEs of all rounds together."""
    axes.set(xlabel=AxisQuantity(quantity, unit).label, ylabel="CDF", ylim=(0, 1))
    if values.empty:
        write_across(axes, _NOBODY_SENDS)
    else:
        # Not clipped, or a step at 0 would hide behind the axis.
        axes.ecdf(values, clip_on=False, zorder=3)
        axes.set_title(f"Median {_rounded(values.median(), unit)}", fontsize=10)


def _round_axis(axes: Axes, indices: Column) -> None:
    """Sets up the axis of rounds, with room beside a single one, which would otherwise fill the panel."""
    axes.set_xlabel("Round")
    if len(indices) == 1:
        axes.set(xticks=indices, xlim=(indices.iloc[0] - 1.5, indices.iloc[0] + 1.5))
    else:
        axes.set_xlim(indices.iloc[0] - 0.5, indices.iloc[-1] + 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def _from_zero(values: Column) -> tuple[float, float]:
    """Axis limits from 0, so that noise does not look like a trend."""
    return 0, 1.08 * values.max() or 1


def _decade_below(bers: Column) -> float:
    """The BER below which the axis is linear and not logarithmic, so that 0 has a place."""
    positive = bers[bers > 0]
    return _LEAST_BER if positive.empty else min(float(10 ** np.floor(np.log10(positive.min()))), 0.01)


def _rounded(value: float, unit: str) -> str:
    digits = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return f"{digits} {unit}".rstrip()
