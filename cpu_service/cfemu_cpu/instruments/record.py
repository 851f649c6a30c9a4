"""What a round leaves behind, and how it appears in a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from cfemu_cpu.fronthaul.fates import Cause
from cfemu_cpu.fronthaul.tree import node_names
from cfemu_cpu.node.power.given import GivenPowers
from cfemu_cpu.node.problem import Schedule, are_same
from cfemu_shared.arrays import Arrays
from cfemu_shared.protocol.columns import Indices
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.table import LinkTable, Model, Table
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.power import Direction

Metrics = dict[str, float | None]

RESULT_SCHEMA = 1
LINK_STATES = ("ok", "silent", "stale", "unallocated")
CAUSES = tuple(cause.name.lower() for cause in Cause)
# The tables of a round's entry in a result, and the groups of arrays that this entry needs.
TABLES = ("links", "ues", "aps", "fronthaul_links")
ENTRY_GROUPS = (*TABLES, "fronthaul", "constellation", "delays", "downlink_constellation", "downlink_delays")
# The downlink's metrics, columns and groups are named as the uplink's, with this in front.
PREFIXES: dict[Direction, str] = {"uplink": "", "downlink": "downlink_"}


class Capture(Model):
    """What a run keeps beyond metrics and links. None of it changes a result."""

    trace: bool = False
    iq: bool = False
    pcap: bool = False
    view_rounds: int = 0


class DataSoundings(Model):
    """The data of one round, as the APs heard them and as the CPU detected them."""

    senders: Indices = Field(description="The UEs that hold a grant and a power above 0, ascending.")
    soft: bytes = Field(description="z. Little-endian complex64, shape (senders, symbols, N).")
    gain: bytes = Field(description="What the CPU expects of z/s. Little-endian float32, shape (senders, symbols, N).")
    iq: bytes = Field(
        description="Little-endian complex64, shape (APs that listen, antennas, samples). NaN where a host gave none."
    )


class DownlinkSoundings(Model):
    """The downlink of one round, as the APs sent it and as the UEs received it."""

    listeners: Indices = Field(description="The UEs that hold a grant, ascending.")
    soft: bytes = Field(description="z. Little-endian complex64, shape (listeners, symbols, N).")
    gain: bytes = Field(description="The fitted z/s. Little-endian float32, shape (listeners, symbols).")
    transmitters: Indices = Field(description="The APs that sent anything, ascending.")
    iq: bytes = Field(
        description="x, of full power 1. Little-endian complex64, shape (transmitters, antennas, samples)."
    )


class Soundings(Model):
    """What the APs of one round heard and estimated. Impulse responses are NaN where a host gave none."""

    cir_taps: int
    listening: Allocation = Field(description="The links of the APs that are up, as those hold them.")
    channels: LinkTable = Field(description="Every link that was heard, or listened for.")
    true_cirs: bytes = Field(description="Little-endian complex128, shape (channels, antennas, cir_taps).")
    estimated_cirs: bytes = Field(description="Little-endian complex128, shape (listening, antennas, cir_taps).")
    iq: bytes = Field(description="Little-endian complex64, shape (pairs of AP and slot, antennas, samples).")
    energy_shares: list[float] | None = Field(None, description="Each UE's pilot energy, included in its CIRs.")
    data: DataSoundings | None = None
    downlink: DownlinkSoundings | None = None


@dataclass
class Record:
    """One round's results. `arrays` are named `group.column`, in the `ENTRY_GROUPS`, what was given, and captures."""

    round: int
    metrics: Metrics
    arrays: Arrays = field(default_factory=dict)
    wire: dict[str, float] = field(default_factory=dict)
    soundings: Soundings | None = None
    plan_warnings: Sequence[str] = ()  # Only for a sweep, which has no run to keep them.

    def keep(self, group: str, table: Table | None = None, **columns: NDArray[Any]) -> None:
        for name, column in ((table.__dict__ if table is not None else {}) | columns).items():
            self.arrays[f"{group}.{name}"] = column

    def add(self, prefix: str, metrics: Mapping[str, float | None], group: str, columns: Arrays) -> None:
        """Adds metrics, and columns of a `group`, with the `prefix` of their direction."""
        self.metrics |= {prefix + name: value for name, value in metrics.items()}
        self.keep(group, None, **{prefix + name: column for name, column in columns.items()})

    def group(self, name: str) -> Arrays:
        prefix = f"{name}."
        return {key.removeprefix(prefix): value for key, value in self.arrays.items() if key.startswith(prefix)}

    def only(self, *groups: str) -> "Record":
        """A copy without the arrays of other groups."""
        return replace(self, arrays={key: value for key, value in self.arrays.items() if key.split(".")[0] in groups})

    def keep_schedule(self, schedule: Schedule) -> None:
        """Stores a schedule that came from outside, so that the round can be played again after a fault."""
        operations = np.array(np.nan if schedule.operations is None else schedule.operations, dtype=float)
        self.keep("schedule", ap=schedule.ap, ue=schedule.ue, offset=schedule.offset, operations=operations)
        if schedule.slot is not None:
            self.keep("schedule", slot=schedule.slot)

    @property
    def schedule(self) -> Schedule | None:
        if not (kept := self.group("schedule")):
            return None
        operations = None if np.isnan(kept["operations"]) else float(kept["operations"])
        return Schedule(kept["ap"], kept["ue"], kept["offset"], operations, kept.get("slot"))

    @property
    def given_powers(self) -> GivenPowers:
        """The powers that came from outside, which are kept like such a schedule."""
        return GivenPowers(**self.group("given"))

    def was_given(self, schedule: Schedule | None, powers: GivenPowers) -> bool:
        """Whether the round had just this sorted schedule and these powers from outside."""
        kept, given = self.given_powers.arrays, powers.arrays
        same_powers = kept.keys() == given.keys() and all(np.array_equal(kept[name], given[name]) for name in kept)
        return same_powers and are_same(self.schedule, schedule)

    def to_json(self, scenario: Scenario | None = None) -> dict[str, Any]:
        """The round's entry in a result. It has the rows of the `TABLES` if `scenario`, with the names, is given."""
        entry: dict[str, Any] = {"round": self.round, "metrics": dict(self.metrics), "wire": dict(self.wire)}
        if scenario is not None:
            entry |= {name: rows_of(self.table(name, scenario)) for name in TABLES}
            entry |= self.constellation | self.delays
        return entry

    @property
    def constellation(self) -> dict[str, Any]:
        """The fields `constellation` and `downlink_constellation` of the round's entry, if points were kept."""
        fields = {}
        for name in (f"{prefix}constellation" for prefix in PREFIXES.values()):
            if points := self.group(name):
                i, q = (points[axis].astype(float).round(4).tolist() for axis in "iq")
                fields[name] = {"ue": int(points["ue"]), "i": i, "q": q}
        return fields

    @property
    def delays(self) -> dict[str, Any]:
        """The fields `delays` and `downlink_delays` of the round's entry, for the directions that have data."""
        return {
            name: {"arrived": float(kept["arrived"]), "quantiles_ms": (kept["quantiles_ns"] / 1e6).tolist()}
            for name in (f"{prefix}delays" for prefix in PREFIXES.values())
            if (kept := self.group(name))
        }

    def node_names(self, aps: int) -> list[str]:
        """The names of the fronthaul's nodes in this round, by their numbers."""
        return node_names(aps, np.asarray(self.arrays.get("fronthaul.switches", [])).tolist())

    def table(self, name: str, scenario: Scenario) -> Arrays:
        """The columns of one of the `TABLES`, with words for numbers. An older release's round may have none."""
        columns = self.group(name)
        words: dict[str, Sequence[str | None]] = {
            "state": LINK_STATES,
            "cause": (*CAUSES, None),
            "downlink_cause": (*CAUSES, None),
            "direction": ("up", "down"),
        }
        if columns.keys() & {"node", "link", "downlink_link"}:
            nodes = self.node_names(scenario.network.aps)
            words |= {"node": nodes, "to": nodes, "link": (*nodes[:-1], None), "downlink_link": (*nodes[:-1], None)}
        for column in words.keys() & columns.keys():
            columns[column] = np.array(words[column], dtype=object)[columns[column]]
        for node, names in (("ue", scenario.network.ue_names), ("ap", scenario.network.ap_names)):
            if names and node in columns:
                columns[f"{node}_name"] = np.array(names, dtype=object)[columns[node]]
        return columns


def no_links(scenario: Scenario) -> Arrays:
    """The empty columns of `links` in a round that has none. An empty list of JSON rows would not name them."""
    kinds = dict.fromkeys(("ue", "ap", "taps", "offset", "slot"), "int64")
    kinds |= dict.fromkeys(("mse", "mse_theory", "rx_power_dbm"), "float64") | {"state": "int64", "working": "bool"}
    if scenario.has_downlink:
        kinds["downlink_power_mw"] = "float64"
    return Record(0, {}, {f"links.{name}": np.empty(0, kind) for name, kind in kinds.items()}).table("links", scenario)


def rows_of(columns: Arrays) -> list[dict[str, Any]]:
    lists = {
        name: (np.where(np.isnan(column), None, column) if column.dtype.kind == "f" else column).tolist()  # type: ignore[call-overload]
        for name, column in columns.items()
    }
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
