"""The CPU's handle on one worker: it makes calls, measures the memory, and says why a worker was lost."""

import asyncio
import pickle
import signal
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import psutil

from cfemu_cpu.workers.errors import OutOfMemoryError, WorkerCrashedError, WorkerLostError, WorkerStoppedError
from cfemu_cpu.workers.memory import private_bytes
from cfemu_cpu.workers.messages import Call, EpochWanted, Progressed, Raised, RanOutOfMemory
from cfemu_cpu.workers.player import Player
from cfemu_cpu.workers.starting import WorkerProcess, has_ended

Arguments = ParamSpec("Arguments")
T = TypeVar("T")

_GROWS_FOR_S = 1
_KILLED = {None, -signal.SIGTERM, -getattr(signal, "SIGKILL", signal.SIGTERM)}


class Worker:
    """A worker computes in a process that starts at once. Calls wait for that start, and take turns in a thread.

    `size_bytes` is the memory that it has taken for its work, as of the last call or `measure`.
    """

    def __init__(self) -> None:
        self._loop, self._thread = asyncio.get_running_loop(), ThreadPoolExecutor(1)
        self._process: WorkerProcess | None = None
        self._why_stopped: WorkerLostError | None = None
        self._open_calls = self._idle_bytes = self._peak_bytes = self.size_bytes = 0
        self._grew_s = 0.0
        self.ended = asyncio.Event()
        self.on_progress: Callable[[float], None] = lambda _: None
        self.next_epoch: Callable[[], Awaitable[int]] | None = None
        self.starting = self._thread.submit(self._start)

    async def call(
        self,
        method: Callable[Concatenate[Player, Arguments], Awaitable[T]],
        *arguments: Arguments.args,
        **_: Arguments.kwargs,
    ) -> T:
        """Runs the method in the worker, and raises what it raises. Only the call that loses the worker is told why."""
        if self.ended.is_set():
            raise WorkerStoppedError()
        self._open_calls += 1
        try:
            return cast(T, await self._loop.run_in_executor(self._thread, self._call, Call(method, arguments)))
        except WorkerLostError:
            self.stop()
            raise
        finally:
            self._open_calls -= 1
            self.measure()

    @property
    def is_dead(self) -> bool:
        """Says whether the worker's process has ended, or has failed to start."""
        return self.starting.done() and (self._process is None or has_ended(self._process.system))

    @property
    def is_busy(self) -> bool:
        return self._open_calls > 0

    @property
    def new_peak_bytes(self) -> int:
        """The worker's size if it has just grown past its earlier peak, and otherwise 0. Dying does not lower it."""
        return self._peak_bytes if self.is_busy and time.monotonic() - self._grew_s < _GROWS_FOR_S else 0

    def measure(self) -> None:
        if self._process and self._idle_bytes:
            with suppress(psutil.Error):
                self.size_bytes = max(private_bytes(self._process.system) - self._idle_bytes, 0)
        if self.size_bytes > self._peak_bytes:
            self._peak_bytes, self._grew_s = self.size_bytes, time.monotonic()

    def stop(self, why: WorkerLostError | None = None) -> None:
        """Kills the worker, whatever it is doing. A call that is under way raises `why`."""
        if not self.ended.is_set():
            self._why_stopped = why or WorkerStoppedError()
            self.ended.set()
            self._kill()
            self._thread.submit(self._reap)
            self._thread.shutdown(wait=False)

    def _start(self) -> None:
        try:
            self._process = WorkerProcess()
            self._exchange(self._process.connection, Call(Player.greet, ()))
            self._idle_bytes = private_bytes(self._process.system)
        except (OSError, EOFError, psutil.Error) as error:
            raise WorkerLostError(f"its process did not start: {str(error) or 'it ended at once'}") from None

    def _call(self, call: Call) -> Any:
        self.starting.result()
        if self._process is None or self._why_stopped:
            raise WorkerStoppedError()
        try:
            return self._exchange(self._process.connection, call)
        except (OSError, EOFError):
            raise self._why_stopped or _loss(self._reap()) from None
        except MemoryError as error:
            # An answer may lie unread in the connection, so no other call must follow.
            self._why_stopped = WorkerStoppedError()
            raise OutOfMemoryError(str(error) or "the system refused to give more") from None

    def _exchange(self, connection: Connection, call: Call) -> Any:
        connection.send_bytes(pickle.dumps(call, pickle.HIGHEST_PROTOCOL))
        while True:
            match connection.recv():
                case Progressed(share):
                    self.on_progress(share)
                case EpochWanted():
                    connection.send(asyncio.run_coroutine_threadsafe(self._new_epoch(), self._loop).result())
                case RanOutOfMemory(reason):
                    raise MemoryError(reason)
                case Raised(error):
                    raise error
                case (value,):
                    return value

    async def _new_epoch(self) -> int:
        if self.next_epoch is None or self.ended.is_set():
            raise WorkerStoppedError()
        return await self.next_epoch()

    def _kill(self) -> None:
        if process := self._process:
            process.kill()

    def _reap(self) -> int | None:
        """Kills the process, and returns its exit status."""
        self._kill()
        process, self._process = self._process, None
        return process.wait() if process else None


def _loss(status: int | None) -> WorkerLostError:
    if status in _KILLED:
        return WorkerLostError("its process was killed")
    how = f"with status {status}" if status is None or status >= 0 else f"by a signal: {signal.strsignal(-status)}"
    return WorkerCrashedError(f"its process ended {how}")
