"""Runs one service in this process."""

import errno
import logging
import os
import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

from cfemu.interrupts import postponed
from cfemu_shared.errors import InputError
from cfemu_shared.imports import lasting_objects

if TYPE_CHECKING:
    from fastapi import FastAPI

    from cfemu_shared.http.settings import ServiceSettings

# A CPU gets this long to end its answers and close its store, before it is killed.
STOP_S = 10

# This is set in a local service when its launcher wants it to end.
_dismissed = threading.Event()
# This is clear while a CPU has its store open.
_nothing_to_save = threading.Event()
_nothing_to_save.set()


def listen(host: str, port: int) -> tuple[socket.socket, str]:
    """Returns a listening socket and its URL. Port 0 takes a free one."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        # The socket would do the same, but fail with a `TypeError` and stay open.
        host.encode("ascii" if host.isascii() else "idna")
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except UnicodeError:
        raise InputError(f"cannot listen on {host[:100]!r}: that is no name of a host. Choose another --host") from None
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
    role: str, bound: tuple[socket.socket, str] | None = None, parent: Connection | None = None, **flags: Any
) -> None:
    """Serves "cpu", "ap" or "ue" until interrupted. `flags` override the `CFEMU_*` variables.

    A local service also ends when its `parent` hangs up.
    """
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
        # This comes only now, since a CPU forks during its imports, and must have no thread then.
        if parent is not None:
            threading.Thread(target=_exit_when_dismissed, args=(parent,), daemon=True).start()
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


def _exit_when_dismissed(parent: Connection) -> None:
    with suppress(EOFError, OSError):
        parent.recv_bytes()
    _dismissed.set()
    _nothing_to_save.wait(STOP_S)
    os._exit(0)
