"""The distribution of the data packets' delays, against the window, and in the downlink the early limit."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from cfemu.output.directions import Way
from cfemu.output.figures import COLOURS, new_figure, write_across
from cfemu.output.scales import set_log_scale, spans_decades
from cfemu.wording import percent
from cfemu_shared.arrays import Floats
from cfemu_shared.scenario.script import Script

Json = dict[str, Any]

_MOST_WINDOWS = 4


class _Window(NamedTuple):
    """A packet is on time if its delay lies between these. Only `data.early_ms` sets a least one."""

    most_ms: float
    least_ms: float


def delays_figure(entries: list[Json], script: Script, way: Way) -> Figure:
    """A CDF over the packets of all rounds that have the same window. It ends at the share that arrived."""
    by_window = defaultdict(list)
    for entry in entries:
        by_window[_window(entry, script, way)].append(entry)
    # Those that held longest.
    windows = sorted(sorted(by_window, key=lambda window: -len(by_window[window]))[:_MOST_WINDOWS])
    windows_ms = [window.most_ms for window in windows]
    curves = [_cdf(by_window[window], way) for window in windows]
    longest_ms = max(delays_ms.max(initial=0) for delays_ms, _ in curves)
    end_ms = 1.1 * max(longest_ms, *windows_ms) or 1

    legend_rows = len(windows) + sum(window.least_ms > 0 for window in windows)
    figure, (axes,) = new_figure(panel_inches=(6, 3.6 + 0.2 * legend_rows))
    for window, (delays_ms, shares), colour in zip(windows, curves, COLOURS, strict=False):
        steps = np.append(0, shares)
        # Not clipped, or a step at 0 would hide behind the axis.
        axes.step([0, *delays_ms, end_ms], [*steps, steps[-1]], where="post", color=colour, clip_on=False, zorder=3)
        label, packets = f"window of {window.most_ms:g} ms", _packets(by_window[window], way)
        if packets:
            on_time = _packets(by_window[window], way, "on_time")
            label += f": {percent(on_time / packets)} on time, {percent(abs(round(1 - steps[-1], 9)))} dropped or lost"
        axes.axvline(window.most_ms, color=colour, linestyle="--", linewidth=1, label=label)
        if window.least_ms:
            label = f"too early below {window.least_ms:g} ms"
            label += f": {percent(_packets(by_window[window], way, 'early') / packets)}" if packets else ""
            axes.axvline(window.least_ms, color=colour, linestyle=":", linewidth=1.2, label=label)
    if longest_ms > min(windows_ms) and spans_decades([longest_ms, *windows_ms]):
        set_log_scale(axes, "x", [0, longest_ms, *windows_ms])
    journey = "from the CPU to the AP" if way.is_down else "from a symbol's end to the CPU"
    axes.set(xlabel=f"Delay {journey} (ms)", ylabel=f"Share of all {way.said('data packets')}")
    axes.set(xlim=(0, end_ms), ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    more = (
        f"The {len(curves)} of {len(by_window):,} windows that held longest" if len(by_window) > len(curves) else None
    )
    figure.legend(loc="outside upper center", frameon=False, fontsize=9, title=more)
    if not any(len(delays_ms) for delays_ms, _ in curves):
        none_came = f"No packet reached {'its AP' if way.is_down else 'the CPU'}"
        write_across(axes, none_came if _packets(entries, way) else way.no_packets)
    return figure


def _window(entry: Json, script: Script, way: Way) -> _Window:
    data = script.settings(entry["round"]).data
    assert data is not None
    most_ms = way.window_ms(data)
    # A packet sets out a window before its time on air, so one that is too quick has too long to wait.
    return _Window(most_ms, max(most_ms - data.early_ms, 0) if way.is_down and data.early_ms is not None else 0)


def _cdf(entries: list[Json], way: Way) -> tuple[Floats, Floats]:
    """The quantiles of all these rounds, ascending, and the share of all packets that has arrived by each."""
    delays_ms, weights = [], []
    for entry in entries:
        delays = entry[way.name("delays")]
        if quantiles_ms := delays["quantiles_ms"]:
            delays_ms += quantiles_ms
            weights += [_packets([entry], way) * delays["arrived"] / len(quantiles_ms)] * len(quantiles_ms)
    order = np.argsort(delays_ms)
    return np.array(delays_ms)[order], np.array(weights)[order].cumsum() / max(_packets(entries, way), 1)


def _packets(entries: list[Json], way: Way, fate: str | None = None) -> int:
    """The packets in the blocks of these rounds: those of one `fate`, or else all."""
    columns = [way.name(f"packets_{each}") for each in ([fate] if fate else way.fates)]
    return sum(row[column] for entry in entries for row in entry["aps"] for column in columns)
