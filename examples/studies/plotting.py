"""The look that the studies' plots share: as wide as a journal's page, and readable in grey."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

PAGE_INCHES = 7.0
MARKERS = "osD^v<>PX*"
DASHES = ["-", "--", ":", "-."]
DOTS_PER_INCH = 170

plt.rcParams.update(
    {
        "axes.grid": True,
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlesize": 9,
        "font.size": 9,
        "grid.alpha": 0.3,
        "legend.fontsize": 8,
        "legend.frameon": False,
        "legend.handlelength": 3,
        "legend.title_fontsize": 8,
        "lines.linewidth": 1.2,
        # TrueType, as publishers ask.
        "pdf.fonttype": 42,
    }
)


def page_wide(rows: int, height_inches: float, **sharing: Any) -> tuple[plt.Figure, Any]:
    """A figure, and its panels in two columns."""
    return plt.subplots(rows, 2, figsize=(PAGE_INCHES, height_inches), layout="constrained", **sharing)


def line_look(index: int, dashed: bool = False) -> dict[str, Any]:
    """Each colour has a marker of its own."""
    look = {"color": f"C{index}", "marker": MARKERS[index % len(MARKERS)], "markersize": 3.5, "elinewidth": 0.8}
    return look | ({"linestyle": "--", "fillstyle": "none", "markersize": 5} if dashed else {})


def save(figure: plt.Figure, out: Path, name: str) -> None:
    figure.savefig(out / f"{name}.png", dpi=DOTS_PER_INCH)
    figure.savefig(out / f"{name}.pdf")
