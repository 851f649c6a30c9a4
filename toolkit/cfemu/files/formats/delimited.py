"""CSV, TSV and other delimited text."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from cfemu.files.cells import Cell, Cells, is_text
from cfemu.files.formats.blanks import (
    BLANKS,
    GAPS,
    TAB,
    has_fewer_gaps,
    hides_empty_cells,
    is_crowded,
    is_data,
    separator_of,
    with_tabs,
)
from cfemu.files.formats.unread import OTHER_FORMATS, not_read
from cfemu.files.headings import CORNERS, VALUE_HEADINGS, heading
from cfemu.files.times import TIME_HEADINGS
from cfemu.files.units import DEGREES, DELAY_HEADINGS, METRES, ROLE_OF_HEADING
from cfemu.terminal import warn
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import DELAYS, FileOptions
from cfemu_shared.files.text import read_text
from cfemu_shared.scenario.fronthaul import LINKS_KEY

# In a tie the earlier one wins: a comma beside another delimiter is a decimal comma.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 50
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
# Without the space, "#3" is a name.
_COMMENT = re.compile(r"\s*[#%]+( |$)")
_LETTER = re.compile(r"[^\W\d_]")
_RULE = re.compile(r"[\s|+:]*[-=]{3}[-=\s|+:]*")
_STARTS_A_NUMBER = re.compile(r'\s*"?[-+−.]?\d')
_ONE_NUMBER = re.compile(r'\s*"?[-+−]?\d*[.,]?\d*(e[-+]?\d+)?( ?[^\W\d_]+)?"?\s*', re.IGNORECASE)
_TABBED_HEADER = re.compile(r"(?=.*\bnode\b)\t*[^\t,;|]+(\t[^\t,;|]+)+\t*", re.IGNORECASE)
_TITLE_WORDS = {"positions", "locations", "coordinates", "the", "created", "generated", "exported"}
_HEADER_WORDS = {*ROLE_OF_HEADING, *DEGREES, *METRES, "id", "index", "and", "with", "rows", "columns"}
_HEADER_WORDS -= {"m", "metres", "meters"}


def read_delimited(path: Path, options: FileOptions, key: str) -> Cells:
    text = read_text(path, options.encoding)
    if text.lstrip().startswith("<?xml") and not options.skip_rows:
        raise not_read(path, "XML")
    lines = text.split("\n")
    given = options.delimiter
    # Lines are blanked rather than removed, so that messages count rows as an editor does.
    if hint := _EXCEL_HINT.fullmatch(lines[0]):
        given, lines[0] = given or hint[1], ""
    lines = ["" if index < options.skip_rows else line for index, line in enumerate(lines)]
    data = _without_rule(["" if _COMMENT.match(line) else line for line in lines])
    sample = [line for line in data if line.strip()][:_SAMPLE_LINES]
    if not sample:
        raise InputError(f"{path}: holds no data")
    if not given and key == DELAYS and _is_one_column(sample, options.decimal):
        given = ";"
    # Most cells of a link may be empty, which only its tabs show.
    if not given and key == LINKS_KEY and any(_TABBED_HEADER.fullmatch(line) for line in sample):
        given = TAB
    delimiter = separator_of(sample, _agreeing_lines(sample, TAB) > 0) if given == " " else given or _delimiter(sample)
    # Split at its spaces, another format could pass for a table.
    if delimiter.startswith(" ") and not given and path.suffix.lower() in OTHER_FORMATS:
        raise not_read(path, path.suffix)
    may_be_wide = key in VALUE_HEADINGS and not options.columns and options.layout != "long"
    if may_be_wide and not given and delimiter in (BLANKS, GAPS) and hides_empty_cells(sample, delimiter):
        delimiter = TAB
    rows = list(_rows(data, delimiter, path))
    first = data.index(sample[0])
    remarks = {n: line.strip() for n, line in enumerate(lines[: first + _SAMPLE_LINES], 1) if _LETTER.search(line)}
    if key.endswith("_positions") and not options.columns:
        width = max(len(row) - row.count("") for _, row in rows)
        remarks = {number: text for number, text in remarks.items() if not _is_plain_title(text, width)}
    last = max((number for number in remarks if number <= first), default=0)
    if last and (header := _header_in_comment(lines[last - 1], rows[first][1], delimiter, path, last == first)):
        rows[last - 1] = (last, header)
        sample.insert(0, _COMMENT.sub("", remarks.pop(last), count=1))
    table = Cells.of_rows(str(path), rows, delimiter[0])
    if delimiter == BLANKS and not given and has_fewer_gaps(sample[len(table.notes) :] or sample):
        warn(
            f"{path}, row {table.row_numbers[0]}: is split at every space, but its wide gaps show fewer cells. "
            'Put cells that hold a space in quotes, or confirm with delimiter = " "'
        )
    notes = [(number, text) for number, text in remarks.items() if number < table.row_numbers[0]]
    # Octave's save ends its preamble with the size of the table.
    if [text for _, text in notes[-2:]] == [f"# rows: {len(table.cells)}", f"# columns: {table.cells.shape[1]}"]:
        notes = []
    # Among delays, any other gap is a missing one.
    remarks = dict(enumerate(lines, 1)) if key == DELAYS else remarks
    comments = [(number, text) for number, text in remarks.items() if number > first and _COMMENT.match(text)]
    return replace(table, notes=notes, comments=comments)


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Whether each line is one number. A bare comma is a decimal mark only by `decimal`, or under a lone heading."""
    numbers = list(filter(_STARTS_A_NUMBER.match, lines))
    if not numbers or not all(map(_ONE_NUMBER.fullmatch, numbers)):
        return False
    is_headed = any(heading(line) in DELAY_HEADINGS and "," not in line for line in lines)
    return decimal == "," or is_headed or not any("," in line and '"' not in line for line in numbers)


