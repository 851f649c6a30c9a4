"""The parent of local services: a new Python that starts them with multiprocessing, at the launcher's request.

The launcher cannot do that itself. There, multiprocessing would run the user's script again in each child, and share
one forkserver with the user's own code. On Linux the services are forks, which import their libraries once for all:
with a new Python for each, `cfemu run` takes 1.9 times the processor time.
"""

import logging
import multiprocessing
import os
import pickle
import shutil
import signal
import socket
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from multiprocessing.util import get_temp_dir
from pathlib import Path
from typing import IO, NoReturn

from cfemu.deployment.server import STOP_S, listen, serve
from cfemu_shared.errors import CfemuError
from cfemu_shared.imports import lasting_objects

_MODULES_OF_ALL = ("cfemu_shared.http.ports", "cfemu_shared.http.settings")
# The CPU has the longest way to go, so it is forked first, and these are imported while it loads Numba.
_MODULES_OF_HOSTS = ("cfemu.deployment.webserver", "cfemu_ap.app", "cfemu_ue.app")

# Windows cannot fork, and on macOS the system's libraries do not survive it.
_FORKS = sys.platform == "linux"
_Process = multiprocessing.context.ForkProcess if _FORKS else multiprocessing.context.SpawnProcess


class Parent:
    """Each public method is a request that the launcher can make. A service ends when its connection closes."""

    def __init__(self) -> None:
        self._services: dict[int | None, BaseProcess] = {}
        self._connections: dict[int | None, Connection] = {}

    def start(self, role: str, variables: dict[str, str]) -> tuple[int | None, str]:
        """Starts a service, and returns its process id and its URL."""
        if role != "cpu":
            _import_for_the_forks(_MODULES_OF_HOSTS)
        # Children inherit this folder. A CPU that is killed would leave one of its own behind, for its forkserver.
        with suppress(OSError):
            get_temp_dir()
        listener, url = listen(variables["CFEMU_HOST"], int(variables["CFEMU_PORT"]))
        ours, theirs = multiprocessing.Pipe()
        inherited = [ours, *self._connections.values()] if _FORKS else []
        with listener, theirs:
            service = _Process(target=_be_a_service, args=(role, variables, (listener, url), theirs, inherited))
            service.start()
        self._services[service.pid], self._connections[service.pid] = service, ours
        return service.pid, url

    def dismiss(self, pid: int) -> None:
        """Asks a service to end. Unlike a signal, a connection works on Windows too."""
        with suppress(OSError):
            self._connections[pid].send_bytes(b"")

    def collect(self, pid: int) -> tuple[int, str] | None:
        """Returns the exit status of a service and its complaint, if it has one. Returns None while it runs."""
        if (status := self._services[pid].exitcode) is None:
            return None
        del self._services[pid]
        with self._connections.pop(pid) as connection, suppress(EOFError, OSError):
            return status, connection.recv() if connection.poll() else ""
        return status, ""

    def close(self) -> None:
        """Ends the services that are left, and gives the CPU the time to close its store."""
        for connection in self._connections.values():
            connection.close()
        for service in self._services.values():
            service.join(STOP_S)
        with suppress(OSError):
            shutil.rmtree(get_temp_dir())


def _import_for_the_forks(modules: tuple[str, ...]) -> None:
    with lasting_objects():
        for module in modules if _FORKS else ():
            import_module(module)


def _be_a_service(
    role: str,
    variables: dict[str, str],
    bound: tuple[socket.socket, str],
    parent: Connection,
    inherited: list[Connection],
) -> None:
    for connection in inherited:
        connection.close()
    os.environ.update(variables)
    # Unlike the launcher, a service has no use for a `KeyboardInterrupt`.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # All forks have one command line, so `ps` and `top` tell them apart by name.
    with suppress(OSError):
        Path("/proc/self/comm").write_text(f"cfemu-{role}")
    # A local service writes to the user's terminal, where the notice of compiling is no line of a log.
    notice = logging.getLogger("cfemu.compiling")
    notice.addHandler(logging.StreamHandler())
    notice.propagate = False
    try:
        serve(role, bound, parent)
    except CfemuError as error:
        with suppress(OSError):
            parent.send(" ".join(str(error).splitlines()))
        sys.exit(2)


def _answer(parent: Parent, requests: IO[bytes], answers: IO[bytes]) -> NoReturn:
    answers.write(b"\nready\n")
    while True:
        answers.flush()
        name, *arguments = pickle.load(requests)
        try:
            answer = getattr(parent, name)(*arguments)
        except (CfemuError, OSError) as error:
            answer = error
        pickle.dump(answer, answers)


def main() -> NoReturn:
    """Answers the pickled requests on standard input, until the launcher is gone."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for standard in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    _import_for_the_forks(_MODULES_OF_ALL)
    parent = Parent()
    try:
        with suppress(EOFError, OSError):
            _answer(parent, requests, answers)
    except BaseException:
        # Python's own exit would wait for the services.
        traceback.print_exc()
    parent.close()
    if sys.platform != "win32":
        os.killpg(0, signal.SIGKILL)
    os._exit(0)
