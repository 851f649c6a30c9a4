"""Accepts runs, plays a few at a time, and takes them up again after a restart."""

import asyncio
import logging
import secrets
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import NoReturn

from cfemu_cpu.caveats import warnings_of
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.results.provenance import own_code
from cfemu_cpu.results.run import Incident, Run
from cfemu_cpu.runs.live import LiveRun
from cfemu_cpu.runs.room import require_room
from cfemu_cpu.runs.services import Services
from cfemu_cpu.runs.supervisor import Supervisor
from cfemu_cpu.runs.turns import Turns
from cfemu_cpu.store.errors import DamagedRunError, StoreError
from cfemu_shared import limits
from cfemu_shared.errors import BusyError, CfemuError, InputError
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.script import Script

log = logging.getLogger(__name__)

_RETRY_S = 1


class RunQueue:
    def __init__(self, services: Services) -> None:
        self._services, self._store = services, services.store
        self._turns = Turns(services.settings.concurrent_runs)
        self._admission = asyncio.Lock()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._live: dict[str, LiveRun] = {}
        # With matrices inline a scenario is slow to parse, and each step of a playback needs it.
        self._stored_script = lru_cache(maxsize=2)(self._read_script)
        # Runs that the store still lists as running, because it could not be written.
        self._stalled: dict[str, StoreError] = {}
        self.is_stopping = False
        # Now, since the files may be upgraded under a CPU that goes on with the old code.
        own_code()

    @property
    def active(self) -> list[str]:
        """The runs that are playing or waiting for their turn."""
        return list(self._tasks)

    @property
    def stall(self) -> str | None:
        """Why some run cannot go on."""
        return next(map(str, self._stalled.values()), None)

    def resume(self) -> None:
        for run in self._store.unfinished():
            run.note(Incident(round=run.rounds_done, host="cpu", reason="the CPU restarted"))
            _note_new_code(run)
            self._start(run)

    async def retry_stalled(self) -> NoReturn:
        """Resumes each stalled run once the store has room for what it could not write. Deletions go first."""
        while True:
            if self._store.may_owe_deletions:
                await asyncio.to_thread(self._store.finish_deletions)
            await asyncio.sleep(_RETRY_S)
            for run_id, error in list(self._stalled.items()):
                with suppress(CfemuError):
                    await asyncio.to_thread(self._store.database.require_room, error.needed_bytes)
                    run = await asyncio.to_thread(self._store.run, run_id)
                    # A cancel may have come in between.
                    if run_id in self._stalled and run_id not in self._tasks:
                        del self._stalled[run_id]
                        run.note(Incident(round=run.rounds_done, host="cpu", reason=str(error)))
                        self._start(run)

    async def submit(
        self,
        scenario: Scenario,
        capture: Capture,
        label: str,
        *,
        paused: bool,
        realtime: bool,
        digests: Mapping[str, str] | None = None,
    ) -> Run:
        """Stores a new run, and starts it. `digests` are those of its code outside the CPU, by key."""
        warnings = await asyncio.to_thread(_warnings, scenario, paused)
        await require_room(scenario, capture, self._services)
        async with self._admission:
            if len(self._tasks) >= limits.QUEUED_RUNS:
                raise BusyError(f"{limits.QUEUED_RUNS} runs are playing, paused or queued: wait for one, or cancel one")
            run = Run.of(
                scenario,
                digests,
                id=secrets.token_hex(6),
                label=label,
                paused=paused,
                realtime=realtime,
                capture=capture,
                warnings=warnings,
            )
            await asyncio.to_thread(self._store.add, run, scenario)
            self._start(run)
        log.info("run accepted", extra={"run": run.id})
        return run

    def live(self, run_id: str) -> LiveRun | None:
        """The run in progress, or None once it has ended."""
        return self._live.get(run_id)

    def script(self, run_id: str) -> Script:
        """The run's script, with all live changes so far. It may read the store, so call it from a thread."""
        if (live := self.live(run_id)) and live.script:
            return live.script
        return self._stored_script(run_id, self._store.run(run_id).changes)

    def round_progress(self, run_id: str) -> float:
        """The share of the next round that is done, where that round is long enough to tell."""
        live = self.live(run_id)
        return live.run.round_progress if live else 0

    async def wait(self, run_id: str, timeout_s: float | None) -> None:
        """Waits until the run has ended, or the time is up."""
        if task := self._tasks.get(run_id):
            await asyncio.wait([task], timeout=timeout_s)

    def require_progress(self, run_id: str) -> None:
        """Raises if the run will not end by itself, so that no client waits for it."""
        if run_id in self._stalled:
            raise StoreError(f"{self._stalled[run_id]}. Run {run_id} then goes on by itself")

    async def cancel(self, run_id: str) -> Run:
        """Stops a run, and keeps its finished rounds. A run that has ended stays as it is."""
        if (task := self._tasks.get(run_id)) and not task.cancelling():
            task.cancel()
        await self.wait(run_id, None)
        self._stalled.pop(run_id, None)
        run = await asyncio.to_thread(self._store.run, run_id)
        if run.status == "running":
            run.cancel()
            # It was only closing its sessions.
            if run.rounds_done == run.rounds_wanted:
                run.status, run.error = "complete", None
            try:
                await asyncio.to_thread(self._store.update, run)
            except StoreError as error:
                self._stalled[run_id] = error
                raise
            log.info("run ended", extra={"run": run.id, "round": run.rounds_done, "status": run.status})
        return run

    async def delete(self, run_id: str) -> None:
        """Stops a run and removes it, even if it is damaged."""
        with suppress(DamagedRunError):
            await self.cancel(run_id)
        await asyncio.to_thread(self._store.delete, run_id)

    def announce_stop(self) -> None:
        """Wakes the requests that follow a run, so that the server need not wait for them."""
        self.is_stopping = True
        for live in self._live.values():
            live.notify()

    async def suspend(self) -> None:
        """Stops playing, and leaves the runs for the next start."""
        tasks = list(self._tasks.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _start(self, run: Run) -> None:
        live = LiveRun(run, self._store, self._turns, self._services.workers)

        async def play() -> None:
            try:
                await Supervisor(live, self._services).execute()
            except StoreError as error:
                log.error("%s", error, extra={"run": run.id, "round": run.rounds_done})
                self._stalled[run.id] = error

        def forget(_: object) -> None:
            del self._tasks[run.id]
            self._live.pop(run.id).end()

        self._live[run.id] = live
        self._tasks[run.id] = asyncio.create_task(play())
        self._tasks[run.id].add_done_callback(forget)

    def _read_script(self, run_id: str, _changes: int) -> Script:
        return Script(self._store.scenario(run_id))


def _note_new_code(run: Run) -> None:
    """Warns if other code resumes a run. Its provenance stays that of its first round."""
    now = own_code()
    if run.provenance and not run.rounds_done:
        run.provenance = run.provenance.model_copy(update=now)
    if run.rounds_done and (not run.provenance or run.provenance.cfemu_digest != now["cfemu_digest"]):
        successor = "other code of that version" if run.version == now["cfemu"] else now["cfemu"]
        warning = f"cfemu {run.version} began this run, and {successor} took it up at round {run.rounds_done}"
        run.warn([f"{warning}: run it again for the numbers of one release"])


def _warnings(scenario: Scenario, paused: bool) -> list[str]:
    try:
        return warnings_of([scenario], paused=paused)
    except InputError:
        return []  # A scheme or a block does not load. The run is accepted all the same, and fails with that reason.
