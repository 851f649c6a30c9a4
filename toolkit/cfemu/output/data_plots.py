"""The plots of a run with `[data]`."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cfemu.output.constellation import constellation_figure
from cfemu.output.delays import delays_figure
from cfemu.output.figures import COLOURS, MOST_MARKED_ROUNDS, legend_above, new_figure, write_across
from cfemu.output.frames import Frames
from cfemu.output.labels import AxisQuantity
from cfemu.output.notes import cap_decides, full_block_note
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.script import Script

Column: TypeAlias = "pd.Series[Any]"

_FATE_COLOURS = {"on time": COLOURS[0], "on time, unused": COLOURS[5], "late": COLOURS[4], "lost": COLOURS[1]}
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
    yield "data_throughput", _throughput(rounds, ues, full_block_note(entries, script))
    yield "data_ber", _ber(rounds, ues)
    yield "data_fronthaul", _fronthaul(rounds)
    if with_delays := [entry for entry in entries if "delays" in entry]:
        yield "data_delays", delays_figure(with_delays, script)
    if with_a_ue := [entry for entry in entries if "constellation" in entry]:
        with_points = [entry for entry in with_a_ue if entry["constellation"]["i"]]
        shown = (with_points or with_a_ue)[-1]
        data = script.settings(shown["round"]).data or scenario.data
        yield "data_constellation", constellation_figure(shown, data.modulation)


def _throughput(rounds: pd.DataFrame, ues: pd.DataFrame | None, full_block: str | None) -> Figure:
    figure, panels = new_figure(1, 1 if ues is None else 2, panel_inches=_PANEL_INCHES)
    _over_rounds(panels[0], rounds["round"], rounds["throughput_mbps"], "Throughput of all UEs", "Mbit/s")
    panels[0].set_ylim(_from_zero(rounds["throughput_mbps"]))
    if ues is not None:
        _over_ues(panels[1], ues["throughput_mbps"], "Throughput of a UE", "Mbit/s")
        panels[1].set_xlim(_from_zero(ues["throughput_mbps"]))
    if full_block:
        figure.suptitle(f"Training {full_block}", fontsize=10)
    elif cap_decides(means := rounds.mean(numeric_only=True).to_dict()):
        uncapped = _rounded(means["shannon_mbps"], "Mbit/s")
        title = f"The constellation limits the throughput: Gaussian symbols would carry {uncapped}"
        figure.suptitle(title, fontsize=10)
    return figure


def _ber(rounds: pd.DataFrame, ues: pd.DataFrame | None) -> Figure:
    figure, panels = new_figure(1, 1 if ues is None else 2, panel_inches=_PANEL_INCHES)
    _over_rounds(panels[0], rounds["round"], rounds["ber"], "Uncoded BER, mean of the UEs")
    panels[0].set_yscale("symlog", linthresh=_decade_below(rounds["ber"]), linscale=0.5)
    panels[0].set_ylim(0, 1)
    if ues is not None:
        _over_ues(panels[1], ues["ber"].dropna(), "Uncoded BER of a UE")
        panels[1].set_xscale("symlog", linthresh=_decade_below(ues["ber"]), linscale=0.5)
        panels[1].set_xlim(0, 1)
    return figure


def _fronthaul(rounds: pd.DataFrame) -> Figure:
    figure, (rate, packets) = new_figure(1, 2, panel_inches=_PANEL_INCHES)
    unit_bps, unit = (1e9, "Gbit/s") if rounds["data_offered_bps"].max() >= 1e9 else (1e6, "Mbit/s")
    offered = rounds["data_offered_bps"] / unit_bps
    _over_rounds(rate, rounds["round"], offered, "Rate offered by all APs", unit)
    rate.set_ylim(_from_zero(offered))
    _packets_by_fate(packets, rounds)
    return figure


def _packets_by_fate(axes: Axes, rounds: pd.DataFrame) -> None:
    """Plots the packets by their fate, stacked, so that the top is all packets of a round."""
    unused = rounds["packets_unused"]
    fates = {"on time": rounds["packets_on_time"] - unused}
    fates |= {"on time, unused": unused} if unused.any() else {}
    fates |= {"late": rounds["packets_late"], "lost": rounds["packets_lost"]}
    edges = np.append(rounds["round"], rounds["round"].iloc[-1] + 1) - 0.5
    # A step takes the value at its left edge, so the last edge needs one too.
    heights = [np.append(counts, counts.iloc[-1]) for counts in fates.values()]
    axes.stackplot(edges, heights, labels=list(fates), colors=[_FATE_COLOURS[fate] for fate in fates], step="post")
    totals = pd.DataFrame(fates).sum(axis=1)
    axes.set(ylabel="Data packets", ylim=_from_zero(totals))
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _round_axis(axes, rounds["round"])
    legend_above(axes, columns=len(fates))
    if not totals.any():
        write_across(axes, "No AP has a packet to send")


def _over_rounds(axes: Axes, indices: Column, values: Column, quantity: str, unit: str = "") -> None:
    # A value between two nulls has no line.
    is_marked = len(values) <= MOST_MARKED_ROUNDS or values.isna().any()
    axes.plot(indices, values, marker="o" if is_marked else "", markersize=4, clip_on=False)
    axes.set_ylabel(AxisQuantity(quantity, unit).label)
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
