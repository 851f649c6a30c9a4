"""The inside of a worker. As `python -m`, it talks over its standard input and output."""

import asyncio
import math
import os
import sys
import threading
import time
import traceback
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, NoReturn

from cfemu_cpu.workers.messages import (
    Call,
    EpochWanted,
    Progressed,
    Raised,
    RanOutOfMemory,
    Returned,
    receive,
    send,
)
from cfemu_cpu.workers.player import Player
from cfemu_shared import progress
from cfemu_shared.errors import CfemuError

try:
    from uvloop import new_event_loop
except ImportError:
    from asyncio import new_event_loop  # type: ignore[assignment]

_BETWEEN_REPORTS_S = 0.05


class _Child:
    def __init__(self, calls: IO[bytes], answers: IO[bytes]) -> None:
        self._calls, self._answers = calls, answers
        self._inbox: asyncio.Queue[Any] = asyncio.Queue()
        self._reported_s = -math.inf

    async def serve(self) -> NoReturn:
        threading.Thread(target=self._listen, args=(asyncio.get_running_loop(),), daemon=True).start()
        player = Player(self._next_epoch)
        with progress.watching(self._report):
            while True:
                await self._answer(player, await self._inbox.get())

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        """Also while the worker computes, so that it ends with the CPU, however that dies."""
        try:
            while True:
                loop.call_soon_threadsafe(self._inbox.put_nowait, receive(self._calls))
        except MemoryError:
            send(self._answers, RanOutOfMemory())
        finally:
            os._exit(0)

    async def _answer(self, player: Player, call: Call) -> None:
        try:
            send(self._answers, Returned(await call.method(player, *call.arguments)))
        except MemoryError:
            send(self._answers, RanOutOfMemory())
        except CfemuError as error:
            send(self._answers, Raised(error))
        except Exception as error:
            # Not every exception can be pickled, and no traceback can.
            failure = RuntimeError(repr(error))
            failure.add_note(traceback.format_exc())
            send(self._answers, Raised(failure))

    async def _next_epoch(self) -> int:
        send(self._answers, EpochWanted())
        return int(await self._inbox.get())

    def _report(self, share: float) -> None:
        if time.monotonic() - self._reported_s > _BETWEEN_REPORTS_S:
            self._reported_s = time.monotonic()
            send(self._answers, Progressed(share))


def work(calls_fd: int, answers_fd: int) -> NoReturn:
    try:
        for pipe in (calls_fd, answers_fd):
            os.set_inheritable(pipe, False)
        # If memory runs out faster than the CPU notices, Linux then ends a worker, and not the CPU.
        with suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=partial(_let_go, calls_fd, answers_fd))
        child = _Child(os.fdopen(calls_fd, "rb"), os.fdopen(answers_fd, "wb"))
        new_event_loop().run_until_complete(child.serve())
    except BrokenPipeError:
        pass
    except BaseException:
        traceback.print_exc()
    sys.stderr.flush()
    os._exit(1)


def _let_go(*pipes: int) -> None:
    """In a process that a scheme forks. The CPU learns of a worker's death only when nobody holds its pipes."""
    for pipe in pipes:
        os.dup2(os.open(os.devnull, os.O_RDWR), pipe, inheritable=False)


def _take_standard_streams() -> tuple[int, int]:
    """Their descriptors. What a scheme prints then goes to the CPU's log, and not into the conversation."""
    taken = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return taken


if __name__ == "__main__":
    work(*_take_standard_streams())
