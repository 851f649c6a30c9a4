"""CSV, TSV and other delimited text."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from cfemu.files.cells import Cell, Cells, is_text
from cfemu.files.formats.unread import OTHER_FORMATS, not_read
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions
from cfemu_shared.files.text import read_text

# In a tie the earlier one wins: a comma beside another delimiter is a decimal comma.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 50
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
# Without the space, "#3" is a name.
_COMMENT = re.compile(r"\s*[#%]+( |$)")


def read_delimited(path: Path, options: FileOptions) -> Cells:
    text = read_text(path, options.encoding)
    if text.lstrip().startswith("<?xml") and not options.skip_rows:
        raise not_read(path, "XML")
    lines = text.split("\n")
    delimiter = options.delimiter
    # Lines are blanked rather than removed, so that messages count rows as an editor does.
    if hint := _EXCEL_HINT.fullmatch(lines[0]):
        delimiter, lines[0] = delimiter or hint[1], ""
    lines = ["" if index < options.skip_rows else line for index, line in enumerate(lines)]
    data = ["" if _COMMENT.match(line) else line for line in lines]
    delimiter = delimiter or _delimiter([line for line in data if line.strip()][:_SAMPLE_LINES])
    # Split at its spaces, another format could pass for a table.
    if delimiter == " " and not options.delimiter and path.suffix.lower() in OTHER_FORMATS:
        raise not_read(path, path.suffix)
    rows = list(_rows(data, delimiter, path))
    first = next((index for index, line in enumerate(data) if line.strip()), 0)
    if first and rows and not all(map(is_text, rows[first][1][1:])):
        width = len(rows[first][1])
        header = _header_in_comment(lines[first - 1], rows[first][1], delimiter, path)
        if len(header) == width and all(map(is_text, header)):
            rows[first - 1] = (first, header)
    return Cells.of_rows(str(path), rows, delimiter)


def _header_in_comment(line: str, first_row: list[Cell], delimiter: str, path: Path) -> list[Cell]:
    """NumPy's savetxt writes one. So does Wireless InSite, in angle brackets and without its column of indices."""
    bracketed = re.findall(r"<([^<>]+)>", line)
    if len(bracketed) == len(first_row) - 1 > 1 and first_row[0] == "1":
        return ["index", *bracketed]
    _, header = next(_rows([_COMMENT.sub("", line, count=1)], delimiter, path))
    return header


def _delimiter(lines: list[str]) -> str:
    """The delimiter that gives most lines the same number of cells, or else a space."""

    def agreeing_lines(delimiter: str) -> int:
        widths = [re.sub(r'"[^"]*"', "", line).count(delimiter) for line in lines]
        if 2 * widths.count(0) > len(widths):
            return 0
        return max(Counter(filter(None, widths)).values(), default=0)

    best = max(_DELIMITERS, key=agreeing_lines)
    return best if agreeing_lines(best) else " "


def _rows(lines: list[str], delimiter: str, path: Path) -> Iterator[tuple[int, list[Cell]]]:
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    # Strict parsing catches a quote that is never closed, but would also refuse spaces after a closing one.
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    tidy = (padding.sub('"', line) + "\n" for line in lines)
    number = 1
    try:
        reader = csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=True)
        for row in reader:
            yield number, [cell.replace("\u200b", "").strip() for cell in row]
            number = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}, row {number}: {error}. Check its quotes and the option delimiter") from None
