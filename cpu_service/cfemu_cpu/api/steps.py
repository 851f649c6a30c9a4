"""Routes of a held run: what the CPU knows of the next round, and the step that plays it."""

import asyncio
from functools import lru_cache
from typing import Annotated, NoReturn

from fastapi import APIRouter, Query, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict, Field

from cfemu_cpu.api.problems import ProblemJson, ScheduleJson
from cfemu_cpu.api.results import Round
from cfemu_cpu.instruments.record import Record, Soundings
from cfemu_cpu.node.schemes import missing_schedule
from cfemu_cpu.node.validation import GIVEN, as_arrays
from cfemu_cpu.runs.hold import Offer, Order
from cfemu_cpu.runs.queue import RunQueue
from cfemu_cpu.runs.store import Store
from cfemu_shared import limits
from cfemu_shared.errors import ConflictError
from cfemu_shared.http.service import RunId, answer


class StepRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    schedule: ScheduleJson | None = Field(None, description="Stands in for that of `scheduler.scheme`.")
    round: int | None = Field(
        None, ge=0, le=limits.ROUNDS, description="The round that is meant. With it, a request is safe to repeat."
    )


class SteppedRound(Round):
    soundings: Soundings | None = None


def step_routes(store: Store, queue: RunQueue) -> APIRouter:
    router = APIRouter(prefix="/v1/runs/{run_id}", tags=["steps"])
    # With matrices inline a scenario is slow to parse.
    scenario_of = lru_cache(maxsize=2)(store.scenario)

    @router.get("/problem", response_model=ProblemJson)
    async def problem(
        run_id: RunId, matrices: Annotated[bool, Query(description="With the K×L powers and taps.")] = True
    ) -> Response:
        """What a controller needs to decide the next round of a held run."""
        hold = queue.hold(run_id)
        offer = await hold.next_offer() if hold else None
        if offer is None:
            return await asyncio.to_thread(refuse, run_id)
        return await asyncio.to_thread(lambda: answer(ProblemJson.of(offer.problem, offer.planner, matrices)))

    @router.post("/step", response_model=SteppedRound)
    async def step(
        run_id: RunId,
        request: StepRequest = StepRequest(),  # noqa: B008
        links: Annotated[bool, Query(description="With a row per link and per UE.")] = True,
        soundings: Annotated[bool, Query(description="With the channels, estimates and samples.")] = False,
    ) -> Response:
        """Plays one round of a held run, and answers with its entry once that is stored."""
        round_index, newest = request.round, None
        if hold := queue.hold(run_id):
            async with hold.one_step_at_a_time:
                offer = await hold.next_offer()
                if offer and round_index in (None, offer.problem.round):
                    round_index = offer.problem.round
                    await hold.order(await asyncio.to_thread(_order, request, offer, soundings))
                newest = hold.newest
        record = await asyncio.to_thread(played, run_id, round_index, request)
        if soundings and newest and newest.round == record.round:
            record.soundings = newest.soundings
        return await asyncio.to_thread(entry, run_id, record, links)

    def played(run_id: str, round_index: int | None, request: StepRequest) -> Record:
        """The stored round, if it was played as `request` says."""
        run = store.run(run_id)
        if round_index is None or not run.paused or round_index >= run.rounds_done:
            refuse(run_id)
        (record,) = store.records(run_id, range(round_index, round_index + 1))
        given = as_arrays(request.schedule.to_schedule(), GIVEN) if request.schedule else None
        if not record.was_given(given):
            raise ConflictError(f"round {round_index} of run {run_id} is over, and had another schedule")
        return record

    def entry(run_id: str, record: Record, links: bool) -> Response:
        captured = {"soundings": record.soundings.model_dump(mode="json")} if record.soundings else {}
        return JSONResponse(record.to_json(scenario_of(run_id) if links else None) | captured)

    def refuse(run_id: str) -> NoReturn:
        """Says why the run has no round to give."""
        queue.require_progress(run_id)
        run = store.run(run_id)
        run.require_running()
        if run.paused:
            raise ConflictError(f"the next round of run {run_id} is {run.rounds_done}")
        raise ConflictError(f"run {run_id} is not held: start a run with ?paused=true")

    return router


def _order(request: StepRequest, offer: Offer, soundings: bool) -> Order:
    """Raises `InputError` for a bad schedule, and the run waits on."""
    problem = offer.problem
    if request.schedule:
        return Order(problem.round, offer.planner.check(request.schedule.to_schedule(), problem, GIVEN), soundings)
    if problem.updates and problem.scenario.scheduler.is_external:
        raise missing_schedule(problem)
    return Order(problem.round, None, soundings)
