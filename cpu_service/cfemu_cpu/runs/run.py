"""What is known of a run, apart from its scenario and its rounds."""

from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, Literal

from pydantic import BaseModel, Field

from cfemu_cpu.instruments.record import RESULT_SCHEMA, Capture
from cfemu_cpu.instruments.summary import Summary

Status = Literal["running", "complete", "degraded", "failed", "cancelled"]


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Incident(BaseModel):
    """A real fault. `host` and `url` are those of the host that failed; `host` is "cpu" for a restart."""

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
    error: str | None = None
    cause: Literal["input", "hosts", "internal"] | None = None
    rounds_wanted: int
    rounds_done: int = 0
    ap_hosts: int = 0
    ue_hosts: int = 0
    incidents: list[Incident] = []
    warnings: list[str] = []
    epoch: int = 0
    capture: Capture = Capture()
    summary: Summary = Summary()

    def head(self) -> dict[str, Any]:
        """The fields of a result that come before `scenario` and `rounds`."""
        fields = self.model_dump(exclude={"epoch", "capture", "summary"})
        return {"schema": RESULT_SCHEMA} | fields | {"summary": self.summary.values}
