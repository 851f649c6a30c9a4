"""A run that has not ended. Here the requests that pause, step and change it meet the supervisor that plays it."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from cfemu_cpu.instruments.record import Record
from cfemu_cpu.node.power.given import GivenPowers
from cfemu_cpu.node.problem import Schedule
from cfemu_cpu.registry import RegisteredHost
from cfemu_cpu.results.run import Run
from cfemu_cpu.runs.changes import admit
from cfemu_cpu.runs.features import Needs
from cfemu_cpu.runs.pace import Pace
from cfemu_cpu.runs.turns import Turns
from cfemu_cpu.store.packing import PackedRound
from cfemu_cpu.store.runs import Store
from cfemu_cpu.workers.errors import WorkerLostError
from cfemu_cpu.workers.player import Player
from cfemu_cpu.workers.pool import Workers
from cfemu_cpu.workers.worker import Worker
from cfemu_shared.errors import ConflictError, InputError
from cfemu_shared.scenario import Change, Event, Scenario
from cfemu_shared.scenario.code import outside_deciders
from cfemu_shared.scenario.script import Script


@dataclass(frozen=True)
class Offer:
    """The next round of a paused run, ready to be decided. `worker` has its problem."""

    round: int
    worker: Worker


@dataclass(frozen=True)
class Order:
    """The instruction to play `round`, with a checked schedule and powers, or else with the CPU's own."""

    round: int
    schedule: Schedule | None = None
    powers: GivenPowers = GivenPowers()  # noqa: RUF009 (it is immutable)
    soundings: bool = False


