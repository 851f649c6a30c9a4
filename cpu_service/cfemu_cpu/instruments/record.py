"""What a round leaves behind, and how it appears in a result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu_cpu.node.planner import Metrics
from cfemu_shared.arrays import Arrays
from cfemu_shared.protocol.table import Model, Table
from cfemu_shared.scenario import Scenario

RESULT_SCHEMA = 1
LINK_STATES = ("ok", "silent", "stale", "unallocated")


class Capture(Model):
    """What a run keeps beyond metrics and links. None of it changes a result."""

    trace: bool = False
    iq: bool = False
    view_rounds: int = 0


@dataclass
class Record:
    """`arrays` are named `group.column`: the groups are links, ues, trace, iq and those of the view."""

    round: int
    metrics: Metrics
    arrays: Arrays = field(default_factory=dict)
    wire: dict[str, float] = field(default_factory=dict)

    def keep(self, group: str, table: Table | None = None, **columns: NDArray[Any]) -> None:
        for name, column in ((table.__dict__ if table is not None else {}) | columns).items():
            self.arrays[f"{group}.{name}"] = column

    def group(self, name: str) -> Arrays:
        prefix = f"{name}."
        return {key.removeprefix(prefix): value for key, value in self.arrays.items() if key.startswith(prefix)}

    def to_json(self, scenario: Scenario | None = None) -> dict[str, Any]:
        """With the rows of links and UEs if the scenario, which holds their names, is given."""
        entry: dict[str, Any] = {"round": self.round, "metrics": self.metrics, "wire": self.wire}
        if scenario is not None:
            entry["links"] = _rows(self.group("links"), scenario)
            entry["ues"] = _rows(self.group("ues"), scenario)
        return entry


def _rows(columns: Arrays, scenario: Scenario) -> list[dict[str, Any]]:
    lists = {
        name: (np.where(np.isnan(column), None, column) if column.dtype.kind == "f" else column).tolist()  # type: ignore[call-overload]
        for name, column in columns.items()
    }
    if "state" in lists:
        lists["state"] = [LINK_STATES[state] for state in lists["state"]]
    for node, names in (("ue", scenario.network.ue_names), ("ap", scenario.network.ap_names)):
        if names and node in lists:
            lists[f"{node}_name"] = [names[index] for index in lists[node]]
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
