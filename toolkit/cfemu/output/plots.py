"""The plots of one run."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cfemu.output.figures import (
    COLOURS,
    DASHES,
    MARKERS,
    MOST_MARKED_ROUNDS,
    legend_above,
    literal,
    new_figure,
    with_known_letters,
)
from cfemu.output.frames import Frames
from cfemu.output.fronthaul_map import fronthaul_maps
from cfemu.output.powers import powers_figure
from cfemu.output.scales import set_log_scale, spans_decades, without_rounding
from cfemu.output.topology import Snapshot, link_matrix, network_map
from cfemu.wording import counted, event_words, shortened
from cfemu_shared.scenario import Event, Scenario
from cfemu_shared.scenario.script import Script

_MOST_EVENTS, _LONGEST_EVENT, _LINE_INCHES = 12, 110, 0.14
_MSE = "Normalised MSE"
_ROUND_PANELS = {
    _MSE: {"mse": "measured", "mse_theory": "theory, noise alone"},
    "Connectivity (APs per UE)": {"connectivity_avg": "mean, planned", "connectivity_p5": "5th percentile"},
    "Signalling per round (bit)": {"control_bits": "offsets", "release_bits": "releases"},
    "Damaged links": {f"{kind}_links": kind for kind in ("silent", "stale", "unreleased", "unallocated", "outdated")},
}
# Drawn beside another metric, where that alone would make a broken network look whole.
_IF_DIFFERENT = {
    "working_connectivity_avg": ("connectivity_avg", "mean, working"),
    "mse_planned": ("mse", "all planned links"),
}


def result_figures(scenario: Scenario, frames: Frames) -> Iterator[tuple[str, Figure]]:
    """Each figure for which the result has data, with its name."""
    if len(frames["rounds"]) > 1:
        yield "rounds", _over_rounds(frames["rounds"], Script(scenario).events)
    yield from fronthaul_maps(scenario, frames)
    if "links" not in frames:
        return
    links, ues, network = frames["links"], frames["ues"], scenario.network
    snapshot = Snapshot.of(scenario, frames)
    if network.powers_key and not (network.ap_positions and network.ue_positions):
        yield "links", link_matrix(scenario, snapshot)
    else:
        yield "map", network_map(scenario, snapshot)
    yield "connectivity", _connectivity(ues)
    if links["mse"].notna().any():
        yield "mse", _mse_against_theory(links[links["mse"].notna()])
    if "se_uplink" in ues:
        yield "spectral_efficiency", _spectral_efficiency(ues)
    # The rounds of an older release have no powers.
    has_ue_powers = "tx_power_mw" in ues and ues["tx_power_mw"][ues["round"] == snapshot.round].notna().all()
    if has_ue_powers or scenario.downlink_data:
        yield "powers", powers_figure(scenario, frames, snapshot.round)


def _over_rounds(rounds: pd.DataFrame, events: list[Event]) -> Figure:
    played = set(rounds["round"])
    events = [event for event in events if event.round in played]
    marked = sorted({event.round for event in events})
    figure, panels = new_figure(2, 2, panel_inches=(4.6, 3), share_x=True)
    for axes, (quantity, series) in zip(panels, _ROUND_PANELS.items(), strict=True):
        series = series | {
            metric: label
            for metric, (twin, label) in _IF_DIFFERENT.items()
            if twin in series and metric in rounds and not np.allclose(rounds[metric], rounds[twin], 1e-9, 0, True)
        }
        for index, (metric, label) in enumerate(series.items()):
            marker = MARKERS[index] if len(rounds) <= MOST_MARKED_ROUNDS else ""
            look: dict[str, Any] = {"linestyle": DASHES[index], "marker": marker, "markersize": 3}
            axes.plot(rounds["round"], rounds[metric], label=label, clip_on=False, **look)
        if marked:
            full_height = axes.get_xaxis_transform()
            axes.vlines(marked, 0, 1, "0.6", ":", transform=full_height, linewidths=0.8, label="event")
        axes.set_ylabel(quantity)
        legend_above(axes)
        _scale_y(axes, rounds[list(series)], may_be_log=quantity == _MSE)
    for axes in panels[2:]:
        axes.set_xlabel("Round")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if events:
        _list_events(figure, events)
    return figure


def _list_events(figure: Figure, events: list[Event]) -> None:
    """Says below the panels what each mark stands for. An event has a line of its own, so that none hides another."""
    lines = [f"Round {event.round}: {event_words(event.model_dump(mode='json'))}" for event in events[:_MOST_EVENTS]]
    lines += [f"and {counted(more, 'more event')}"] if (more := len(events) - len(lines)) else []
    text = "\n".join(with_known_letters(literal(shortened(line, _LONGEST_EVENT))) for line in lines)
    figure.set_figheight(figure.get_figheight() + _LINE_INCHES * len(lines))
    figure.supxlabel(text, x=0.02, ha="left", fontsize=8)


def _mse_against_theory(links: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure()
    by_taps = links.groupby("taps")
    means = by_taps[["mse", "mse_theory"]].mean()
    low, high = (by_taps["mse"].quantile(share) for share in (0.05, 0.95))
    axes.vlines(means.index, low, high, color=COLOURS[0], alpha=0.25, linewidth=4, label="5–95 % of links")
    axes.plot(means["mse"], "o", color=COLOURS[0], markersize=4, label="mean")
    axes.plot(means["mse_theory"], "--", color=COLOURS[1], marker="_", label="theory, noise alone")
    axes.set(xlabel="Window length G (taps)", ylabel=f"{_MSE} of a link")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _scale_y(axes, means, may_be_log=True)
    legend_above(axes)
    return figure


def _connectivity(ues: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure()
    planned = ues["connectivity"]
    working = ues.get("working_connectivity", planned)
    if working.equals(planned):
        shares = planned.value_counts(normalize=True)
        axes.bar(shares.index, shares, width=0.8)
        axes.axvline(planned.mean(), color=COLOURS[1], linestyle="--", label=f"mean {planned.mean():.3g}")
    else:
        for name, counts, shift, hatch in (("planned", planned, -0.2, ""), ("working", working, 0.2, "////")):
            shares, label = counts.value_counts(normalize=True), f"{name}, mean {counts.mean():.3g}"
            axes.bar(shares.index.to_numpy() + shift, shares, width=0.4, label=label, hatch=hatch, edgecolor="white")
    axes.set(xlabel="APs that serve a UE", ylabel="Share of UEs", xlim=(-0.8, max(planned.max(), working.max()) + 0.8))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(xmax=1, decimals=0))
    legend_above(axes)
    return figure


def _spectral_efficiency(ues: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure()
    for way, style in (("uplink", "-"), ("downlink", "--")):
        axes.ecdf(ues[f"se_{way}"], linestyle=style, label=way)
    axes.set(xlabel="Spectral efficiency of a UE (bit/s/Hz)", ylabel="CDF", xlim=(0, None))
    legend_above(axes)
    return figure


def _scale_y(axes: Axes, values: pd.DataFrame, may_be_log: bool) -> None:
    """Starts the y axis at 0, so that noise is no trend, or makes it logarithmic if collisions dwarf the noise."""
    known = values.to_numpy(float)[values.notna().to_numpy()]
    if may_be_log and spans_decades(sizes := without_rounding(known)):
        set_log_scale(axes, "y", sizes, also_shown=axes.dataLim.intervaly)
    else:
        axes.set_ylim(0, 1.08 * axes.get_ylim()[1] if np.any(known) else 1)
        # A common factor would stand above the axis, where the legend is.
        axes.yaxis.set_major_formatter("{x:g}")
