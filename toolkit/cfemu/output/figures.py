"""Figures in the style of a paper. They are drawn without pyplot, so a notebook's own plots stay as they are."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.rcsetup import cycler

from cfemu.wording import shortened

# Okabe and Ito's colours, which readers with any kind of colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = "osD^v<>PX"
DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
MOST_MARKED_ROUNDS = 40
# A longer label would reach beyond a panel of a run's plots.
Y_LABEL_CHARACTERS = 32

_DOTS_PER_INCH = 200
_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.labelsize": 10,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
}


def new_figure(
    rows: int = 1, columns: int = 1, *, panel_inches: tuple[float, float] = (4.8, 3.4), share_x: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. `panel_inches` is the width and the height of one."""
    with mpl.rc_context(_STYLE):
        figure = Figure(figsize=(columns * panel_inches[0], rows * panel_inches[1]), layout="constrained")
        panels: list[Axes] = list(figure.subplots(rows, columns, sharex=share_x, squeeze=False).flat)
    for panel in panels:
        # Ticks are made while drawing, when the style no longer holds.
        panel.tick_params(labelsize=_STYLE["xtick.labelsize"])
    return figure, panels


def legend_above(axes: Axes, columns: int = 3) -> None:
    """Puts the legend above the panel, where it hides no data."""
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=8, columnspacing=1)


def write_across(axes: Axes, text: str) -> None:
    """Writes across an empty panel why it is empty."""
    backing = {"facecolor": "white", "edgecolor": "none"}
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", fontsize=9, bbox=backing)


def save_figure(figure: Figure, path_without_suffix: Path) -> None:
    """Writes a PNG and a PDF. The PDF has TrueType fonts, as publishers ask, and no date, so it is reproducible."""
    with mpl.rc_context({"pdf.fonttype": 42}):
        figure.savefig(f"{path_without_suffix}.png", dpi=_DOTS_PER_INCH)
        figure.savefig(f"{path_without_suffix}.pdf", dpi=_DOTS_PER_INCH, metadata={"CreationDate": None})


def literal(text: str) -> str:
    """A user's text as a label: without this, two `$` in it would start a formula."""
    return "".join(character if character.isprintable() else " " for character in text).replace("$", r"\$")


def drawable(name: str, otherwise: str) -> str:
    """A user's name as a short label, or `otherwise` if the font cannot show it."""
    label = literal(shortened(name))
    return label if label == with_known_letters(label) else otherwise


def with_known_letters(text: str) -> str:
    """The text with `?` for each letter that the font lacks."""
    letters = get_font(findfont(FontProperties()))
    return "".join(letter if letters.get_char_index(ord(letter)) else "?" for letter in text)
