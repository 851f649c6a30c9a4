"""Routes that reach into a running network: pause, resume, and events."""

import asyncio
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from cfemu_cpu.api.bodies import LargeJsonRoute
from cfemu_cpu.api.results import Events, Head
from cfemu_cpu.api.runs import Offset
from cfemu_cpu.runs.live import LiveRun
from cfemu_cpu.runs.queue import RunQueue
from cfemu_cpu.store.runs import Store
from cfemu_shared.errors import ConflictError
from cfemu_shared.http.service import RunId
from cfemu_shared.scenario import Change, Event


def live_routes(store: Store, queue: RunQueue) -> APIRouter:
    router = APIRouter(prefix="/v1/runs/{run_id}", tags=["live"], route_class=LargeJsonRoute)

    async def running(run_id: str) -> LiveRun:
        if live := queue.live(run_id):
            return live
        queue.require_progress(run_id)
        run = await asyncio.to_thread(store.run, run_id)
        raise ConflictError(f"run {run_id} has ended" if run.status == "running" else run.state_text)

    async def head(run_id: str) -> Response:
        return JSONResponse((await asyncio.to_thread(store.run, run_id)).head())

    @router.post("/pause", response_model=Head)
    async def pause(run_id: RunId) -> Response:
        """Pauses a run, and answers once the round that it was playing is stored."""
        await (await running(run_id)).pause()
        return await head(run_id)

    @router.post("/resume", response_model=Head)
    async def resume(run_id: RunId) -> Response:
        """Lets a paused run play on."""
        await (await running(run_id)).resume()
        return await head(run_id)

    @router.post("/events", response_model=Event)
    async def change(run_id: RunId, change: Change) -> Response:
        """Takes one event without `round`. It answers with the round from which it holds, once it is stored."""
        event = await (await running(run_id)).change(change)
        return JSONResponse(event.model_dump(mode="json", exclude_unset=True))

    @router.get("/events", response_model=Events)
    def events(run_id: RunId, offset: Offset = 0) -> dict[str, Any]:
        """The events of the run's scenario from `offset` on: the scripted ones, and then the live ones as they came."""
        return {"events": queue.script(run_id).scenario.events[offset:]}

    return router
