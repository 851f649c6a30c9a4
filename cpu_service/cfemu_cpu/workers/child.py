"""A worker from the inside: it answers the CPU's calls, and ends when the CPU does."""

import asyncio
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

from cfemu_cpu.workers.memory import available_memory
from cfemu_cpu.workers.messages import Call, EpochWanted, Progressed, Raised, RanOutOfMemory, Returned
from cfemu_cpu.workers.player import Player
from cfemu_shared import progress
from cfemu_shared.errors import CfemuError

try:
    from uvloop import new_event_loop
except ImportError:
    from asyncio import new_event_loop  # type: ignore[assignment]

_BETWEEN_REPORTS_S = 0.05
# The CPU reads an answer, unpickles it, and hands it to SQLite or to a client.
_COPIES_OF_AN_ANSWER = 3
_SMALL_ANSWER_BYTES = 2**23


class _Child:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._inbox: asyncio.Queue[Any] = asyncio.Queue()
        self._reported_s = -math.inf

    async def serve(self) -> NoReturn:
        threading.Thread(target=self._listen, args=(asyncio.get_running_loop(),), daemon=True).start()
        player = Player(self._next_epoch)
        with progress.watching(self._report):
            while True:
                await self._answer(player, await self._inbox.get())

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        """Reads calls even while the worker computes, so that it ends with the CPU, however that dies."""
        try:
            while True:
                loop.call_soon_threadsafe(self._inbox.put_nowait, self._connection.recv())
        except MemoryError:
            self._connection.send(RanOutOfMemory())
        finally:
            _end()

    async def _answer(self, player: Player, call: Call) -> None:
        try:
            self._return(await call.method(player, *call.arguments))
        except MemoryError:
            self._connection.send(RanOutOfMemory())
        except CfemuError as error:
            self._connection.send(Raised(error))
        except Exception as error:
            # Not every exception can be pickled, and no traceback can.
            failure = RuntimeError(repr(error))
            failure.add_note(traceback.format_exc())
            self._connection.send(Raised(failure))

    def _return(self, value: object) -> None:
        data = pickle.dumps(Returned(value), pickle.HIGHEST_PROTOCOL)
        if len(data) > _SMALL_ANSWER_BYTES and _COPIES_OF_AN_ANSWER * len(data) > available_memory().free_bytes:
            self._connection.send(RanOutOfMemory("the CPU has no room for what it gave"))
        else:
            self._connection.send_bytes(data)

    async def _next_epoch(self) -> int:
        self._connection.send(EpochWanted())
        return int(await self._inbox.get())

    def _report(self, share: float) -> None:
        if time.monotonic() - self._reported_s > _BETWEEN_REPORTS_S:
            self._reported_s = time.monotonic()
            self._connection.send(Progressed(share))


def work(connection: Connection) -> None:
    """Serves the CPU at the other end of the connection, for the life of this process."""
    # A scheme that uses multiprocessing finds it as in any other program.
    multiprocessing.set_start_method(None, force=True)
    multiprocessing.current_process().daemon = False
    if sys.platform != "win32":
        os.setsid()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        # The CPU learns of a worker's death only when no child of a scheme holds the connection.
        os.set_inheritable(connection.fileno(), False)
        os.register_at_fork(after_in_child=connection.close)
    # If memory runs out faster than the CPU notices, Linux then ends a worker, and not the CPU.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    try:
        # The first call shows that the CPU has written all that starts this process.
        connection.poll(None)
        _have_linux_kill_us_with_the_cpu()
        new_event_loop().run_until_complete(_Child(connection).serve())
    except ConnectionError:
        _end()
    except BaseException:
        traceback.print_exc()
    # A normal exit would wait for the threads and processes of a scheme.
    os._exit(1)


def _have_linux_kill_us_with_the_cpu() -> None:
    """Asks for SIGKILL when the CPU's pipe stirs again. This ends even a worker whose C code never frees the GIL."""
    if sys.platform == "linux" and (cpu := multiprocessing.parent_process()):
        import fcntl

        fcntl.fcntl(cpu.sentinel, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(cpu.sentinel, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(cpu.sentinel, fcntl.F_SETFL, os.O_ASYNC)


def _end() -> NoReturn:
    """Ends this process, and those that its scheme has started."""
    if sys.platform != "win32":
        os.killpg(0, signal.SIGKILL)
    os._exit(0)
