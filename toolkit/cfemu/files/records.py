"""Finds columns by their headings, in a table with a row per node, link or moment."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from cfemu.files.cells import Cells, as_name, is_text
from cfemu.files.headings import HEADER_WITHIN_ROWS, heading
from cfemu.files.ignoring import ignore_option
from cfemu.files.units import DASHES, DEGREES, METRES, POWERS, SECONDS, as_unit, without_units_row
from cfemu.terminal import warn
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions, Role

Headings = Mapping[Role, Sequence[str]]


@dataclass(frozen=True)
class Records:
    """The rows below a header, and the column of each role."""

    body: Cells
    columns: dict[Role, int]
    header: Sequence[str] = ()

    @classmethod
    def find(cls, table: Cells, known: Headings, needed: Sequence[set[Role]], options: FileOptions) -> Self | None:
        """The records below the first row that has headings for one of the `needed` sets of roles."""
        if unknown := set(options.columns) - set(known):
            raise InputError(f"columns.{min(unknown)} does not apply here. The roles are {', '.join(known)}")
        chosen = {role: heading(name) for role, name in options.columns.items()}
        for row in range(0 if table.is_array else min(len(table.cells), HEADER_WITHIN_ROWS)):
            header = [heading(cell) for cell in table.cells[row]]
            free = set(header) - set(chosen.values())
            names = {role: next((n for n in known[role] if n in free), None) for role in known} | chosen
            columns = {role: header.index(name) for role, name in names.items() if name and name in header}
            if set(chosen) <= set(columns) and any(roles <= set(columns) for roles in needed):
                _check_header(table, row, header, [column for role, column in columns.items() if role != "date"])
                _check_width(table, row, set(columns.values()), options)
                titles = {table.line(column): as_name(table.cells[row, column]) for column in columns.values()}
                body = replace(table.part(slice(row + 1, None)), titles={**table.titles, **titles})
                records = cls(body, columns, header)
                return records._without_units_row(table.lengths[row])
        if chosen:
            raise InputError(
                f"{table.source}: no row has the headings {', '.join(map(repr, options.columns.values()))} "
                f"and those of the other needed columns. The first row is {first_row(table)}"
            )
        return None

    def _without_units_row(self, headings: int) -> Self:
        """The records without a row of units, which has no digit above the numbers, but a unit, words or dashes."""
        roles = [role for role in self.columns if role not in ("name", "ue", "ap", "node", "to", "delay_trace")]
        units = set(map(as_unit, (self.column(*roles) if roles else self.unused).cells[0]))
        are_dashes = set(map(as_unit, self.body.cells[0])) <= {"", *DASHES}
        are_words = len(roles) > 1 and all(map(is_text, units))
        has_units = are_dashes or are_words or not units.isdisjoint([*METRES, *DEGREES, *SECONDS, *POWERS])
        if not has_units or len(self.body.cells) < 2 or any(map(str.isdigit, "".join(units))):
            return self
        if self.body.delimiter == " " and self.body.lengths[0] < headings:
            raise self.body.error(0, 0, "holds units, but not one for each heading. Write - where a column has none")
        return replace(self, body=without_units_row(self.body, 0))

    def column(self, *roles: Role) -> Cells:
        return self.body.part(columns=[self.columns[role] for role in roles])

    def title(self, role: Role) -> str:
        return self.body.title(self.columns[role])

    def only(self, *roles: Role) -> Self:
        """The records with those of `roles` that they have, and no others."""
        return replace(self, columns={role: self.columns[role] for role in roles if role in self.columns})

    @property
    def unused(self) -> Cells:
        return self.body.part(columns=sorted(set(range(self.body.cells.shape[1])) - set(self.columns.values())))


def first_row(table: Cells) -> str:
    return ", ".join(repr(as_name(cell)[:30]) for cell in table.cells[0, :12])


def columns_option(**titles: str) -> str:
    """The option `columns`, giving each role the column of that title, ready to be pasted."""
    entries = (f"{role} = {json.dumps(title, ensure_ascii=False)}" for role, title in titles.items())
    return f"columns = {{{', '.join(entries)}}}"


def refuse_unless_trusted(text: str, options: FileOptions) -> None:
    """Refuses the file, or only warns if it has a stated unit, and is therefore taken on trust."""
    if not options.unit:
        raise InputError(text)
    warn(text)


def _check_width(table: Cells, row: int, used: set[int], options: FileOptions) -> None:
    """Checks for rows shorter than the header, whose cells may then stand under the wrong headings."""
    if table.transposed:
        return
    width = table.column_numbers[table.cells[row] != ""][-1]
    numbers, lengths = table.row_numbers[row + 1 :], table.lengths[row + 1 :]
    last_used = table.column_numbers[max(used)]
    if lengths.max() < width:
        text = f"{table.source}, row {table.row_numbers[row]}: the header has {width} cells, but the rows below have "
        text += f"{lengths.max()}. Give each column one heading"
        # Between spaces, an unused word before a used one may be half of a heading, which shifts the rest.
        if last_used > lengths.max() or (table.delimiter == " " and len(used) <= max(used)):
            refuse_unless_trusted(f"{text}, in quotes if it has spaces, and remove any other", options)
        else:
            spare = table.part(columns=[i for i, number in enumerate(table.column_numbers) if number > lengths.max()])
            warn(f"{text}, or confirm that the last ones are empty with {ignore_option(spare)}")
    # Spaces cannot mark an empty cell. A row that lacks a needed one is dealt with when it is read.
    elif table.delimiter == " " and (short := (lengths < width) & (lengths >= last_used)).any():
        text = f"has {lengths[short][0]} of {width} cells, and is read as lacking the last. Write - for an empty cell"
        warn(f"{table.source}, row {numbers[short][0]}: {text}")


def _check_header(table: Cells, row: int, header: list[str], used: list[int]) -> None:
    if row + 1 == len(table.cells):
        raise InputError(f"{table.source}: has a header, but no data below it")
    for column, name in enumerate(header):
        if header.index(name) in used and header.index(name) != column:
            raise table.error(row, column, f"the heading {name!r} is repeated. Rename or remove one column")
    beyond = table.column_numbers > table.lengths[row]
    body = table.part(slice(row + 1, None))
    body.refuse(
        (body.cells != "") & beyond,
        "lies beyond the last heading. Quote cells that contain the delimiter, or add the heading",
    )
