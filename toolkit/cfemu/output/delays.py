"""The distribution of the data packets' delays, against the window."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from cfemu.output.figures import COLOURS, new_figure, write_across
from cfemu.output.scales import set_log_scale, spans_decades
from cfemu.wording import percent
from cfemu_shared.arrays import Floats
from cfemu_shared.scenario.script import Script

Json = dict[str, Any]

_MOST_WINDOWS = 4


def delays_figure(entries: list[Json], script: Script) -> Figure:
    """A CDF over the packets of all rounds that have the same window. It ends at the share that arrived."""
    by_window = defaultdict(list)
    for entry in entries:
        data = script.settings(entry["round"]).data
        assert data is not None
        by_window[data.window_ms].append(entry)
    # Those that held longest.
    windows_ms = sorted(sorted(by_window, key=lambda window_ms: -len(by_window[window_ms]))[:_MOST_WINDOWS])
    curves = [_cdf(by_window[window_ms]) for window_ms in windows_ms]
    longest_ms = max(delays_ms.max(initial=0) for delays_ms, _ in curves)
    end_ms = 1.1 * max(longest_ms, *windows_ms) or 1

    figure, (axes,) = new_figure(panel_inches=(6, 3.6 + 0.2 * len(curves)))
    for window_ms, (delays_ms, shares), colour in zip(windows_ms, curves, COLOURS, strict=False):
        steps = np.append(0, shares)
        # Not clipped, or a step at 0 would hide behind the axis.
        axes.step([0, *delays_ms, end_ms], [*steps, steps[-1]], where="post", color=colour, clip_on=False, zorder=3)
        label = f"window of {window_ms:g} ms"
        if packets := sum(map(_packets, by_window[window_ms])):
            on_time = sum(row["packets_on_time"] for entry in by_window[window_ms] for row in entry["aps"])
            label += f": {percent(on_time / packets)} on time, {percent(abs(round(1 - steps[-1], 9)))} dropped or lost"
        axes.axvline(window_ms, color=colour, linestyle="--", linewidth=1, label=label)
    if longest_ms > min(windows_ms) and spans_decades([longest_ms, *windows_ms]):
        set_log_scale(axes, "x", [0, longest_ms, *windows_ms])
    axes.set(xlabel="Delay from a symbol's end to the CPU (ms)", ylabel="Share of all data packets")
    axes.set(xlim=(0, end_ms), ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    more = (
        f"The {len(curves)} of {len(by_window):,} windows that held longest" if len(by_window) > len(curves) else None
    )
    figure.legend(loc="outside upper center", frameon=False, fontsize=9, title=more)
    if not any(len(delays_ms) for delays_ms, _ in curves):
        has_packets = any(map(_packets, entries))
        write_across(axes, "No packet reached the CPU" if has_packets else "No AP has a packet to send")
    return figure


def _cdf(entries: list[Json]) -> tuple[Floats, Floats]:
    """The quantiles of all these rounds, ascending, and the share of all packets that has arrived by each."""
    delays_ms, weights = [], []
    for entry in entries:
        if quantiles_ms := entry["delays"]["quantiles_ms"]:
            delays_ms += quantiles_ms
            weights += [_packets(entry) * entry["delays"]["arrived"] / len(quantiles_ms)] * len(quantiles_ms)
    order = np.argsort(delays_ms)
    return np.array(delays_ms)[order], np.array(weights)[order].cumsum() / max(sum(map(_packets, entries)), 1)


def _packets(entry: Json) -> int:
    return sum(row[f"packets_{fate}"] for row in entry["aps"] for fate in ("on_time", "late", "lost"))
