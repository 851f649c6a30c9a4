"""The paper's three figures, and one of the deviations from its numbers."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfemu.output.figures import COLOURS, MARKERS, new_figure
from cfemu.paper.cases import AP_COUNTS, APS, BETAS, CI, POWERS, PREFIXES, SNRS_DB, UE_COUNTS, Case, Results, radio_case
from cfemu.paper.estimates import Estimate
from cfemu.paper.numbers import Comparison

_PANEL_INCHES = (4.4, 3.3)
# Upright, since every further font costs time and space in each PDF.
_PREFIX = r"N$\mathregular{_{cp}}$"
_LEGEND: dict[str, Any] = {"fontsize": 8, "frameon": False}
_POWER_TITLES = (
    "(a) Equal power per subcarrier",
    "(b) Equal total power",
    f"(c) Equal total power, all G = {_PREFIX}/2",
)
_BY_BETA = (
    ("connectivity_avg", "(b)", "Average connectivity (APs per UE)"),
    ("connectivity_p5", "(c)", "5th percentile (APs per UE)"),
    ("jain", "(d)", "Jain's fairness index"),
)


def mse_figure(results: Results) -> Figure:
    figure, panels = new_figure(1, 3, panel_inches=(3.7, 4.0))
    for panel, power, title in zip(panels, POWERS, _POWER_TITLES, strict=True):
        for beta, (index, prefix) in product((APS, CI), enumerate(PREFIXES)):
            cases = [radio_case(beta, prefix, power, snr_db) for snr_db in SNRS_DB]
            style = _style(index, beta)
            theory = [results("mse_theory", case).value for case in cases]
            panel.plot(SNRS_DB, theory, color=style["color"], linestyle=style["linestyle"], linewidth=1)
            # The markers of CI are larger and hollow, so that curves which coincide both show.
            style |= {"linestyle": "none", "markersize": 8 if beta is CI else 4}
            _curve(panel, SNRS_DB, [results("mse", case) for case in cases], _prefix_label(beta, prefix), style)
        panel.set(title=title, xlabel="SNR (dB)", ylabel="MSE", yscale="log", xticks=SNRS_DB)
        panel.sharey(panels[0])
        panel.minorticks_off()
        panel.label_outer()
    panels[0].autoscale()
    title = "Markers: simulated. Lines: closed form (APS solid, CI dashed)."
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=6, title=title, title_fontsize=9, **_LEGEND)
    return figure


def ue_figure(results: Results) -> Figure:
    cases = [Case(APS, ues=ues) for ues in UE_COUNTS]
    return _density_figure(results, cases, UE_COUNTS, "Number of UEs K (L = 75)")


def ap_figure(results: Results) -> Figure:
    cases = [Case(APS, aps=aps) for aps in AP_COUNTS]
    return _density_figure(results, cases, AP_COUNTS, "Number of APs L (K = 75)")


def deviation_figure(comparisons: Mapping[str, Mapping[str, Sequence[Comparison]]]) -> Figure:
    """The deviations from the published numbers: a row for each quantity, and a mark for each number."""
    figure, (panel,) = new_figure(panel_inches=(8.8, 3.8))
    for index, (preset, groups) in enumerate(comparisons.items()):
        marks = [(100 * one.deviation, row) for row, group in enumerate(groups.values()) for one in group]
        percent, rows = np.array(marks).T
        panel.plot(percent, rows + 0.3 * index - 0.15, MARKERS[index], color=COLOURS[index], alpha=0.6, label=preset)
    for row, group in enumerate(groups.values()):
        band = 100 * group[0].tolerance
        panel.barh(row, 2 * band, 0.8, -band, color="#dddddd", label="tolerance" if row == 0 else "")
    panel.set_yticks(range(len(groups)), list(groups))
    panel.invert_yaxis()
    panel.use_sticky_edges = False
    panel.set_xlabel("Deviation from the published number (%)")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _density_figure(results: Results, sizes: Sequence[Case], x: Sequence[int], x_label: str) -> Figure:
    figure, (first, *others) = new_figure(2, 2, panel_inches=_PANEL_INCHES)
    for beta, (index, prefix) in product((APS, CI), enumerate(PREFIXES)):
        curve = [results("connectivity_avg", case._replace(beta=beta, prefix=prefix)) for case in sizes]
        _curve(first, x, curve, _prefix_label(beta, prefix), _style(index, beta))
    first.set(title=f"(a) By {_PREFIX}, at β = 5", xlabel=x_label, ylabel=_BY_BETA[0][2])
    first.set_ylim(0, 1.2 * first.get_ylim()[1])
    first.legend(ncols=2, **_LEGEND)
    for panel, (metric, letter, y_label) in zip(others, _BY_BETA, strict=True):
        for index, beta in enumerate((*BETAS, CI)):
            curve = [results(metric, case._replace(beta=beta)) for case in sizes]
            style = _style(index, beta) | ({"color": "black"} if beta is CI else {})
            _curve(panel, x, curve, Case(beta).scheme, style)
        panel.set(title=f"{letter} By β, at {_PREFIX} = 16", xlabel=x_label, ylabel=y_label)
        panel.legend(**_LEGEND)
    return figure


def _curve(panel: Axes, x: Sequence[int], curve: Sequence[Estimate], label: str, style: dict[str, Any]) -> None:
    panel.errorbar(x, [point.value for point in curve], [point.ci95 for point in curve], label=label, **style)


def _style(index: int, beta: int | None) -> dict[str, Any]:
    """The style of a line. Lines differ in marker and dash as well as in colour, for print in black and white."""
    style = {"color": COLOURS[index], "marker": MARKERS[index], "markersize": 4.5, "linewidth": 1.3}
    return style | ({"linestyle": "--", "markerfacecolor": "none"} if beta is CI else {"linestyle": "-"})


def _prefix_label(beta: int | None, prefix: int) -> str:
    return f"{'CI' if beta is CI else 'APS'}, {_PREFIX} = {prefix}"
