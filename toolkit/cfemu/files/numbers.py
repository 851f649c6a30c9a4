"""Reads cells as numbers, with a decimal point or a decimal comma."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from cfemu.files.cells import EMPTY_WORDS, Cell, Cells, is_text

_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "∞": "inf", "\xa0": " ", "\u202f": " ", "’": " ", "'": " "})
_OTHER = {".": ",", ",": "."}
# Such as 1,234: a little over one, or over a thousand.
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} ]\d{{3}})+([{mark}]\d*)?") for mark, other in _OTHER.items()
}


def read_numbers(
    table: Cells, decimal: str | None, *, thousands: bool = False, like: str = "-60.5"
) -> NDArray[np.float64]:
    """The cells as numbers, with NaN for an empty one. With `thousands`, values may be 1,000 or more."""
    if table.is_array:
        return table.cells.astype(np.float64)
    mark = decimal or _decimal_mark(table, thousands)
    values = [_number(cell, mark) for cell in table.cells.flat]
    if None in values:
        wrong = np.array([value is None for value in values]).reshape(table.cells.shape)
        table.refuse(wrong, f"is not a number such as {like.replace('.', mark)}. Correct the cell")
    return np.array(values, dtype=np.float64).reshape(table.cells.shape)


def _number(cell: Cell, mark: str) -> float | None:
    if not isinstance(cell, str):
        return cell
    if cell.lower() in EMPTY_WORDS:
        return math.nan
    if not cell.isascii() or "'" in cell:
        cell = cell.translate(_TYPOGRAPHY)
    if _OTHER[mark] in cell or " " in cell:
        if not _GROUPED[mark].fullmatch(cell):
            return None
        cell = cell.replace(_OTHER[mark], "").replace(" ", "")
    try:
        return None if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return None


def _decimal_mark(table: Cells, thousands: bool) -> str:
    texts = [cell for cell in table.cells.flat if isinstance(cell, str)]
    if table.delimiter != ";" and not any("," in text for text in texts):
        return "."
    last_marks: dict[str, list[str]] = {".": [], ",": []}
    for text in texts:
        if (index := max(text.rfind("."), text.rfind(","))) >= 0 and not is_text(text):
            last_marks[text[index]].append(text)
    mark, other = sorted(last_marks, key=lambda mark: -len(last_marks[mark]))
    if last_marks[other]:
        table.refuse(
            table.cells == last_marks[other][0],
            f"has {other!r}, but {last_marks[mark][0]!r} has {mark!r}. Use one decimal mark throughout, "
            "or set the option decimal if the other one groups thousands",
        )
    # Spreadsheets write semicolons where the comma is the decimal mark.
    usual = "," if table.delimiter == ";" else "."
    if thousands and mark != usual and last_marks[mark] and all(map(_EITHER_WAY.fullmatch, last_marks[mark])):
        table.refuse(
            table.cells == last_marks[mark][0],
            'may have decimals or a group of thousands. Set the option decimal to "." or ","',
        )
    return mark
