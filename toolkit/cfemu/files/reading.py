"""What was understood of a file, for `cfemu inspect` to show."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cfemu.files.records import Records
from cfemu_shared.arrays import Floats


@dataclass(frozen=True)
class Quantity:
    """One quantity of a file: `values` in `unit`, with NaN for missing, and what they were converted from."""

    name: str
    values: Floats
    unit: str
    origin: str = ""

    @property
    def missing(self) -> int:
        return int(np.isnan(self.values).sum())


class Place(NamedTuple):
    """Where the link of a node stands in its file, such as "row 3", and which of its keys were `changed` since."""

    node: str
    row: str
    changed: Collection[str] = ()


@dataclass(frozen=True)
class Reading:
    """How a file was read: its `size`, such as "81 UEs × 12 APs", and the titles `used`, by what they gave."""

    source: str
    size: str
    used: dict[str, Sequence[str]]
    left_out: Sequence[str]
    quantities: Sequence[Quantity]
    places: Sequence[Place] = ()

    @classmethod
    def of_records(cls, records: Records, size: str, quantities: Sequence[Quantity]) -> Self:
        used: dict[str, Sequence[str]] = {role: [records.title(role)] for role in records.columns}
        return cls(records.body.source, size, used, [*records.body.ignored, *records.unused.column_titles], quantities)
