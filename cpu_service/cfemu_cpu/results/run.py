"""What is known of a run, apart from its scenario and its rounds."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, Literal, Self

from pydantic import BaseModel, Field

from cfemu_cpu.instruments.bottleneck import bottleneck
from cfemu_cpu.instruments.record import RESULT_SCHEMA, Capture
from cfemu_cpu.instruments.summary import Summary
from cfemu_cpu.results.provenance import Provenance
from cfemu_shared.errors import ConflictError, InputError
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.power import Direction
from cfemu_shared.scenario.saved import saved_values

Status = Literal["running", "complete", "degraded", "failed", "cancelled"]

# The store keeps so many rounds beyond `keep_rounds`, for a download or a stream that has just fallen behind.
SPARE_ROUNDS = 32

_INCIDENTS_KEPT = 1000
_INTERNAL = {
    "epoch",
    "installed_digests",
    "capture",
    "summary",
    "due_unix_s",
    "keep_rounds",
    "changes",
    "changed_round",
    "live_events",
    "incidents_dropped",
    "strikes",
    "suspicion",
    "signalled_powers",
}


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Incident(BaseModel):
    """A real fault. `host` and `url` are those of the host that failed; `host` is "cpu" for one at the CPU."""

    time: str = Field(default_factory=_now)
    round: int
    host: str
    url: str = ""
    reason: str


class Run(BaseModel):
    id: str
    created: str = Field(default_factory=_now)
    version: str = Field(default_factory=lambda: version("cfemu"))
    label: str = ""
    status: Status = "running"
    paused: bool = False
    realtime: bool = False
    error: str | None = None
    cause: Literal["input", "hosts", "memory", "store", "internal"] | None = None
    # None in an endless run.
    rounds_wanted: int | None
    rounds_done: int = 0
    # The size in the store. None for a run in-process, and in format 1.
    size_bytes: int | None = None
    rounds_late: int = 0
    slipped_s: float = 0
    due_unix_s: float | None = None
    keep_rounds: int | None = None
    # How many live changes it has had, and the round of the newest.
    changes: int = 0
    changed_round: int = 0
    # How many events the store holds apart from its scenario.
    live_events: int = 0
    # The share of the current round that is done. It is not stored.
    round_progress: float = Field(0, exclude=True)
    ap_hosts: int = 0
    ue_hosts: int = 0
    incidents: list[Incident] = []
    incidents_dropped: int = 0
    # See `cfemu_cpu.runs.losses`.
    strikes: int = 0
    suspicion: int = 0
    warnings: list[str] = []
    # None in a run that an older release began.
    provenance: Provenance | None = None
    epoch: int = 0
    # The directions for which steps have given powers that its hosts must carry.
    signalled_powers: list[Direction] = []
    # Of the entry points, as the newest worker has imported them.
    installed_digests: dict[str, str | None] = {}
    capture: Capture = Capture()
    summary: Summary = Summary()

    @classmethod
    def of(cls, scenario: Scenario, user_digests: Mapping[str, str | None] | None = None, **fields: Any) -> Self:
        """A new run of `scenario`. `user_digests` are those of the user's code, by the key that names it."""
        rounds = None if scenario.is_endless else scenario.rounds
        provenance = Provenance.of(scenario, user_digests)
        return cls(rounds_wanted=rounds, keep_rounds=scenario.keep_rounds, provenance=provenance, **fields)

    @property
    def kept_rounds(self) -> range:
        """The finished rounds that its result holds."""
        return range(max(self.rounds_done - (self.keep_rounds or self.rounds_done), 0), self.rounds_done)

    @property
    def next_round(self) -> int:
        """The round that includes all live changes so far. One that came in mid-round went to the next."""
        return max(self.rounds_done, self.changed_round)

    @property
    def state_text(self) -> str:
        return f"run {self.id} is {self.status}" + (f": {self.error}" if self.error else "")

    def note(self, incident: Incident) -> None:
        self.incidents_dropped += max(len(self.incidents) + 1 - _INCIDENTS_KEPT, 0)
        self.incidents = [*self.incidents, incident][-_INCIDENTS_KEPT:]

    def warn(self, warnings: Iterable[str]) -> None:
        """Adds the warnings that the run does not have yet."""
        self.warnings = list(dict.fromkeys([*self.warnings, *warnings]))

    def require_running(self) -> None:
        if self.cause == "input":
            raise InputError(self.error or "")
        if self.status != "running":
            raise ConflictError(self.state_text)

    def cancel(self) -> None:
        self.status, self.error = "cancelled", f"cancelled; rounds from {self.rounds_done} on are missing"
        if self.rounds_wanted is None:
            self.error = f"stopped before round {self.rounds_done}"

    def head(self) -> dict[str, Any]:
        """The fields of a result that come before `scenario` and `rounds`."""
        fields = self.model_dump(exclude=_INTERNAL)
        fields["paused"] = self.paused and self.status == "running"
        fields["first_round"] = self.kept_rounds.start
        for name, blames in (
            ("bottleneck", self.summary.blames),
            ("downlink_bottleneck", self.summary.downlink_blames),
        ):
            fields[name] = worst.model_dump() if (worst := bottleneck(blames)) else None
        return {"schema": RESULT_SCHEMA} | fields | {"summary": self.summary.values}

    def replayable(self, scenario: Scenario) -> dict[str, Any]:
        """The `scenario` of its result. That of an endless run ends where the run now is."""
        values = saved_values(scenario)
        return values | {"rounds": max(self.rounds_done, 1)} if scenario.is_endless else values
