"""Finds columns by their headings, in a table with a row per node, link or moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from cfemu.files.cells import Cells, as_name
from cfemu.files.headings import HEADER_WITHIN_ROWS, heading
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
                titles = {table.line(column): as_name(table.cells[row, column]) for column in columns.values()}
                body = replace(table.part(slice(row + 1, None)), titles={**table.titles, **titles})
                return cls(body, columns, header)
        if chosen:
            raise InputError(
                f"{table.source}: no row has the headings {', '.join(map(repr, options.columns.values()))} "
                f"and those of the other needed columns. The first row is {first_row(table)}"
            )
        return None

    def column(self, *roles: Role) -> Cells:
        return self.body.part(columns=[self.columns[role] for role in roles])

    def title(self, role: Role) -> str:
        return self.body.title(self.columns[role])

    def only(self, *roles: Role) -> Self:
        """With those of `roles` that it has, and no others."""
        return replace(self, columns={role: self.columns[role] for role in roles if role in self.columns})

    @property
    def unused(self) -> Cells:
        return self.body.part(columns=sorted(set(range(self.body.cells.shape[1])) - set(self.columns.values())))


def first_row(table: Cells) -> str:
    return ", ".join(repr(as_name(cell)[:30]) for cell in table.cells[0, :12])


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
