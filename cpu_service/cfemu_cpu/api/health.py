"""Whether the CPU works, and whether it can take a run."""

import asyncio

from fastapi import APIRouter

from cfemu_cpu.runs.queue import RunQueue
from cfemu_cpu.store.database import Database
from cfemu_cpu.store.errors import StoreError
from cfemu_cpu.workers.pool import Workers
from cfemu_shared.errors import UnavailableError

_PATIENCE_S = 3


class Checkup:
    def __init__(self, database: Database, queue: RunQueue, workers: Workers) -> None:
        self._database, self._queue, self._workers = database, queue, workers
        self._probe: asyncio.Future[str | None] | None = None

    async def problems(self) -> list[str]:
        """The faults that a restart would not mend. Raises `UnavailableError` if the store does not answer."""
        found = [await self._store_problem(), self._workers.problem]
        return [problem for problem in found if problem]

    async def require_ready(self) -> None:
        problems = await self.problems()
        if self._workers.is_starting:
            problems.append("it is starting")
        if self._queue.is_stopping:
            problems.append("it is stopping")
        if problems:
            raise UnavailableError(f"the CPU is not ready: {'; '.join(problems)}")

    async def _store_problem(self) -> str | None:
        """Why the store cannot take a run, if so. The probe uses a thread and the lock, as a request does."""
        if self._database.busy_with:
            return f"the run store is {self._database.busy_with}"
        # One at a time, so that checks do not use up the threads while the store hangs.
        if self._probe is None or self._probe.done():
            self._probe = asyncio.ensure_future(asyncio.to_thread(self._lack_of_room))
        probe = self._probe
        await asyncio.wait([probe], timeout=_PATIENCE_S)
        if not probe.done():
            raise UnavailableError(f"the run store has not answered for {_PATIENCE_S} s")
        return probe.result() or self._queue.stall

    def _lack_of_room(self) -> str | None:
        try:
            self._database.require_room(0)
        except StoreError as error:
            return str(error)
        return None


def readiness_routes(checkup: Checkup) -> APIRouter:
    router = APIRouter()

    @router.head("/readyz", status_code=204, include_in_schema=False)
    @router.get("/readyz", status_code=204)
    async def ready() -> None:
        """204 while the CPU can store and compute a new run, and otherwise 503 with the reason. It needs no host."""
        await checkup.require_ready()

    return router
