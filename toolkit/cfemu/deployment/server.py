"""Runs one service in this process. As `python -m`, it is a child of the launcher."""

import os
import socket
import sys
import threading
from typing import TYPE_CHECKING, Any

from cfemu_shared.errors import CfemuError, InputError

if TYPE_CHECKING:
    from fastapi import FastAPI

    from cfemu_shared.http.settings import ServiceSettings

# Well above the time after which a client drops an idle connection.
_KEEP_ALIVE_S = 75


def listen(host: str, port: int) -> tuple[socket.socket, str]:
    """A listening socket and its URL. Port 0 takes a free one."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise InputError(f"cannot listen on {host}:{port}: {reason}. Choose another --port or --host") from None
    name = f"[{host}]" if family == socket.AF_INET6 else host
    return listener, f"http://{name}:{listener.getsockname()[1]}"


def serve(role: str, bound: tuple[socket.socket, str] | None = None, **flags: Any) -> None:
    """Serves "cpu", "ap" or "ue" until interrupted. `flags` override the `CFEMU_*` variables."""
    import logging

    import uvicorn

    from cfemu_shared.http.observability import log_as_json
    from cfemu_shared.http.settings import CpuSettings, HostSettings

    settings = (CpuSettings if role == "cpu" else HostSettings).load(**flags)
    listener, url = bound or listen(settings.host, settings.port)
    with listener:
        log_as_json(role, settings.log_level)
        app = _app(role, settings, url)
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            proxy_headers=False,
            ws="none",
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=2,
        )

        class Server(uvicorn.Server):
            async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
                # An app's lifespan ends only after its open answers, and a stream would never end by itself.
                if role == "cpu":
                    app.state.announce_stop()
                await super().shutdown(sockets)

        logging.getLogger("cfemu_shared").info("listening on %s", url)
        Server(config).run([listener])


def _app(role: str, settings: "ServiceSettings", url: str) -> "FastAPI":
    """Imports only the one service, which keeps Numba out of AP and UE hosts."""
    from importlib import import_module

    create = import_module(f"cfemu_{role}.app").create_app
    app: FastAPI = create(settings) if role == "cpu" else create(settings, url)
    return app


def _exit_with_the_launcher(pipe: int) -> None:
    """The launcher holds the other end of the pipe, and the system closes it however that dies."""
    while os.read(pipe, 1024):
        pass
    os._exit(0)


def _child(role: str) -> None:
    # The pipe comes as standard input. On Windows, a read that waits there would block the loading of libraries.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_exit_with_the_launcher, args=(pipe,), daemon=True).start()
    try:
        # The URL goes out before the heavy imports, so that all services can start side by side.
        bound = listen(os.environ["CFEMU_HOST"], int(os.environ["CFEMU_PORT"]))
        print(bound[1], flush=True)
        serve(role, bound)
    except CfemuError as error:
        print(" ".join(str(error).splitlines()), flush=True)
        sys.exit(2)


if __name__ == "__main__":
    _child(sys.argv[1])
