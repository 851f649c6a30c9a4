"""Excel workbooks."""

import io
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

import openpyxl

from cfemu.files.cells import Cells, as_cell, is_text
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions
from cfemu_shared.files.text import read_bytes


def read_workbook(path: Path, options: FileOptions) -> Cells:
    data = read_bytes(path)
    try:
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which do not matter to the values.
            warnings.simplefilter("ignore")
            name, rows = _sheet(data, path, options.sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in the ZIP and XML parsers.
        raise InputError(f"{path}: is not a readable workbook ({error}). Save it again as .xlsx") from None
    width = max(map(len, rows), default=0)
    padded = [[*map(as_cell, row), *[""] * (width - len(row))] for row in rows]
    return Cells.of_rows(f"{path}, sheet {name!r}", list(enumerate(padded, 1))[options.skip_rows :])


def _sheet(data: bytes, path: Path, wanted: str | None) -> tuple[str, list[tuple[Any, ...]]]:
    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as book:
        if wanted is None:
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            # Numbers with their unit, as in "-61 dBm", are text.
            found = list(filter(_has_numbers, visible)) or [s for s in visible if any(map(any, _rows(s)))]
        else:
            found = [s for s in book.worksheets if s.title.strip().lower() == wanted.strip().lower()]
        if len(found) != 1:
            problem = f"has no sheet {wanted!r}" if wanted else f"has {len(found)} sheets with data"
            names = ", ".join(map(repr, book.sheetnames))
            raise InputError(f"{path}: {problem}. Set the option sheet to one of {names}")
        name, rows = found[0].title, list(_rows(found[0]))
    formulas = [
        (row, column)
        for row, values in enumerate(rows)
        for column, value in enumerate(values)
        if (isinstance(value, str) and value.startswith("=")) or hasattr(value, "ref")
    ]
    if not formulas:
        return name, rows
    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
        cells = list(_rows(book[name], values_only=False))
    for row, column in formulas:
        # A formula that gives "" has no value either, but it has the type of text.
        if cells[row][column].value is None and cells[row][column].data_type == "n":
            raise InputError(
                f"{path}, sheet {name!r}, row {row + 1}, column {column + 1}: the formula has no stored "
                "result. Open the workbook in a spreadsheet program and save it"
            )
    return name, [tuple(cell.value for cell in row) for row in cells]


def _rows(sheet: Any, values_only: bool = True) -> Any:
    # Some programs declare a wrong size, at which the reader would stop.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=values_only)


def _has_numbers(sheet: Any) -> bool:
    """Whether the sheet has a number or a formula, and is not just notes."""
    cells = (as_cell(value) for row in _rows(sheet) for value in row)
    return any(cell != "" and (not is_text(cell) or str(cell).startswith("=")) for cell in cells)
