"""Runs one service in this process. As `python -m`, it is a child of the launcher."""

import errno
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

from cfemu.interrupts import postponed
from cfemu_shared.errors import CfemuError, InputError
from cfemu_shared.forks import lasting_objects

if TYPE_CHECKING:
    from fastapi import FastAPI

    from cfemu_shared.http.settings import ServiceSettings

# The time that a CPU gets to end its answers and close its store, before it is killed.
STOP_S = 10

# Set in a child when its launcher wants it to end.
_dismissed = threading.Event()
# Clear while a CPU has its store open.
_nothing_to_save = threading.Event()
_nothing_to_save.set()


def listen(host: str, port: int) -> tuple[socket.socket, str]:
    """A listening socket and its URL. Port 0 takes a free one."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        # Only the flag that is to blame: `cfemu up` has no --host, and `cfemu check` no --port.
        flag = "--port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "--host"
        raise InputError(f"cannot listen on {host}:{port}: {reason}. Choose another {flag}") from None
    # Connections inherit this. Without it an answer's body waits some 40 ms for the acknowledgement of its head.
    # uvloop would set it on each, but asyncio does not on those of `create_server`.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    name = f"[{host}]" if family == socket.AF_INET6 else host
    return listener, f"http://{name}:{listener.getsockname()[1]}"


def serve(
    role: str, bound: tuple[socket.socket, str] | None = None, launcher_pipe: int | None = None, **flags: Any
) -> None:
    """Serves "cpu", "ap" or "ue" until interrupted. `flags` override the `CFEMU_*` variables."""
    with lasting_objects():
        from cfemu_shared.http.observability import log_as_json
        from cfemu_shared.http.settings import CpuSettings, HostSettings

    settings = (CpuSettings if role == "cpu" else HostSettings).load(**flags)
    listener, url = bound or listen(settings.host, settings.port)
    with listener, ExitStack() as while_serving:
        log_as_json(role, settings.log_level)
        with lasting_objects():
            create_app = _app_factory(role, settings, url)
            from cfemu.deployment.webserver import ServiceServer
        # Only now, since a CPU forks during its imports, and must have no thread then.
        if launcher_pipe is not None:
            threading.Thread(target=_exit_with_the_launcher, args=(launcher_pipe,), daemon=True).start()
        # The CPU opens its store with its app, and closes it only if the server runs and shuts down.
        stop_signals = while_serving.enter_context(postponed())
        if role == "cpu":
            _nothing_to_save.clear()
            while_serving.callback(_nothing_to_save.set)
        server = ServiceServer(create_app(), lambda: bool(stop_signals) or _dismissed.is_set(), while_serving.close)
        logging.getLogger("cfemu_shared").info("listening on %s", url)
        server.run([listener])


def _app_factory(role: str, settings: "ServiceSettings", url: str) -> "Callable[[], FastAPI]":
    """Imports only the one service, which keeps Numba out of AP and UE hosts."""
    from importlib import import_module

    if role == "cpu":
        import_module("cfemu_cpu.workers.starting").prepare()
    create = import_module(f"cfemu_{role}.app").create_app
    return partial(create, settings) if role == "cpu" else partial(create, settings, url)


def _exit_with_the_launcher(pipe: int) -> None:
    """The launcher writes to the pipe to end this child. If the launcher dies, the system closes the pipe."""
    os.read(pipe, 1)
    _dismissed.set()
    _nothing_to_save.wait(STOP_S)
    os._exit(0)


def _tell_the_launcher(line: str) -> None:
    try:
        print(line, flush=True)
    except OSError:
        # The launcher has gone already.
        os._exit(0)


def serve_the_launcher(role: str) -> int:
    """As its child, with its pipes as standard input and output. Returns the exit status."""
    # Unlike the launcher, a child has no use for a `KeyboardInterrupt`.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # On Windows, a read that waits on standard input would block the loading of libraries.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    _say_plainly_that_it_compiles()
    try:
        # The URL goes out before the heavy imports, so that all services can start side by side.
        bound = listen(os.environ["CFEMU_HOST"], int(os.environ["CFEMU_PORT"]))
        _tell_the_launcher(bound[1])
        serve(role, bound, launcher_pipe=pipe)
    except CfemuError as error:
        _tell_the_launcher(" ".join(str(error).splitlines()))
        return 2
    return 0


def _say_plainly_that_it_compiles() -> None:
    """A child writes to the user's terminal, and this is no line of a log."""
    logger = logging.getLogger("cfemu.compiling")
    logger.addHandler(logging.StreamHandler())
    logger.propagate = False


if __name__ == "__main__":
    sys.exit(serve_the_launcher(sys.argv[1]))
