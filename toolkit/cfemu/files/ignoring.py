"""The option `ignore`: takes columns out of a table, and words the option for a message."""

import json
import re
from collections import Counter
from dataclasses import replace
from fnmatch import fnmatchcase

from cfemu.files.cells import Cells, as_name, is_text
from cfemu.files.headings import CORNERS, HEADER_WITHIN_ROWS, heading
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions

_MOST_TITLES_SHOWN = 12
_FEWEST_FOR_A_PATTERN = 3


def without_ignored(table: Cells, options: FileOptions) -> Cells:
    """The table with its titles, and without the ignored columns. With `transpose`, an entry may also mean rows."""
    of_rows = _titles(table.part(columns=[0]).transpose()) if options.transpose else {}
    table = replace(table, titles={**table.titles, **_titles(table), **of_rows}, ignore=options.ignore or ())
    if not table.ignore:
        return table
    across = table.transpose()
    columns: set[int] = set()
    rows: set[int] = set()
    for entry in table.ignore:
        if found := _matches(table, entry):
            columns.update(found)
        elif options.transpose and (found := _matches(across, entry)):
            rows.update(found)
        else:
            shown = ", ".join(table.column_titles[:_MOST_TITLES_SHOWN])
            raise InputError(
                f"{table.source}: the option ignore has {entry!r}, which matches no column. "
                f"Give headings, or numbers from 1 to {table.column_numbers[-1]}. The first columns are {shown}"
            )
    height, width = table.cells.shape
    if len(columns) == width or len(rows) == height:
        raise InputError(f"{table.source}: the option ignore leaves nothing to read. Shorten it")
    kept = table.part(sorted(set(range(height)) - rows), sorted(set(range(width)) - columns))
    return replace(kept, ignored=[*map(table.title, sorted(columns)), *map(across.title, sorted(rows))])


def ignore_option(*parts: Cells) -> str:
    """The option as it must read to leave out all columns of `parts` too, ready to be pasted."""
    entries = list(parts[0].ignore)
    for part in parts:
        entries += _entries(part)
    return f"ignore = {json.dumps(entries, ensure_ascii=False)}"


def _titles(table: Cells) -> dict[str, str]:
    """The heading of each line, from the first row that looks like a header."""
    for row in () if table.is_array else table.cells[:HEADER_WITHIN_ROWS]:
        names = [as_name(cell) for cell in row]
        filled = list(filter(None, names))
        texts = sum(map(is_text, filled))
        has_values = any(not is_text(name) and not name.isalnum() for name in filled)
        has_corner = heading(names[0]) in ("", *CORNERS)
        if 2 * len(filled) > len(names) and not has_values and (has_corner or 2 * texts > len(filled)):
            return {table.line(column): name for column, name in enumerate(names) if name}
    return {}


def _matches(table: Cells, entry: str | int) -> list[int]:
    """The columns with that very heading, or else that place, or else a heading like it."""
    titles = [title.casefold() for title in table.column_titles]
    wanted = as_name(str(entry)).casefold()
    exact = [column for column, title in enumerate(titles) if title == wanted]
    placed = [column for column in range(len(titles)) if table.line(column) in (wanted, f"column {wanted}")]
    if isinstance(entry, int) and exact and placed and exact != placed:
        raise InputError(
            f'{table.source}: {entry} in the option ignore is a heading too. Write "{entry}" for the heading, '
            f'or "column {entry}" for the place'
        )
    if exact or placed:
        return exact or placed
    headed = [column for column in range(len(titles)) if table.line(column) in table.titles]
    alike = [column for column in headed if heading(titles[column]) == heading(wanted)]
    fitting = [column for column in headed if fnmatchcase(titles[column], wanted)]
    return fitting if "*" in wanted or "?" in wanted else alike or fitting


def _entries(part: Cells) -> list[str | int]:
    """The entries of `ignore` for these columns: a shared pattern, or else the heading, or else the place."""
    titles = part.column_titles
    uses = Counter(title.casefold() for title in part.titles.values())
    entries: list[str | int] = []
    for column, title in enumerate(titles):
        number = int(part.column_numbers[column])
        ending = re.search(r"[_ .-][^\W\d_]+$", title)
        sharing = [other for other in uses if ending and other.endswith(ending[0].casefold())]
        if ending and len(sharing) >= _FEWEST_FOR_A_PATTERN and set(sharing) <= set(map(str.casefold, titles)):
            entries.append(f"*{ending[0]}")
        elif uses[title.casefold()] == 1:
            entries.append(title)
        else:
            entries.append(part.line(column) if part.transposed or str(number) in uses else number)
    return list(dict.fromkeys(entries))
