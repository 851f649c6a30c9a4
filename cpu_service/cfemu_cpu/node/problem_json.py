"""A problem and a schedule as JSON, for a controller in any language."""

from dataclasses import asdict
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from cfemu_cpu.node.planner import Planner
from cfemu_cpu.node.problem import Problem, Schedule, all_taps
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.scheduler import PilotKind
from cfemu_shared.truth_values import no_truth_value

# Whether an index exists is for the schedule's check to say, which names the link.
_Integer = Annotated[int, Field(gt=-(2**31), lt=2**31)]


class ScheduleJson(BaseModel):
    """AP `ap[i]` serves UE `ue[i]` with the pilot `offset[i]`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    ap: list[_Integer]
    ue: list[_Integer]
    offset: list[_Integer]
    operations: float | None = Field(None, description="The scheme's own count, for the metric of that name.")
    slot: list[_Integer] | None = Field(None, description="Each link's training slot, if the schedule chooses them.")

    _numbers = field_validator("*", mode="before")(no_truth_value)

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if not len(self.ap) == len(self.ue) == len(self.offset):
            raise ValueError("ap, ue and offset must be equally long")
        if self.slot is not None and len(self.slot) != len(self.ap):
            raise ValueError("slot must be as long as ap, ue and offset")
        return self

    # With a return type, the OpenAPI document would show that in place of the fields.
    @model_serializer(mode="wrap")
    def _without_unused_slot(self, serialise: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """Earlier releases refuse a field that they do not know, even if it is null."""
        return {name: value for name, value in serialise(self).items() if name != "slot" or value is not None}

    @classmethod
    def of(cls, schedule: Schedule) -> "ScheduleJson":
        """Unchecked, so that the CPU is the one to say what is wrong."""
        ap, ue, offset = schedule.ap.tolist(), schedule.ue.tolist(), schedule.offset.tolist()
        slot = None if schedule.slot is None else schedule.slot.tolist()
        return cls.model_construct(ap=ap, ue=ue, offset=offset, operations=schedule.operations, slot=slot)

    def to_schedule(self) -> Schedule:
        ap, ue, offset = np.array([self.ap, self.ue, self.offset], dtype=np.int64)
        slot = None if self.slot is None else np.array(self.slot, dtype=np.int64)
        return Schedule(ap, ue, offset, self.operations, slot)


class CandidatesJson(BaseModel):
    """The links that pass the mask and have at most N taps, by AP and then by UE."""

    ap: list[int]
    ue: list[int]
    rx_power_dbm: list[float]
    taps: list[int]


class ProblemJson(BaseModel):
    """What the CPU knows when it decides `round`."""

    round: int
    updates: bool = Field(description="False in a round that keeps the plan, and takes no schedule.")
    ues: int
    aps: int
    seed: int
    pilot_kind: PilotKind
    offsets: int = Field(description="An offset lies below this: N, the number of combs, or the size of the pool.")
    guard_taps: int = Field(description="Must stay empty after each window of a shifted pilot.")
    allow_overlap: bool = Field(False, description="Whether an AP may give the same taps to several UEs in one slot.")
    options: dict[str, Any]
    event_count: int = Field(0, description="When it has grown, `GET /events` has the new ones.")
    candidates: CandidatesJson
    previous: ScheduleJson | None = Field(description="The plan of the round before. An independent drop has none.")
    ap_positions_m: list[list[float]] | None
    ue_positions_m: list[list[float]] | None
    rx_power_dbm: list[list[float | None]] | None = Field(description="K×L, with null for no link.")
    taps: list[list[int]] | None = Field(description="K×L.")

    @classmethod
    def of(cls, problem: Problem, planner: Planner, event_count: int, matrices: bool) -> Self:
        scenario, power_dbm = problem.scenario, problem.rx_power_dbm
        return cls(
            round=problem.round,
            updates=problem.updates,
            ues=scenario.network.ues,
            aps=scenario.network.aps,
            seed=scenario.seed,
            pilot_kind=planner.waveform.pilot,
            offsets=planner.offsets,
            guard_taps=scenario.scheduler.guard_taps,
            allow_overlap=scenario.scheduler.allow_overlap,
            options=problem.options,
            event_count=event_count,
            candidates=CandidatesJson(**{name: column.tolist() for name, column in asdict(problem.candidates).items()}),
            previous=ScheduleJson.of(problem.previous) if problem.previous else None,
            ap_positions_m=None if problem.ap_positions_m is None else problem.ap_positions_m.tolist(),
            ue_positions_m=None if problem.ue_positions_m is None else problem.ue_positions_m.tolist(),
            rx_power_dbm=np.where(np.isinf(power_dbm), np.array(None), power_dbm).tolist() if matrices else None,
            taps=all_taps(problem).tolist() if matrices else None,
        )

    def to_problem(self, scenario: Scenario) -> Problem:
        """Needs the matrices."""
        taps = np.array(self.taps, dtype=np.int64)
        return Problem(
            scenario,
            self.round,
            np.nan_to_num(np.array(self.rx_power_dbm, dtype=float), nan=-np.inf),
            None if self.ap_positions_m is None else np.array(self.ap_positions_m),
            None if self.ue_positions_m is None else np.array(self.ue_positions_m),
            self.previous.to_schedule() if self.previous else None,
            lambda ue, ap: taps[ue, ap],
        )
