"""Every service runs on uvicorn, with this configuration and this way of stopping."""

import os
import signal
import socket
from collections.abc import Callable
from types import FrameType

import uvicorn
from fastapi import FastAPI
from starlette.types import ASGIApp

from cfemu.interrupts import EXIT_STATUS

# Well above the time after which a client drops an idle connection.
_KEEP_ALIVE_S = 75


def configuration(app: ASGIApp) -> uvicorn.Config:
    """Returns the configuration of every server of ours, so that all keep the protocol's rules on connections."""
    return uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        ws="none",
        timeout_keep_alive=_KEEP_ALIVE_S,
        timeout_graceful_shutdown=2,
    )


class ServiceServer(uvicorn.Server):
    """Serves until a signal comes or `should_stop` says so. Calls `on_stopped` once the app's lifespan has ended."""

    def __init__(self, app: FastAPI, should_stop: Callable[[], bool], on_stopped: Callable[[], None]) -> None:
        super().__init__(configuration(app))
        self._app, self._should_stop, self._on_stopped = app, should_stop, on_stopped

    async def serve(self, sockets: list[socket.socket] | None = None) -> None:
        await super().serve(sockets)
        # Not after `run`, which goes on to wait for any thread that still computes a round.
        self._on_stopped()

    async def on_tick(self, counter: int) -> bool:
        return await super().on_tick(counter) or self._should_stop()

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # At a second Ctrl-C uvicorn would cancel the app's tasks, and log a traceback for each.
        if self.should_exit and sig == signal.SIGINT:
            os._exit(EXIT_STATUS)
        super().handle_exit(sig, frame)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # An app's lifespan ends only after its open answers, and a stream of the CPU would never end by itself.
        if hasattr(self._app.state, "announce_stop"):
            self._app.state.announce_stop()
        await super().shutdown(sockets)
