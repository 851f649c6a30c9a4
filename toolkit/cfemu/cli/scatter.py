"""A constellation in plain characters."""

import numpy as np

from cfemu_shared.arrays import Complexes, Ints
from cfemu_shared.phy.qam import constellation
from cfemu_shared.scenario.data import Modulation

# From an empty cell to the fullest.
_SHADES = np.array(list(" .:o#"))
_MISSED_IDEAL = "+"
_ROWS_PER_LEVEL: dict[Modulation, int] = {"qpsk": 6, "16qam": 3, "64qam": 2, "256qam": 2}
# A character is about twice as high as wide.
_COLUMNS_PER_ROW = 2


def text_scatter(points: Complexes, modulation: Modulation) -> list[str]:
    """A constellation as framed lines of text, with I to the right and Q upwards, and a caption."""
    counts = _counts(points, modulation)
    shades = np.ceil((len(_SHADES) - 1) * counts / max(counts.max(), 1)).astype(int)
    cells = _SHADES[shades]
    cells[(_counts(constellation(modulation), modulation) > 0) & (counts == 0)] = _MISSED_IDEAL
    edge = f"+{'-' * cells.shape[1]}+"
    outside = len(points) - counts.sum()
    caption = f"{len(points):,} equalised points" + (f", {outside:,} outside the frame" if outside else "")
    return [edge, *(f"|{''.join(row)}|" for row in cells), edge, caption]


def _counts(points: Complexes, modulation: Modulation) -> Ints:
    """The points in each cell, shape (rows, columns). Ideal points lie mid-cell, or clusters would look uneven."""
    levels, rows_per_level = np.unique(constellation(modulation).real), _ROWS_PER_LEVEL[modulation]
    row_height, margin_rows = (levels[1] - levels[0]) / rows_per_level, 2 * rows_per_level // 3
    last_row = (len(levels) - 1) * rows_per_level + 2 * margin_rows
    reach = row_height * last_row / 2
    rows = (reach - points.imag) / row_height
    columns = (reach + points.real) / row_height * _COLUMNS_PER_ROW
    edges = [np.arange(last + 2) - 0.5 for last in (last_row, _COLUMNS_PER_ROW * last_row)]
    return np.asarray(np.histogram2d(rows, columns, edges)[0], dtype=np.int64)
