"""Routes of a paused run: what the CPU knows of the next round, and the step that plays it."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, NoReturn

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field, field_validator

from cfemu_cpu.api.bodies import LargeJsonRoute
from cfemu_cpu.api.entries import entry_json, json_response
from cfemu_cpu.api.results import Round
from cfemu_cpu.instruments.record import Record, Soundings
from cfemu_cpu.node.power.given import GivenPowers
from cfemu_cpu.node.power.terms_json import PowerProblemJson
from cfemu_cpu.node.problem_json import ProblemJson, ScheduleJson
from cfemu_cpu.node.validation import GIVEN, as_arrays
from cfemu_cpu.runs.live import LiveRun, Order
from cfemu_cpu.runs.queue import RunQueue
from cfemu_cpu.store.runs import Store
from cfemu_cpu.workers.errors import OutOfMemoryError, WorkerLostError
from cfemu_cpu.workers.player import Player
from cfemu_shared import limits
from cfemu_shared.errors import ConflictError
from cfemu_shared.http.service import RunId
from cfemu_shared.truth_values import no_truth_value


class TermsRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    schedule: ScheduleJson | None = Field(None, description="Stands in for that of `scheduler.scheme`.")


class StepRequest(TermsRequest):
    tx_power_mw: list[float] | None = Field(None, description="Each UE's power. Stands in for `power.uplink`.")
    downlink_power_mw: list[float] | list[list[float]] | None = Field(
        None, description="K×L with local precoding, and K at the CPU. Stands in for `power.downlink`."
    )
    round: int | None = Field(
        None,
        ge=0,
        le=limits.ENDLESS_ROUNDS,
        description="The round that is meant. It makes a repeat safe.",
    )

    _number = field_validator("round", "tx_power_mw", "downlink_power_mw", mode="before")(no_truth_value)

    @cached_property
    def powers(self) -> GivenPowers:
        return GivenPowers.of(self.tx_power_mw, self.downlink_power_mw)


class SteppedRound(Round):
    soundings: Soundings | None = None
    event_count: int | None = Field(None, description="How many events the run has. Sent with the soundings.")


def step_routes(store: Store, queue: RunQueue) -> APIRouter:
    router = APIRouter(prefix="/v1/runs/{run_id}", tags=["steps"], route_class=LargeJsonRoute)

    @router.get("/problem", response_model=ProblemJson)
    async def problem(
        run_id: RunId, matrices: Annotated[bool, Query(description="Include the K×L powers and taps.")] = True
    ) -> Response:
        """What a controller needs to decide the next round of a paused run."""
        live = queue.live(run_id)
        while live and (offer := await live.next_offer()):
            with _unless_the_worker_is_lost("Ask with matrices=false"):
                return Response(await offer.worker.call(Player.problem_json, matrices), media_type="application/json")
        return await asyncio.to_thread(refuse, run_id)

    @router.post("/terms", response_model=PowerProblemJson)
    async def terms(
        run_id: RunId,
        request: TermsRequest = TermsRequest(),  # noqa: B008
        uplink: Annotated[bool, Query(description="Include the uplink's terms.")] = True,
        downlink: Annotated[bool, Query(description="Include the downlink's terms.")] = False,
    ) -> Response:
        """What a power rule needs to decide the next round of a paused run, under a schedule. It changes nothing."""
        live = queue.live(run_id)
        given = await asyncio.to_thread(request.schedule.to_schedule) if request.schedule else None
        while live and (offer := await live.next_offer()):
            with _unless_the_worker_is_lost("Ask for one direction, or use a smaller network"):
                answer = await offer.worker.call(Player.terms_json, given, uplink, downlink)
                return Response(answer, media_type="application/json")
        return await asyncio.to_thread(refuse, run_id)

    @router.post("/step", response_model=SteppedRound)
    async def step(
        run_id: RunId,
        request: StepRequest = StepRequest(),  # noqa: B008
        links: Annotated[bool, Query(description="Include a row per link and per UE.")] = True,
        soundings: Annotated[bool, Query(description="Include the channels, estimates and samples.")] = False,
    ) -> Response:
        """Plays one round of a paused run, and answers with its entry once that is stored."""
        live = queue.live(run_id)
        ordered = await order_round(live, request, soundings) if live else None
        newest = live.newest if live else None
        record = await asyncio.to_thread(played, run_id, ordered, request)
        if soundings and newest and newest.round == record.round:
            record.soundings = newest.soundings
        return await asyncio.to_thread(entry, run_id, record, links)

    async def order_round(live: LiveRun, request: StepRequest, soundings: bool) -> int | None:
        """Plays the step, and returns its round. If an event or a step comes first, it takes the next offer."""
        given = await asyncio.to_thread(request.schedule.to_schedule) if request.schedule else None
        powers = await asyncio.to_thread(lambda: request.powers)
        while (offer := await live.next_offer()) and request.round in (None, offer.round):
            with _unless_the_worker_is_lost("Send a smaller schedule"):
                # A bad schedule or power raises, and the run waits on.
                schedule = await offer.worker.call(Player.check, given, powers)
                if await live.step(offer, Order(offer.round, schedule, powers, soundings)):
                    return offer.round
        return None

    def played(run_id: str, ordered: int | None, request: StepRequest) -> Record:
        """The stored round, if it was played as `request` says."""
        run = store.run(run_id)
        round_index = request.round if ordered is None and run.paused else ordered
        record = None if round_index is None else next(store.records(run_id, range(round_index, round_index + 1)), None)
        if record is None:
            refuse(run_id, names_a_round=round_index is not None)
        given = as_arrays(request.schedule.to_schedule(), GIVEN) if request.schedule else None
        if not record.was_given(given, request.powers):
            raise ConflictError(f"round {round_index} of run {run_id} is over, and had another schedule or powers")
        return record

    def entry(run_id: str, record: Record, links: bool) -> Response:
        script = queue.script(run_id)
        more = {}
        if record.soundings:
            more = {"soundings": record.soundings, "event_count": len(script.events)}
        return json_response(entry_json(record, script.scenario if links else None, **more))

    def refuse(run_id: str, names_a_round: bool = False) -> NoReturn:
        """Says why the run has no round to give."""
        queue.require_progress(run_id)
        run = store.run(run_id)
        run.require_running()
        if run.paused and names_a_round:
            raise ConflictError(f"the next round of run {run_id} is {run.rounds_done}")
        raise ConflictError(f"run {run_id} is not paused: pause it first")

    return router


@contextmanager
def _unless_the_worker_is_lost(advice: str) -> Iterator[None]:
    """Ignores the loss of the worker, so that the request goes to the next one, unless it caused the loss."""
    try:
        yield
    except OutOfMemoryError as error:
        raise ConflictError(f"the run waits on, but this request is {error}. {advice}") from None
    except WorkerLostError as error:
        if error.is_own_fault:
            raise