class LiveRun:
    """A run in progress. Each round is ordered by a step or by the run itself, and no later event reaches it.

    An order outlasts a fault, as the round comes out the same. `changed` is set at the next change of any kind.
    """

    def __init__(self, run: Run, store: Store, turns: Turns, workers: Workers) -> None:
        self.run, self._store, self._turns, self._workers = run, store, turns, workers
        self.script: Script | None = None
        self.hosts: list[RegisteredHost] = []
        # The newest round, with its soundings, which the store does not keep.
        self.newest: Record | None = None
        self.changed = asyncio.Event()
        self._offer: Offer | None = None
        self._order: Order | None = None
        self._pace: Pace | None = None
        self._ended = False
        self._lost_round: BaseException | None = None
        self._waiting_for_an_offer = 0
        # Locked from a change in memory until it is in the store, and while a round is ordered.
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
        """Pauses the run, and returns once the current round is in the store."""
        async with self.saving():
            self._require_running()
            self.run.paused = True
        self._line_up()
        await self._until(lambda: self._ended or self._order is None or not self.run.paused)

    async def resume(self) -> None:
        for key, name in outside_deciders((await self.load()).scenario).items():
            decision = "powers" if key.startswith("power.") else "a schedule"
            raise ConflictError(f"{name!r} runs outside the CPU, so each round needs a step and {decision}")
        async with self.saving():
            self._require_running()
            if self.run.paused:
                self._restart_pace()
            self.run.paused, self._offer = False, None
            self._line_up()

    async def change(self, change: Change) -> Event:
        """Stores a change, as an event of the first round that is not ordered yet."""
        run = self.run
        async with self._lock:
            self._require_running()
            next_round = self._order.round + 1 if self._order else run.rounds_done
            # After a restart the last change may lie a round ahead, and it must not undo this one.
            event = Event.of(change, max(next_round, run.changed_round))
            script = await self.load()
            addition, warnings, trials = await asyncio.to_thread(admit, event, script, run)
            if addition:
                self._require_features(Needs.of_change(addition))
            if trials:
                await self._rehearse(trials)
            fields: dict[str, Any] = {"warnings": warnings, "changed_round": event.round, "changes": run.changes + 1}
            if addition:
                fields["size_bytes"] = (run.size_bytes or 0) + len(event.model_dump_json())
                fields["live_events"] = run.live_events + 1
            changed = run.model_copy(update=fields)
            if not await asyncio.to_thread(self._store.amend, changed, event if addition else None):
                raise ConflictError(f"run {run.id} has ended")
            for name, value in fields.items():
                setattr(run, name, value)
            if addition:
                script.add(addition)
            self._offer = None
        self.notify()
        return event

    def _require_features(self, needs: Needs) -> None:
        if lacks := [text for host in self.hosts for text in needs.missed_by(host)]:
            raise InputError(lacks[0])

    async def _rehearse(self, trials: list[Scenario]) -> None:
        """Dry-runs the settings in a worker of their own, since one may take more memory than there is."""
        try:
            await self._workers.call(self.run.id, Player.rehearse, trials)
        except WorkerLostError as error:
            self._require_running()
            if not error.is_own_fault:
                raise
            raise InputError(f"the change is not taken, as a trial of it failed: {error}") from None

    async def next_offer(self) -> Offer | None:
        """Waits for a round that nobody has ordered yet. None if the run is not paused, or has ended."""
        self._waiting_for_an_offer += 1
        try:
            await self._until(lambda: self._ended or not self.run.paused or self._has_offer)
        finally:
            self._waiting_for_an_offer -= 1
        return self._offer if self._has_offer and not self._ended else None

    async def step(self, offer: Offer, order: Order) -> bool:
        """Orders a round, and waits until it is stored or the run has ended. False if the offer has lapsed."""
        async with self._lock:
            if self._offer is not offer:
                return False
            signalled = sorted({*self.run.signalled_powers, *order.powers.signalled})
            self._require_features(Needs.of_powers(signalled))
            self._offer, self._order, self.run.signalled_powers = None, order, signalled
            self._restart_pace()
        self.notify()
        await self._until(lambda: self._ended or self._order is not order)
        # After its last round, the run has then ended too.
        await self.next_offer()
        return True

    @property
    def is_idle(self) -> bool:
        """Whether the run is paused, with no request waiting for it."""
        return self.run.paused and self._order is None and not self._waiting_for_an_offer

    @property
    def others_will_end(self) -> bool:
        """Whether another run computes at full speed towards its last round."""
        return any(self._turns.has_turn(run_id) for run_id in self._workers.run_ids - {self.run.id})

    async def wait_for_turn(self) -> None:
        await self._until(lambda: not self._turns.is_waiting(self.run.id))

    async def next_order(self, worker: Worker, follow: Callable[[Script], Awaitable[None]]) -> Order:
        """Waits for the next order. Meanwhile `worker` follows the changes, and a paused run offers its round."""
        while True:
            changed = self.changed
            async with self._lock:
                script = await self.load()
                await follow(script)
                event_count = len(script.events)
                wait_s = self._wait_s
                if self._order is None and wait_s == 0:
                    self._order = Order(self.run.rounds_done)
                    if self._pace:
                        self._pace.begin_round()
                if self._order:
                    return self._order
            if self.run.paused and not self._has_offer:
                await worker.call(Player.observe)
                if self.run.paused and len(script.events) == event_count:
                    self._offer = Offer(self.run.rounds_done, worker)
                    self.notify()
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(wait_s):
                        await changed.wait()

    def count_round(self, record: Record) -> None:
        """Counts a finished round, and whether it was late. Call it within `saving`."""
        run = self.run
        run.rounds_done, run.strikes = run.rounds_done + 1, 0
        if self._pace:
            is_late, slipped_s = self._pace.end_round()
            run.rounds_late, run.slipped_s = run.rounds_late + is_late, round(run.slipped_s + slipped_s, 6)
            run.due_unix_s = self._pace.due_unix_s
        self.newest = record

    async def warn(self, warnings: list[str]) -> None:
        if not set(warnings) <= set(self.run.warnings):
            async with self.saving():
                self.run.warn(warnings)

    async def save(self) -> None:
        async with self.saving():
            pass

    @asynccontextmanager
    async def saving(self, packed: PackedRound | None = None, drop_before: int = 0) -> AsyncIterator[None]:
        """Saves what the block does to the run, and a round if there is one, as `Store.add_round` does.

        That finishes even when it is cancelled, so that the store never lags behind the run in memory.
        """
        async with self._lock:
            self._require_no_lost_round()
            yield
            store, run = self._store, self.run
            update = partial(store.add_round, run, packed, drop_before) if packed else partial(store.update, run)
            saving = asyncio.get_running_loop().run_in_executor(None, update)
            try:
                await asyncio.shield(saving)
            except asyncio.CancelledError:
                await saving
                raise
            finally:
                if packed:
                    self._order = None
                    self._lost_round = saving.exception() if saving.done() and not saving.cancelled() else None
                self.notify()

    def notify(self) -> None:
        self.changed.set()
        self.changed = asyncio.Event()

    def end(self) -> None:
        self._ended = True
        self._workers.stop(self.run.id)
        self._turns.leave(self.run.id)
        self.notify()

    @property
    def _has_offer(self) -> bool:
        return self._offer is not None and not self._offer.worker.ended.is_set()

    @property
    def _wait_s(self) -> float | None:
        """The time until the run orders its next round. None while it is paused or queued."""
        if self.run.paused or self._turns.is_waiting(self.run.id):
            return None
        return self._pace.wait_s if self._pace else 0

    def _restart_pace(self) -> None:
        """Restarts the real-time clock, so that a pause does not count as lost time."""
        if self._pace:
            self._pace.restart()
            self.run.due_unix_s = None

    def _line_up(self) -> None:
        """Joins or leaves the queue. Paused and real-time runs mostly wait, and endless ones would block it."""
        run = self.run
        if run.paused or run.realtime or run.rounds_wanted is None or self._ended:
            self._turns.leave(run.id)
        else:
            self._turns.join(run.id, self.notify)
        self.notify()

    def _require_no_lost_round(self) -> None:
        """Raises if the store has refused a round: the run in memory counts it, and must never be saved again."""
        if self._lost_round:
            raise self._lost_round

    def _require_running(self) -> None:
        self._require_no_lost_round()
        run = self.run
        if self._ended or run.status != "running" or run.rounds_done == run.rounds_wanted:
            raise ConflictError(f"run {run.id} has ended")

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self.changed.wait()
