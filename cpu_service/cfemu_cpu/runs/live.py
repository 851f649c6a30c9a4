"""A run that has not ended. Here the requests that pause, step and change it meet the supervisor that plays it."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial

from cfemu_cpu.instruments.record import Record
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_cpu.registry import RegisteredHost
from cfemu_cpu.rounds.steps import Rounds
from cfemu_cpu.runs.changes import admit
from cfemu_cpu.runs.features import missing_features
from cfemu_cpu.runs.pace import Pace
from cfemu_cpu.runs.run import Run
from cfemu_cpu.runs.store import Store
from cfemu_cpu.runs.turns import Turns
from cfemu_shared.errors import ConflictError, InputError
from cfemu_shared.scenario import Change, Event
from cfemu_shared.scenario.script import Script


@dataclass(frozen=True)
class Offer:
    """The next round of a held run, ready to be decided."""

    problem: Problem
    planner: Planner
    event_count: int


@dataclass(frozen=True)
class Order:
    """To play `round`, with a checked schedule or else with the scheme."""

    round: int
    schedule: Schedule | None = None
    soundings: bool = False


class LiveRun:
    """A round is played once it is ordered: by a step, or by the run itself. From then on no event can reach it.

    Offer and order outlast a fault, as the round comes out the same. `changed` is set at the next change of any kind.
    """

    def __init__(self, run: Run, store: Store, turns: Turns) -> None:
        self.run, self._store, self._turns = run, store, turns
        self.script: Script | None = None
        self.hosts: list[RegisteredHost] = []
        # With its soundings, which the store does not keep.
        self.newest: Record | None = None
        self.changed = asyncio.Event()
        self._offer: Offer | None = None
        self._order: Order | None = None
        self._pace: Pace | None = None
        self._ended = False
        self._waiting_for_an_offer = 0
        # Held from a change in memory until it is in the store, and while a round is ordered.
        self._lock = asyncio.Lock()
        self._line_up()

    async def load(self) -> Script:
        if self.script is None:
            script = await asyncio.to_thread(lambda: Script(self._store.scenario(self.run.id)))
            if self.script is None:
                self.script = script
                if self.run.realtime:
                    self._pace = Pace(script.scenario.timing.round_ms / 1e3, self.run.due_unix_s)
        return self.script

    async def pause(self) -> None:
        """Returns once the round that is being played is in the store."""
        async with self.saving():
            self._require_running()
            self.run.paused = True
        self._line_up()
        await self._until(lambda: self._ended or self._order is None or not self.run.paused)

    async def resume(self) -> None:
        scheduler = (await self.load()).scenario.scheduler
        if scheduler.is_external:
            raise ConflictError(f"{scheduler.scheme!r} runs outside the CPU, so each round needs a step and a schedule")
        async with self.saving():
            self._require_running()
            if self.run.paused:
                self._restart_pace()
            self.run.paused, self._offer = False, None
            self._line_up()

    async def change(self, change: Change) -> Event:
        """Stamps it with the first round that is not ordered yet, and stores it."""
        run = self.run
        async with self._lock:
            self._require_running()
            next_round = self._order.round + 1 if self._order else run.rounds_done
            # After a restart the last change may lie a round ahead, and it must not undo this one.
            event = Event.of(change, max(next_round, run.changed_round))
            script, warnings = await asyncio.to_thread(admit, event, await self.load(), run)
            if lacks := [text for host in self.hosts for text in missing_features(host, script)]:
                raise InputError(lacks[0])
            fields = {"warnings": warnings, "changed_round": event.round, "changes": run.changes + 1}
            if not await asyncio.to_thread(self._store.amend, run.model_copy(update=fields), script.scenario):
                raise ConflictError(f"run {run.id} has ended")
            run.warnings, run.changed_round, run.changes = warnings, event.round, run.changes + 1
            self.script, self._offer = script, None
        self.notify()
        return event

    async def next_offer(self) -> Offer | None:
        """Waits for a round that nobody has ordered yet. None if the run is not held, or has ended."""
        self._waiting_for_an_offer += 1
        try:
            await self._until(lambda: self._ended or not self.run.paused or self._offer is not None)
        finally:
            self._waiting_for_an_offer -= 1
        return None if self._ended else self._offer

    async def step(self, offer: Offer, order: Order) -> bool:
        """Returns once the round is in the store, or the run has ended. False if the offer no longer stands."""
        async with self._lock:
            if self._offer is not offer:
                return False
            self._offer, self._order = None, order
            self._restart_pace()
        self.notify()
        await self._until(lambda: self._ended or self._order is not order)
        # After its last round, the run has then ended too.
        await self.next_offer()
        return True

    @property
    def is_idle(self) -> bool:
        """Held, with nobody waiting for it."""
        return self.run.paused and self._order is None and not self._waiting_for_an_offer

    async def wait_for_turn(self) -> None:
        await self._until(lambda: not self._turns.is_waiting(self.run.id))

    async def next_order(self, rounds: Rounds) -> Order:
        """For the supervisor. Until the order comes, `rounds` follows the changes, and a held run offers its round."""
        while True:
            changed = self.changed
            async with self._lock:
                script = await self.load()
                rounds.follow(script)
                wait_s = self._wait_s
                if self._order is None and wait_s == 0:
                    self._order = Order(rounds.next_round)
                    if self._pace:
                        self._pace.begin_round()
                if self._order:
                    return self._order
            if self.run.paused and self._offer is None:
                problem = await rounds.observe()
                if self.run.paused and self.script is script:
                    self._offer = Offer(problem, rounds.planner, len(script.events))
                    self.notify()
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(wait_s):
                        await changed.wait()

    def count_round(self, record: Record) -> None:
        """Within `saving`."""
        run = self.run
        run.rounds_done += 1
        if self._pace:
            is_late, slipped_s = self._pace.end_round()
            run.rounds_late, run.slipped_s = run.rounds_late + is_late, round(run.slipped_s + slipped_s, 6)
            run.due_unix_s = self._pace.due_unix_s
        self.newest = record

    async def save(self) -> None:
        async with self.saving():
            pass

    @asynccontextmanager
    async def saving(self, record: Record | None = None, drop_before: int = 0) -> AsyncIterator[None]:
        """Saves what the block does to the run, as `Store.update` does.

        That finishes even when it is cancelled, so that the store never lags behind the run in memory.
        """
        async with self._lock:
            yield
            update = partial(self._store.update, self.run, record, drop_before)
            saving = asyncio.get_running_loop().run_in_executor(None, update)
            try:
                await asyncio.shield(saving)
            except asyncio.CancelledError:
                await saving
                raise
            finally:
                if record:
                    self._order = None
                self.notify()

    def notify(self) -> None:
        self.changed.set()
        self.changed = asyncio.Event()

    def end(self) -> None:
        self._ended = True
        self._turns.leave(self.run.id)
        self.notify()

    @property
    def _wait_s(self) -> float | None:
        """Until the run orders its next round. None while that depends on others."""
        if self.run.paused or self._turns.is_waiting(self.run.id):
            return None
        return self._pace.wait_s if self._pace else 0

    def _restart_pace(self) -> None:
        """The time of a pause is not lost time."""
        if self._pace:
            self._pace.restart()
            self.run.due_unix_s = None

    def _line_up(self) -> None:
        """Held and real-time runs mostly wait, and an endless one would never give its turn back."""
        run = self.run
        if run.paused or run.realtime or run.rounds_wanted is None or self._ended:
            self._turns.leave(run.id)
        else:
            self._turns.join(run.id, self.notify)
        self.notify()

    def _require_running(self) -> None:
        run = self.run
        if self._ended or run.status != "running" or run.rounds_done == run.rounds_wanted:
            raise ConflictError(f"run {run.id} has ended")

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self.changed.wait()
