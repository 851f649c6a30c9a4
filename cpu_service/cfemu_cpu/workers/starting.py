"""The two ways to start a worker's process. Their calls block, so they are made from threads."""

import io
import os
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import IO, NamedTuple, NoReturn, Protocol, cast

import psutil

from cfemu_cpu.workers import template
from cfemu_shared import forks


class Started(NamedTuple):
    """`wait` gives the exit status once the process has ended, or None if that cannot be known."""

    process: psutil.Process
    calls: IO[bytes]
    answers: IO[bytes]
    wait: Callable[[], int | None]


class Starter(Protocol):
    def start(self) -> Started: ...

    def close(self) -> None: ...


_prepared: list[Starter] = []


def prepare() -> None:
    """In a process that is about to become the CPU, and has neither a thread nor a store yet.

    The first template is then a fork of it. That imports nothing twice, and warms up beside the rest of the start.
    """
    if forks.CAN_FORK and threading.active_count() == 1:
        import_module("cfemu_cpu.workers.child")
        _prepared.append(ForkStarter(fork_first=True))


def new_starter() -> Starter:
    if _prepared:
        return _prepared.pop()
    return ForkStarter() if forks.CAN_FORK else Spawner()


class Spawner:
    """Each worker is a new Python."""

    def start(self) -> Started:
        child = forks.new_python("cfemu_cpu.workers.child", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        calls, answers = cast(IO[bytes], child.stdin), cast(IO[bytes], child.stdout)
        return Started(psutil.Process(child.pid), calls, answers, child.wait)

    def close(self) -> None:
        pass


class ForkStarter:
    """Each worker is a fork of a template. With `fork_first`, the first template is a fork of this process."""

    def __init__(self, fork_first: bool = False) -> None:
        self._may_fork = fork_first
        self._forker = forks.Forker(self._new_template)

    def start(self) -> Started:
        fork = self._forker.fork()
        try:
            return Started(psutil.Process(fork.pid), fork.to_it, fork.from_it, fork.wait)
        except psutil.Error:
            fork.to_it.close()
            fork.from_it.close()
            raise

    def close(self) -> None:
        self._forker.close()

    def _new_template(self, control: socket.socket) -> forks.Process:
        may_fork, self._may_fork = self._may_fork, False
        if not may_fork:
            return forks.new_python(template.__name__, stdin=control, stdout=subprocess.DEVNULL)
        if pid := os.fork():
            return psutil.Process(pid)
        _become_a_template(control)


def _become_a_template(control: socket.socket) -> NoReturn:
    """Leaves behind what a new Python would not have: the CPU's session, signal handlers, port and pipes."""
    try:
        os.setsid()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        os.dup2(control.fileno(), 0)
        os.dup2(2, 1)
        os.closerange(3, max(map(int, os.listdir("/proc/self/fd"))) + 1)  # noqa: PTH208
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(line_buffering=True)
        template.main()
    except BaseException:
        traceback.print_exc()
    os._exit(1)


def kill_with_children(process: psutil.Process) -> None:
    """A scheme may have started processes, and on Windows a virtual environment's Python is itself a launcher."""
    with suppress(psutil.Error, OSError):
        if sys.platform == "win32":
            for each in (*process.children(recursive=True), process):
                each.kill()
        elif process.is_running():
            # Each worker leads a group. Until its status is fetched, nobody else can get its id.
            os.killpg(process.pid, signal.SIGKILL)
