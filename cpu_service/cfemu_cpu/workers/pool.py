"""The pool has all workers of a CPU, and keeps them within its memory."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Concatenate, NoReturn

from cfemu_cpu.workers.errors import OutOfMemoryError, WorkerLostError, WorkerStoppedError
from cfemu_cpu.workers.memory import Memory, available_memory
from cfemu_cpu.workers.player import Player
from cfemu_cpu.workers.worker import Arguments, T, Worker
from cfemu_shared.sizes import size_text

TICK_S = 0.02

# The margin covers what a worker can fill in two ticks, and what the CPU itself needs meanwhile.
_MARGIN_BYTES = 100 * 10**6
# A worker below this is not to blame when other programs have taken the memory.
_SMALL_BYTES = 50 * 10**6
# A worker below this is not to blame when other runs have taken the memory.
_TINY_BYTES = 10 * 10**6
_CROWDED_SHARE = 0.1
_ATTEMPTS = 3
_WAIT_S = 0.1


class Workers:
    """The pool of workers keeps one spare. `most_bytes` bounds their total memory, beside the system's limits."""

    _spare: Worker

    def __init__(self, most_bytes: int | None) -> None:
        self._most_bytes = most_bytes
        self._runs: dict[Worker, str] = {}
        self._has_started = False
        self._problem: str | None = None

    def __len__(self) -> int:
        return len(self._runs)

    @property
    def size_bytes(self) -> int:
        return sum(worker.size_bytes for worker in self._runs if not worker.ended.is_set())

    @property
    def run_ids(self) -> set[str]:
        return set(self._runs.values())

    @property
    def problem(self) -> str | None:
        """The reason why no worker can start, if there is one. Reading it makes another attempt."""
        starting = self._spare.starting
        if starting.done():
            error = starting.exception()
            self._problem = f"a worker failed: {error}" if error else None
            if error:
                self._take_the_spare().stop()
        return self._problem

    @property
    def is_starting(self) -> bool:
        return not self._has_started and not self._spare.starting.done()

    @asynccontextmanager
    async def guarded(self) -> AsyncIterator[None]:
        """Keeps a spare worker and guards the memory during the block, which lasts as long as the CPU."""
        self._spare = Worker()
        guard = asyncio.create_task(self._guard())
        try:
            yield
        finally:
            guard.cancel()
            for worker in (self._spare, *self._runs):
                worker.stop()

    @asynccontextmanager
    async def worker(self, run_id: str) -> AsyncIterator[Worker]:
        """Yields a worker for this run, and kills it when the block ends."""
        worker = self._take_the_spare()
        self._runs[worker] = run_id
        try:
            yield worker
        finally:
            worker.stop()
            del self._runs[worker]

    async def call(
        self,
        run_id: str,
        method: Callable[Concatenate[Player, Arguments], Awaitable[T]],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> T:
        """Makes one call in a worker of its own, and again in a new one if that is killed from outside."""
        attempts = 0
        while True:
            attempts += 1
            try:
                async with self.worker(run_id) as worker:
                    return await worker.call(method, *arguments, **keywords)
            except WorkerLostError as error:
                if error.is_own_fault or isinstance(error, WorkerStoppedError) or attempts == _ATTEMPTS:
                    raise

    def stop(self, run_id: str) -> None:
        """Kills all workers of this run."""
        for worker, owner in self._runs.items():
            if owner == run_id:
                worker.stop()

    @property
    def has_room(self) -> bool:
        """Says whether a small worker fits. The first may always start, so that some run goes on or fails."""
        return not self._runs or self.memory().free_bytes > _SMALL_BYTES

    def memory(self) -> Memory:
        """Returns the memory that the workers may still take."""
        system = available_memory()
        found = [Memory(system.free_bytes - _MARGIN_BYTES, system.total_bytes)]
        if self._most_bytes:
            found.append(Memory(self._most_bytes - self.size_bytes, self._most_bytes))
        return min(found)

    def _take_the_spare(self) -> Worker:
        self._has_started |= self._spare.starting.done()
        if self._spare.is_dead:
            self._spare.stop()
            self._spare = Worker()
        worker, self._spare = self._spare, Worker()
        return worker

    async def _guard(self) -> NoReturn:
        while True:
            await asyncio.sleep(TICK_S if self._runs else _WAIT_S)
            busy = [worker for worker in self._runs if worker.is_busy and not worker.ended.is_set()]
            for worker in busy:
                worker.measure()
            if busy and self.size_bytes > _SMALL_BYTES and (memory := self.memory()).free_bytes < 0:
                await self._make_room(busy, memory.total_bytes)

    async def _make_room(self, busy: list[Worker], total_bytes: int) -> None:
        """Kills one worker to free memory. One that still grows goes before one that has what it needs."""
        for worker in sorted(busy, key=lambda each: (each.new_peak_bytes, each.size_bytes), reverse=True):
            others_bytes = self.size_bytes - worker.size_bytes
            is_crowded = others_bytes > _CROWDED_SHARE * total_bytes
            if worker.size_bytes > (_TINY_BYTES if is_crowded else _SMALL_BYTES):
                beside = f" beside {size_text(others_bytes)} of other runs" if is_crowded else ""
                reason = (
                    f"it had taken {size_text(worker.size_bytes)}{beside}, and the CPU has {size_text(total_bytes)}"
                )
                worker.stop(OutOfMemoryError(reason, others_bytes if is_crowded else 0))
                # The system takes a moment to free it, and no second run should pay for that.
                await asyncio.sleep(_WAIT_S)
                return
