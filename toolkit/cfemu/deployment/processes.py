"""The processes of local services. On Linux they are forks of one template, so that they import once for all.

The command line imports this before anything large, so it stays light.
"""

import json
import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cfemu.interrupts import postponed
from cfemu_shared import forks
from cfemu_shared.errors import CfemuError

# The services are the parallelism; BLAS threads in each would only contend.
_DEFAULT_VARIABLES = {"OPENBLAS_NUM_THREADS": "1"}


class ForkedProcess:
    """What the launcher uses of `Popen`. A service holds its standard output for as long as it lives."""

    def __init__(self, fork: forks.Fork) -> None:
        self.pid, self.stdin, self.stdout, self._fetch_status = fork
        self.returncode: int | None = None

    def poll(self) -> int | None:
        with suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self.returncode

    def wait(self, timeout: float | None = None) -> int:
        if self.returncode is None:
            if not forks.hangs_up(self.stdout.fileno(), timeout):
                raise subprocess.TimeoutExpired("a service", timeout or 0)
            # The template's answer must not be left for the next question.
            with postponed():
                status = self._fetch_status()
                self.returncode = -signal.SIGKILL if status is None else status
        return self.returncode

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


ServiceProcess = ForkedProcess | subprocess.Popen[bytes]


class Starter:
    """Starts the services of one deployment. Close it once they have ended."""

    def __init__(self) -> None:
        self._forker = forks.Forker(_new_template) if forks.CAN_FORK else None

    def wait_until_ready(self) -> None:
        """After this, `start` is quick."""
        if self._forker:
            self._forker.wait_until_ready()

    def start(self, role: str, variables: dict[str, str]) -> ServiceProcess:
        """`role` is "cpu", "ap" or "ue", and `variables` are added to its environment."""
        if self._forker is None:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            return forks.new_python("cfemu.deployment.server", role, env=_environment() | variables, **pipes)
        try:
            return ForkedProcess(self._forker.fork(json.dumps([role, variables]).encode()))
        except OSError as error:
            raise CfemuError(f"the {role.upper()} service did not start: {error}") from None

    def close(self) -> None:
        if self._forker:
            self._forker.close()


_started_early: list[Starter] = []


@contextmanager
def starting_early() -> Iterator[None]:
    """For a command that will start services. Their imports then run beside its own."""
    try:
        with postponed():
            _started_early.append(Starter())
        yield
    finally:
        while _started_early:
            _started_early.pop().close()


def new_starter() -> Starter:
    return _started_early.pop() if _started_early else Starter()


def _new_template(control: object) -> forks.Process:
    return forks.new_python("cfemu.deployment.template", stdin=control, stdout=subprocess.DEVNULL, env=_environment())


def _environment() -> dict[str, str]:
    return _DEFAULT_VARIABLES | dict(os.environ) | {"PYTHONIOENCODING": "utf-8"}
