"""The launcher's handles on the processes of local services, which are children of `cfemu.deployment.parent`.

The command line imports this before anything large, so it stays light.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, cast

from cfemu.interrupts import postponed
from cfemu_shared.errors import CfemuError

# The services are the parallelism; BLAS threads in each would only contend.
_DEFAULT_VARIABLES = {"OPENBLAS_NUM_THREADS": "1"}
_KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
_LOOK_EVERY_S = 0.005


class Starter:
    """Starts the services of one deployment, through a parent process. Close it once they have ended."""

    def __init__(self) -> None:
        self._parent = subprocess.Popen(
            # -P keeps a `secrets.py` in the working directory from standing in for Python's.
            # With -m in place of -c, multiprocessing would run the module again in each worker.
            [sys.executable, "-P", "-u", "-c", "from cfemu.deployment.parent import main; main()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_DEFAULT_VARIABLES | dict(os.environ) | {"PYTHONIOENCODING": "utf-8"},
            # Ctrl-C then reaches only this process, which stops the services itself.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._requests, self._answers = cast(IO[bytes], self._parent.stdin), cast(IO[bytes], self._parent.stdout)
        self._lock = threading.Lock()
        self._is_ready = False

    def wait_until_ready(self) -> None:
        """Waits for the parent's imports. Unlike the requests that follow, this can be interrupted."""
        while not self._is_ready:
            self._is_ready = self._answers.readline() in (b"ready\n", b"")

    def start(self, role: str, variables: dict[str, str]) -> tuple["ServiceProcess", str]:
        """Returns a new service and its URL. `role` is "cpu", "ap" or "ue", and `variables` join its environment."""
        try:
            pid, url = self.ask("start", role, variables)
        except OSError as error:
            raise CfemuError(f"the {role.upper()} service did not start: {error}") from None
        return ServiceProcess(self, pid), url

    def ask(self, method: str, *arguments: object) -> Any:
        """Calls a method of `Parent`. Raises `ChildProcessError` if its process has ended."""
        # An answer must not be left for the next request.
        with postponed(), self._lock:
            try:
                pickle.dump((method, *arguments), self._requests)
                self._requests.flush()
                answer = pickle.load(self._answers)
            except (EOFError, OSError):
                raise ChildProcessError("the parent process of the services has ended") from None
            except KeyboardInterrupt:
                self._kill_all()
                raise
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        try:
            if self._is_ready:
                with suppress(ChildProcessError):
                    self.ask("close")
        finally:
            self._kill_all()
            with suppress(OSError), self._answers:
                self._requests.close()

    def _kill_all(self) -> None:
        """Kills the parent's process group, which has the services and the CPU's forkserver."""
        if sys.platform != "win32" and self._parent.returncode is None:
            with suppress(OSError):
                os.killpg(self._parent.pid, signal.SIGKILL)
        self._parent.kill()
        self._parent.wait()


class ServiceProcess:
    """The process of a service, with the methods of `Popen`. `complaint` is why it refused to serve, if it did."""

    def __init__(self, starter: Starter, pid: int) -> None:
        self._starter, self.pid = starter, pid
        self.returncode: int | None = None
        self.complaint = ""

    def poll(self) -> int | None:
        # The parent gives the exit status only once.
        with postponed():
            try:
                if self.returncode is None and (ending := self._starter.ask("collect", self.pid)):
                    self.returncode, self.complaint = ending
            except ChildProcessError:
                # The services end with their parent.
                self.returncode = -_KILL
        return self.returncode

    def wait(self, timeout: float | None = None) -> int:
        start_s = time.monotonic()
        while (status := self.poll()) is None:
            if timeout is not None and time.monotonic() - start_s >= timeout:
                raise subprocess.TimeoutExpired("a service", timeout)
            time.sleep(_LOOK_EVERY_S)
        return status

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            with suppress(OSError):
                os.kill(self.pid, number)

    def kill(self) -> None:
        self.send_signal(_KILL)

    def dismiss(self) -> None:
        """Asks the service to end."""
        if self.poll() is None:
            with suppress(ChildProcessError):
                self._starter.ask("dismiss", self.pid)


_started_early: list[Starter] = []


@contextmanager
def starting_early() -> Iterator[None]:
    """Starts the parent for a command that will need services, so that its imports run beside the command's."""
    try:
        with postponed():
            _started_early.append(Starter())
        yield
    finally:
        while _started_early:
            _started_early.pop().close()


def new_starter() -> Starter:
    return _started_early.pop() if _started_early else Starter()
