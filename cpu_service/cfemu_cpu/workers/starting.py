"""A worker's process comes from multiprocessing: from its forkserver on Linux, and as a new Python elsewhere.

Windows cannot fork, and on macOS the system's libraries do not survive it.
The calls here block, so they are made from threads.
"""

import multiprocessing
import os
import shutil
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module, reload
from multiprocessing import resource_tracker, util
from multiprocessing.connection import Connection
from multiprocessing.context import SpawnProcess
from multiprocessing.process import BaseProcess

import psutil

_TEMPLATE = "cfemu_cpu.workers.template"
# This is the exit status that multiprocessing gives every child of a forkserver that has died.
_UNKNOWN_STATUS = 255
_DYING_S = 1

# Each start reads the exit status of all other workers, and only one thread may read a status.
_lock = threading.Lock()
_new_python = util.spawnv_passfds


class WorkerProcess:
    """A running process, and the CPU's end of the `connection` to it. `system` is the system's view of it."""

    def __init__(self) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        with theirs, _lock:
            arguments = theirs, dict(os.environ)
            with _conditions_for_a_child():
                # Python's exit would wait for a worker that is no daemon.
                self._process = _process_class()(target=_work, args=arguments, daemon=True)
                self._process.start()
        self.system = psutil.Process(self._process.pid)
        self._parent = psutil.Process(self.system.ppid())

    def kill(self) -> None:
        """Kills the worker, and the processes that its scheme has started."""
        with suppress(psutil.Error, OSError):
            if sys.platform == "win32":
                for each in (*self.system.children(recursive=True), self.system):
                    each.kill()
            # A worker leads a process group, which may outlive it. Another process may have its id by now.
            elif self.system.is_running() or not psutil.pid_exists(self.system.pid):
                os.killpg(self.system.pid, signal.SIGKILL)

    def wait(self) -> int | None:
        """Hangs up, and returns the exit status. That is None if the forkserver has died."""
        self.connection.close()
        with _lock:
            self._process.join()
            status = self._process.exitcode
        return None if status == _UNKNOWN_STATUS and _ends_soon(self._parent) else status


def _ends_soon(process: psutil.Process) -> bool:
    """A process that is killed closes its pipes a moment before it counts as ended."""
    deadline_s = time.monotonic() + _DYING_S
    while not has_ended(process) and time.monotonic() < deadline_s:
        time.sleep(_DYING_S / 100)
    return has_ended(process)


def has_ended(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def prepare() -> None:
    """Forks the first forkserver from a process that is about to become the CPU, and has no thread or store yet.

    As a new Python, it would repeat the CPU's imports: 0.6 s of processor time, which `cfemu run` would wait for.
    multiprocessing has no option for this, so the function with which it starts a Python is replaced for one call.
    """
    if sys.platform == "linux" and threading.active_count() == 1:
        import_module("cfemu_cpu.workers.child")
        with _conditions_for_a_child():
            vars(util)["spawnv_passfds"] = _fork_in_place_of_python
            try:
                _process_class()
            finally:
                util.spawnv_passfds = _new_python


def _fork_in_place_of_python(_: bytes, command: list[str], kept_fds: list[int]) -> int:
    """Runs the program of `python -c` in a fork, and returns its id."""
    if pid := os.fork():
        return pid
    try:
        # A new Python would not have the CPU's signal handlers, its port and pipes, or its hold on a forkserver.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        for fd in set(map(int, os.listdir("/proc/self/fd"))) - {0, 1, 2, *kept_fds}:  # noqa: PTH208
            os.closerange(fd, fd + 1)
        util.spawnv_passfds = _new_python
        reload(import_module("multiprocessing.forkserver"))
        program, *sys.argv[1:] = command[command.index("-c") + 1 :]
        exec(program, {})
    except Exception:
        traceback.print_exc()
    finally:
        # A CPU that a signal ends leaves the socket's folder behind. That of a local CPU belongs to its parent.
        if multiprocessing.parent_process() is None:
            shutil.rmtree(util.get_temp_dir(), ignore_errors=True)
        os._exit(0)


def _process_class() -> type[BaseProcess]:
    """Starts the forkserver unless it runs, and returns the kind of process that a worker can be."""
    if sys.platform == "linux":
        from multiprocessing import forkserver

        # Its socket needs a temporary folder that is writable, and whose path is short.
        with suppress(OSError):
            forkserver.set_forkserver_preload([_TEMPLATE])
            forkserver.ensure_running()
            return multiprocessing.get_context("forkserver").Process
    return SpawnProcess


@contextmanager
def _conditions_for_a_child() -> Iterator[None]:
    """Sets what a child inherits, since multiprocessing has no arguments for that."""
    try:
        os.chdir(os.getcwd())  # noqa: PTH109
    except OSError:
        # A child enters the working directory anew, so that must still exist.
        os.chdir(os.sep)
    with ExitStack() as undo:
        # This keeps a `secrets.py` in the working directory from standing in for Python's.
        if "PYTHONSAFEPATH" not in os.environ:
            os.environ["PYTHONSAFEPATH"] = "1"
            undo.callback(os.environ.pop, "PYTHONSAFEPATH")
        if sys.platform != "win32":
            # Ctrl-C is for the CPU alone. Starting the tracker would unblock it in this thread, so that comes first.
            resource_tracker.ensure_running()
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def _work(connection: Connection, variables: dict[str, str]) -> None:
    """Runs in the worker, and gives it the environment of the CPU."""
    template = import_module(_TEMPLATE)
    os.environ.clear()
    os.environ.update(variables)
    template.work(connection)
