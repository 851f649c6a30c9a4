"""Tables of named columns.

Messages between hosts travel in batches, and one array operation per batch is what keeps a
round fast. In-process, a table is handed over as it is.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, model_validator

from cfemu_shared.arrays import Bools, Ints, distinct, find, index_in, is_ascending, is_in, pair_key
from cfemu_shared.protocol.columns import Indices

_NO_EXTRAS = (
    ("__pydantic_fields_set__", frozenset[str]()),
    ("__pydantic_extra__", None),
    ("__pydantic_private__", None),
)


class Model(BaseModel):
    """The base of all messages. Unknown fields are ignored, so that the protocol can grow."""

    model_config = ConfigDict(allow_inf_nan=False, ser_json_bytes="base64", val_json_bytes="base64")


class Table(Model):
    """Columns of equal length. Every row belongs to an AP. Tables share columns, so none is ever written to."""

    ap: Indices

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if len({len(column) for column in self.__dict__.values()}) > 1:
            raise ValueError("columns must be equally long")
        return self

    def __len__(self) -> int:
        return len(self.ap)

    def __getitem__(self, rows: Ints | Bools | slice) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = rows.nonzero()[0]
            if len(rows) in (0, len(self.ap)):
                return self if len(rows) else self.empty()
        return self._unchecked({name: column[rows] for name, column in self.__dict__.items()})

    def of_aps(self, sorted_aps: Ints) -> Self:
        return self[is_in(self.ap, sorted_aps)]

    def without_aps(self, sorted_aps: Ints) -> Self:
        return self[~is_in(self.ap, sorted_aps)] if len(sorted_aps) else self

    @classmethod
    def _unchecked(cls, columns: dict[str, Any]) -> Self:
        """Builds a table from other tables' columns, unvalidated. `model_construct` would be slower than a check."""
        table = cls.__new__(cls)
        for name, value in (("__dict__", columns), *_NO_EXTRAS):
            object.__setattr__(table, name, value)
        return table

    @classmethod
    @cache
    def empty(cls) -> Self:
        return cls._unchecked(dict.fromkeys(cls.__pydantic_fields__, np.empty(0, dtype=np.int64)))

    @classmethod
    def concat(cls, tables: Iterable[Self]) -> Self:
        filled = [table for table in tables if len(table.ap)]
        if len(filled) <= 1:
            return filled[0] if filled else cls.empty()
        return cls._unchecked({name: np.concatenate([t.__dict__[name] for t in filled]) for name in filled[0].__dict__})

    @classmethod
    def of(cls, table: "Table", **columns: Any) -> Self:
        """The rows of `table` as this class. `columns`, arrays or integers, add to or replace its own."""
        for name, column in columns.items():
            if not isinstance(column, np.ndarray):
                columns[name] = np.array([column], dtype=np.int64).repeat(len(table.ap))
        columns = table.__dict__ | columns
        return cls._unchecked({name: columns[name] for name in cls.__pydantic_fields__})


class LinkTable(Table):
    """A table whose rows are links, each the radio path between an AP and a UE."""

    ue: Indices

    @property
    def key(self) -> Ints:
        """One integer per link, ordered by AP and then by UE."""
        return pair_key(self.ap, self.ue)

    def sorted(self) -> Self:
        key = self.key
        return self if is_ascending(key) else self[key.argsort(kind="stable")]

    def between_aps(self, first: int, last: int) -> Self:
        """The rows of the APs from `first` to `last` inclusive, by a binary search. The table must be sorted."""
        start, end = self.ap.searchsorted([first, last + 1])
        return self[start:end]

    def has(self, links: "LinkTable") -> Bools:
        """For each of `links`, whether this sorted table has it."""
        return is_in(links.key, self.key)

    def rows_of(self, links: "LinkTable") -> Ints:
        """Where this sorted table has each of `links`. It must have them all."""
        return index_in(links.key, self.key)

    def look_up(self, links: "LinkTable", column: NDArray[Any], missing: float) -> NDArray[Any]:
        """For each of `links`, its entry in a `column` that goes with this sorted table, or else `missing`."""
        if not len(self):
            return np.full(len(links), missing)
        row, found = find(self.key, links.key)
        return np.where(found, column[row], missing)


class Dated(Protocol):
    """A table whose rows each say something of a link, as decided in round `seq`."""

    ap: Ints
    ue: Ints
    seq: Ints


def among(table: Dated, others: Dated) -> Bools:
    """Marks the rows that have the AP, UE and `seq` of one of `others`."""
    if not (len(table.ap) and len(others.ap)):
        return np.zeros(len(table.ap), dtype=bool)
    # Three indices do not fit into one key, but the number of a link and a `seq` do.
    their_links = pair_key(others.ap, others.ue)
    links = distinct(their_links)
    link, has_link = find(links, pair_key(table.ap, table.ue))
    theirs = np.sort(pair_key(links.searchsorted(their_links), others.seq))
    return has_link & is_in(pair_key(link, table.seq), theirs)