def _is_plain_title(text: str, width: int) -> bool:
    """Whether a line above positions says nothing of their columns, of which there are `width`."""
    words = re.findall(r"[^\W_]+|°", text.lower())
    return _HEADER_WORDS.isdisjoint(words) and (len(words) < width or not _TITLE_WORDS.isdisjoint(words))


def _without_rule(lines: list[str]) -> list[str]:
    """The lines without the rule of dashes that a printed table has under its header."""
    for index, (above, line) in enumerate(pairwise(lines[:_SAMPLE_LINES]), 1):
        if above.strip() and is_data(re.sub("[|;,]", " ", above)):
            break
        if _RULE.fullmatch(line) and any(map(str.isalpha, above)):
            return [*lines[:index], "", *lines[index + 1 :]]
    return lines


def _header_in_comment(
    line: str, first_row: list[Cell], delimiter: str, path: Path, is_next: bool
) -> list[Cell] | None:
    """The header in a comment, if any, as NumPy's savetxt or Wireless InSite (in <>, with no index) writes it."""
    if all(map(is_text, first_row[1:])):
        return None
    bracketed = re.findall(r"<([^<>]+)>", line)
    if len(bracketed) == len(first_row) - 1 > 1 and first_row[0] == "1" and is_next:
        return ["index", *bracketed]
    line = _COMMENT.sub("", line, count=1)
    for separator in (delimiter, GAPS, BLANKS, ","):
        try:
            _, header = next(_rows([line], separator, path))
        except InputError:
            continue  # A remark may have any quotes.
        # Split in another way than the rows, a remark too easily has as many cells as they.
        is_split_alike = separator == delimiter and (
            delimiter != BLANKS or '"' in line or len(header) == len(line.split())
        )
        roles = {ROLE_OF_HEADING.get(heading(cell)) for cell in header}
        has_coordinates = {"x", "y"} <= roles or {"latitude", "longitude"} <= roles
        if is_next and (separator == delimiter or (separator + delimiter).isspace()):
            fits = is_split_alike or has_coordinates
        else:
            # Here a remark is as likely, so it must not cost a column whose heading we do not know.
            fits = has_coordinates and set(map(heading, header)) <= {*ROLE_OF_HEADING, *CORNERS, *TIME_HEADINGS}
        # Above the names of the rows, the corner may be empty.
        names = header[1:] if header[:1] == [""] and is_text(first_row[0]) else header
        if len(header) == len(first_row) and all(map(is_text, names)) and fits:
            return header
    return None


def _delimiter(lines: list[str]) -> str:
    """The delimiter that gives most lines the same number of cells, or else spaces and tabs."""
    best = max(_DELIMITERS, key=lambda delimiter: _agreeing_lines(lines, delimiter))
    is_found = _agreeing_lines(lines, best) > 0
    # Between decimal commas, the end of one number and the start of the next share a cell.
    are_decimal = best == "," and any(
        all(re.fullmatch(r"[-+−]?\d+(,\d+)?", word) or "," not in word for word in line.split())
        and any(map(is_crowded, line.split(",")))
        for line in lines
    )
    if is_found and best != TAB and not are_decimal:
        return best
    return separator_of(lines, has_tabs=is_found and best == TAB)


def _agreeing_lines(lines: list[str], delimiter: str) -> int:
    widths = [re.sub(r'"[^"]*"', "", line).count(delimiter) for line in lines]
    if 2 * widths.count(0) > len(widths):
        return 0
    return max(Counter(filter(None, widths)).values(), default=0)


def _rows(lines: list[str], delimiter: str, path: Path) -> Iterator[tuple[int, list[Cell]]]:
    if delimiter in (BLANKS, GAPS):
        lines, delimiter = [with_tabs(line, delimiter) for line in lines], TAB
    # Strict parsing catches a quote that is never closed, but would also refuse spaces after a closing one.
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    tidy = (padding.sub('"', line) + "\n" for line in lines)
    number = 1
    try:
        reader = csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=True)
        for row in reader:
            yield number, [cell.replace("\u200b", "").replace("\t", " ").strip() for cell in row]
            number = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}, row {number}: {error}. Check its quotes and the option delimiter") from None
