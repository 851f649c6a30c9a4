"""A grid of cells that remembers where each one stood in its file."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cfemu_shared.errors import InputError

Cell = str | float

EMPTY_WORDS = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—"])
_NUMBER = re.compile(r"[-+−–]?((\d[\d.,'’ \xa0\u202f]*|[.,]\d+)(e[-+−]?\d+)?|inf|infinity|∞)", re.IGNORECASE)


def is_text(cell: Cell) -> bool:
    """Whether the cell is neither a number nor a way to say that there is none."""
    return isinstance(cell, str) and cell.lower() not in EMPTY_WORDS and not _NUMBER.fullmatch(cell)


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def as_cell(value: Any) -> Cell:
    """The cell for a value of a sheet, an array or a data frame. Integers become text, so IDs keep every digit."""
    if isinstance(value, float | np.floating):
        return "" if value != value else float(value)
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else str(value).replace("\u200b", "").strip()


def as_name(cell: Cell) -> str:
    if isinstance(cell, str):
        return " ".join(cell.split())
    return "" if np.isnan(cell) else str(int(cell)) if cell.is_integer() else str(cell)


def first_repeat(keys: Iterable[Hashable]) -> tuple[int, int] | None:
    """The index of the first key that came before, and the index at which it did."""
    seen: dict[Hashable, int] = {}
    for index, key in enumerate(keys):
        if (first := seen.setdefault(key, index)) != index:
            return index, first
    return None


@dataclass(frozen=True)
class Cells:
    """A table of stripped text and floats. Rows and columns are numbered from 1, as in a spreadsheet."""

    source: str
    cells: NDArray[Any]
    row_numbers: NDArray[np.intp]
    column_numbers: NDArray[np.intp]
    # How many cells each row of a text file really had.
    lengths: NDArray[np.intp]
    # The rows that were left out because they hold only delimiters, or only a title.
    left_out: tuple[int, ...] = ()
    # Whether empty columns were left out before the first one, and after the last.
    empty_edges: tuple[bool, bool] = (False, False)
    delimiter: str = ""
    # The number and the text of each title or comment above the first row.
    notes: Sequence[tuple[int, str]] = ()
    # The same for the comments between the first rows.
    comments: Sequence[tuple[int, str]] = ()
    # The array's name in a file that has several.
    variable: str = ""
    transposed: bool = False
    # Whether the first row and the first column hold names, where the format itself says so.
    margins: tuple[bool | None, bool | None] = (None, None)
    # The heading of each `line` that has one.
    titles: Mapping[str, str] = field(default_factory=dict)
    # The unit of each `line` that has one in a row of units.
    units: Mapping[str, str] = field(default_factory=dict)
    # The entries of the option `ignore`, and the titles of the lines that they took out.
    ignore: Sequence[str | int] = ()
    ignored: Sequence[str] = ()

    @classmethod
    def of_array(cls, source: str, cells: NDArray[Any]) -> Self:
        height, width = cells.shape
        if not cells.size:
            raise InputError(f"{source}: holds no data")
        return cls(source, cells, np.arange(height) + 1, np.arange(width) + 1, np.full(height, width))

    @classmethod
    def of_rows(cls, source: str, rows: Iterable[tuple[int, list[Cell]]], delimiter: str = "") -> Self:
        """The table in numbered `rows`, without empty rows, a title above it and empty columns beside it."""
        kept, left_out = [], []
        for number, row in rows:
            if any(cell != "" for cell in row):
                kept.append((number, row))
            elif len(row) > 1:
                left_out.append(number)
        if not kept:
            raise InputError(f"{source}: holds no data")
        widest = max(len(row) - row.count("") for _, row in kept)
        notes = []
        while len(kept) > 1 and _is_title(kept[0][1], widest):
            number, row = kept.pop(0)
            notes.append((number, " ".join(map(as_name, row)).strip()))
            if len(row) >= widest:
                left_out.append(number)
        lengths = np.array([len(row) for _, row in kept])
        cells = np.full((len(kept), lengths.max()), "", dtype=object)
        for index, (_, row) in enumerate(kept):
            cells[index, : len(row)] = row
        used = np.flatnonzero((cells != "").any(axis=0))
        numbers = np.array([number for number, _ in kept])
        columns = np.arange(used[0], used[-1] + 1)
        edges = bool(used[0] > 0), bool(lengths.min() > used[-1] + 1)
        gaps = tuple(sorted(left_out))
        return cls(source, cells[:, columns], numbers, columns + 1, lengths, gaps, edges, delimiter, notes)

    @property
    def is_array(self) -> bool:
        """Whether the cells are an array of numbers, which has no room for names."""
        return bool(self.cells.dtype != object)

    def part(self, rows: slice | Sequence[int] = slice(None), columns: slice | Sequence[int] = slice(None)) -> Self:
        return replace(
            self,
            cells=self.cells[rows][:, columns],
            row_numbers=self.row_numbers[rows],
            column_numbers=self.column_numbers[columns],
            lengths=self.lengths[rows],
        )

    def transpose(self) -> Self:
        return replace(
            self,
            cells=self.cells.T,
            row_numbers=self.column_numbers,
            column_numbers=self.row_numbers,
            lengths=np.full(len(self.column_numbers), self.row_numbers[-1]),
            transposed=not self.transposed,
        )

    def line(self, column: int) -> str:
        """Where a column stands in the file, such as "column 3", or "row 3" once it is transposed."""
        return f"{'row' if self.transposed else 'column'} {self.column_numbers[column]}"

    def title(self, column: int) -> str:
        return self.titles.get(self.line(column), self.line(column))

    @property
    def column_titles(self) -> list[str]:
        return [self.title(column) for column in range(len(self.column_numbers))]

    def place(self, row: int, column: int) -> str:
        numbers = self.row_numbers[row], self.column_numbers[column]
        return "row {}, column {}".format(*(numbers[::-1] if self.transposed else numbers))

    def error(self, row: int, column: int, message: str) -> InputError:
        return InputError(f"{self.source}, {self.place(row, column)}: {message}")

    def first(self, marked: NDArray[np.bool_]) -> str:
        """The place and the content of the first cell that is `marked`, to start a message with."""
        row, column = map(int, np.unravel_index(marked.argmax(), marked.shape))
        content = as_name(self.cells[row, column])[:60]
        return f"{self.source}, {self.place(row, column)}: {repr(content) if content else 'an empty cell'}"

    def refuse(self, wrong: NDArray[np.bool_], message: str) -> None:
        """Raises an error for the first cell that is `wrong`. `message` continues the cell's content."""
        if wrong.any():
            raise InputError(f"{self.first(wrong)} {message}")


def _is_title(row: list[Cell], widest: int) -> bool:
    filled = [cell for cell in row if cell != ""]
    alone = len(filled) == 1 and widest > 1 and (widest > 2 or row[0] != "")
    return all(map(is_text, filled)) and (alone or (len(row) < widest - 1 and len(filled) <= 2))
