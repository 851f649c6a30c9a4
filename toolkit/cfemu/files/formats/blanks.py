"""Finds the cells of text whose columns are set apart by spaces and tabs.

Any run of them is one separator. Only where that leaves the rows uneven does a cell hold a single space, or do two
tabs enclose an empty cell.
"""

import re
from itertools import dropwhile

from cfemu.files.cells import is_number
from cfemu.files.headings import CORNERS, heading
from cfemu.files.units import ROLE_OF_HEADING

TAB, BLANKS, GAPS = "\t", " ", "  "

_QUOTED = re.compile(r'"[^"]*"')
_GAP = re.compile(r"\s{2,}|\t")
_WORDS_BETWEEN_GAPS = re.compile(r"\S+(?: \S+)*")
_HEADING_WITH_UNIT = re.compile(r"(?<!\S)(\S*[^\W_]) +([(\[][^-+\d()\[\]][^()\[\]]*[)\]])(?!\S)")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}( \d{3})+([.,]\d*)?")


def with_tabs(line: str, separator: str) -> str:
    """The line with one tab between its cells, where it had the `separator`."""
    if separator == TAB:
        return line
    if separator == GAPS:
        return _GAP.sub("\t", line.strip())
    words = "\t".join(line.split())
    if ("(" in line or "[" in line) and '"' not in line and not _numbers_in(line):
        # A unit in brackets belongs to the heading before it.
        return _HEADING_WITH_UNIT.sub(r"\1 \2", words.replace("\t", "  ")).replace("  ", "\t")
    return words


def separator_of(lines: list[str], has_tabs: bool) -> str:
    """The separator that gives the most rows the same number of cells. `has_tabs` says that most lines have one."""
    lines = [_QUOTED.sub("q", line) for line in list(dropwhile(_is_prose, lines)) or lines]
    choices = [TAB, GAPS, BLANKS] if has_tabs else [BLANKS, GAPS]
    rows = {separator: _even_rows(lines, separator) for separator in choices}
    best = max(rows, key=rows.__getitem__)
    table = lines[-max(rows[best], 1) :]
    header, last = table[0], table[-1]
    if best == TAB and "\t\t" in header.strip() and not _numbers_in(header):
        # No heading is empty, so these tabs only line the columns up.
        return next((other for other in (GAPS, BLANKS) if rows[other] == rows[TAB] > 1), TAB)
    if best == BLANKS and rows.get(TAB) and header.count(TAB) > last.count(TAB):
        # The rows lack a cell, which the second word of a name must not stand in for.
        return TAB
    if best == BLANKS and rows[GAPS] == rows[BLANKS] > 1 and _only_gaps_line_up(table):
        return GAPS
    if best == GAPS and not has_tabs and header[0] == " " and len(header.split()) == len(last.split()) - 1:
        # R prints no heading above the names of the rows.
        return BLANKS
    return best


def hides_empty_cells(lines: list[str], separator: str) -> bool:
    """Whether `separator` drops empty cells from rows that have only tabs, with no header to vouch for that."""
    rows = {line: line.rstrip(TAB).split(TAB) for line in lines if is_data(line)}
    has_only_tabs = all(with_tabs(line, separator) == TAB.join(filter(None, row)) for line, row in rows.items())
    has_corner = any(heading(cell) in CORNERS for cell in lines[0].split(TAB))
    return has_only_tabs and not has_corner and any("" in row for row in rows.values())


def has_fewer_gaps(lines: list[str]) -> bool:
    """Whether wide gaps part the rows evenly, but the first line into fewer cells than its words."""
    first, *others = [_QUOTED.sub("q", line) for line in lines]
    is_fewer = with_tabs(first, GAPS).count(TAB) < with_tabs(first, BLANKS).count(TAB)
    are_even = _even_rows([first], GAPS) == 1 and (not others or _even_rows(others, GAPS) == len(others))
    return is_fewer and are_even and TAB not in "".join(lines)


def is_crowded(cell: str) -> bool:
    """Whether the cell holds several numbers and nothing else, or a power after a name."""
    words = cell.split()
    if len(words) < 2 or _THOUSANDS.fullmatch(" ".join(words)):
        return False
    return all(map(is_number, words)) or bool(re.fullmatch(r"-\d\d[\d.,]*", words[-1]))


def _even_rows(lines: list[str], separator: str) -> int:
    """How many lines at the end are equally wide, or 0 unless those above them are mere headings and titles."""
    rows = [with_tabs(line, separator).split("\t") for line in lines]
    count = 0
    for row in reversed(rows):
        shares_a_cell = any(
            _ends_in_a_value(cell) if separator == GAPS or "  " in cell else is_crowded(cell) for cell in row
        )
        if len(row) != len(rows[-1]) or shares_a_cell:
            break
        count += 1
    has_data_above = any(map(is_data, lines[: len(lines) - count]))
    return 0 if has_data_above or len(rows[-1]) < 2 else count


def _only_gaps_line_up(lines: list[str]) -> bool:
    """Whether only wide gaps give aligned columns. A header may have as many words as its rows by chance."""
    columns = list(zip(*map(_WORDS_BETWEEN_GAPS.finditer, (line.expandtabs() for line in lines)), strict=False))
    are_aligned = all(len({c.start() for c in cells}) == 1 or len({c.end() for c in cells}) == 1 for cells in columns)
    return are_aligned and any(len({cell[0].count(" ") for cell in cells}) > 1 for cells in columns)


def _ends_in_a_value(cell: str) -> bool:
    """Whether a value ends the cell. A name may end in a count, as `Hall 2` does, but not in two, or in -1.5."""
    words = cell.split()
    return len(words) > 1 and is_number(words[-1]) and (is_number(words[-2]) or not words[-1].isdecimal())


def _is_prose(line: str) -> bool:
    """Whether the line is a title, which may have as many words as the rows have cells, but must not split them."""
    words = line.split()
    has_headings = any(heading(word) in (*ROLE_OF_HEADING, *CORNERS) for word in words)
    has_a_plain_word = any(map(str.isalpha, words))
    return has_a_plain_word and not has_headings and not _GAP.search(line.strip()) and not is_data(line)


def is_data(line: str) -> bool:
    """Whether at least half of the words are numbers."""
    return 2 * _numbers_in(line) >= len(line.split())


def _numbers_in(text: str) -> int:
    return sum(map(is_number, text.split()))
