"""The shapes of the CPU's answers, for its OpenAPI page."""

from typing import Any

from pydantic import BaseModel, Field

from cfemu_cpu.instruments.bottleneck import Bottleneck
from cfemu_cpu.registry import RegisteredHost
from cfemu_cpu.results.provenance import Provenance
from cfemu_cpu.results.run import Incident, Status
from cfemu_shared.scenario import Event


class HostList(BaseModel):
    nodes: list[RegisteredHost]


class Accepted(BaseModel):
    id: str


class Head(BaseModel):
    """A result without its scenario and rounds."""

    schema_version: int = Field(alias="schema")
    id: str
    created: str
    version: str
    label: str
    status: Status
    paused: bool
    realtime: bool
    error: str | None
    cause: str | None
    rounds_wanted: int | None = Field(description="Null in an endless run.")
    rounds_done: int
    first_round: int = Field(description="The oldest round that is kept.")
    size_bytes: int | None = Field(description="The run's size in the store.")
    rounds_late: int = Field(description="The rounds of a real-time run that ended late.")
    slipped_s: float = Field(description="The time that a real-time run fell behind, and did not catch up.")
    ap_hosts: int
    ue_hosts: int
    incidents: list[Incident]
    warnings: list[str]
    provenance: Provenance | None = Field(description="Null in a run that an older release began.")
    bottleneck: Bottleneck | None = Field(description="What keeps the most data from the CPU, if anything does.")
    downlink_bottleneck: Bottleneck | None = Field(description="The same for the data that go down to the APs.")
    summary: dict[str, float | None]


class Runs(BaseModel):
    runs: list[Head]
    total: int
    next_offset: int | None


class Events(BaseModel):
    events: list[Event]


class Round(BaseModel):
    round: int
    metrics: dict[str, float | None]
    wire: dict[str, float]
    links: list[dict[str, Any]] = []
    ues: list[dict[str, Any]] = []
    aps: list[dict[str, Any]] = []
    fronthaul_links: list[dict[str, Any]] = []
    delays: dict[str, Any] | None = Field(None, description="With data: the share `arrived`, and its `quantiles_ms`.")
    constellation: dict[str, Any] | None = Field(None, description="With data: `ue`, and its points `i` and `q`.")
    downlink_delays: dict[str, Any] | None = Field(None, description="As `delays`, of the downlink.")
    downlink_constellation: dict[str, Any] | None = Field(None, description="As `constellation`, of the downlink.")


class Result(Head):
    round_progress: float = Field(0, description="While it runs: the share of a long round that is done.")
    scenario: dict[str, Any] = {}
    rounds: list[Round]
    next_offset: int | None = Field(None, description="The offset of the next page of finished rounds.")
