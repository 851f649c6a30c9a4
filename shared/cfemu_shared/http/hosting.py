"""The part that the apps of AP and UE hosts share: the heartbeat, and the closing of sessions."""

import asyncio
import logging
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any, Literal

from fastapi import FastAPI, Response
from prometheus_client import CollectorRegistry, Gauge

from cfemu_shared import limits
from cfemu_shared.errors import ConflictError, HostError
from cfemu_shared.http.access import Audience
from cfemu_shared.http.client import Client
from cfemu_shared.http.service import RunId, create_service
from cfemu_shared.http.settings import HostSettings
from cfemu_shared.protocol import data
from cfemu_shared.protocol.ap import LIVE_FEATURE, PATHS_FEATURE, RICIAN_FEATURE
from cfemu_shared.protocol.downlink import DOWNLINK_FEATURE
from cfemu_shared.protocol.power import POWER_FEATURE
from cfemu_shared.protocol.session import Heartbeat, Welcome
from cfemu_shared.scenario.blocks import BUILT_IN, entry_point_group
from cfemu_shared.scenario.names import installed_names
from cfemu_shared.sessions import Sessions

log = logging.getLogger(__name__)

_ABANDONED_AFTER_S = 30
_HEARTBEAT_TIMEOUT_S = 2
_FIRST_RETRY_S = 0.05
_LONGEST_RETRY_S = 0.5


class Membership:
    """Keeps a host registered. The same message registers it anew, so either side may restart."""

    def __init__(self, heartbeat: Heartbeat, cpu: str, client: Client, sessions: Sessions[Any]) -> None:
        self._heartbeat, self._cpu, self._client, self._sessions = heartbeat, cpu, client, sessions
        self.problem: str | None = "starting"

    async def keep(self) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                async with asyncio.timeout(_HEARTBEAT_TIMEOUT_S):
                    welcome = await self._client.ask(Welcome, "POST", self._cpu, "/v1/nodes", self._heartbeat)
            except (HostError, TimeoutError) as error:
                self._note(str(error) or f"{self._cpu} did not answer in time")
                await asyncio.sleep(retry_s)
                retry_s = min(1.2 * retry_s, _LONGEST_RETRY_S)
            else:
                self._note(None)
                self._sessions.expire(welcome.runs, _ABANDONED_AFTER_S)
                await asyncio.sleep(welcome.interval_s)

    def _note(self, problem: str | None) -> None:
        if problem != self.problem:
            if problem:
                log.warning("not registered, and trying again: %s", problem)
            else:
                log.info("registered with %s", self._cpu, extra={"host": self._heartbeat.id})
        self.problem = problem


def _installed_blocks() -> list[str]:
    """The entry points of blocks, as far as a heartbeat holds them. None is imported for this."""
    found = sorted(f"{kind}:{name}" for kind in BUILT_IN for name in installed_names(entry_point_group(kind)))
    return [each for each in found if len(each) <= limits.BLOCK_CHARACTERS][: limits.BLOCKS]


def create_host_service(
    kind: Literal["ap", "ue"], settings: HostSettings, url: str, client: Client, sessions: Sessions[Any]
) -> FastAPI:
    """Creates the app of a host that listens at `url` and registers with the CPU. It closes `client` when it stops."""
    name = "".join(c for c in socket.gethostname() if c.isascii() and (c.isalnum() or c in "._-"))[:60]
    identity = f"{kind}-{name}-{secrets.token_hex(3)}"
    features = [data.FEATURE, POWER_FEATURE, DOWNLINK_FEATURE]
    heartbeat = Heartbeat(id=identity, kind=kind, url=settings.advertise_url or url, features=features)
    if kind == "ap":
        heartbeat.features += [LIVE_FEATURE, PATHS_FEATURE, RICIAN_FEATURE, data.WIDTHS_FEATURE, data.BLOCKS_FEATURE]
        heartbeat.blocks = _installed_blocks()
    membership = Membership(heartbeat, settings.cpu, client, sessions)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        task = asyncio.create_task(membership.keep())
        yield
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
        await client.close()

    def audience(_: str, path: str) -> Audience:
        return Audience.USER if path == "/metrics" else Audience.DEPLOYMENT

    metrics = CollectorRegistry()
    Gauge("cfemu_sessions", "Runs whose state this host holds", registry=metrics).set_function(sessions.__len__)
    app = create_service(kind, settings, audience, lifespan, metrics)

    @app.head("/readyz", status_code=204, include_in_schema=False)
    @app.get("/readyz", status_code=204)
    async def ready() -> None:
        """Answers 204 while the CPU accepts this host's heartbeats, and otherwise 409 with the reason."""
        if membership.problem:
            raise ConflictError(f"not registered: {membership.problem}")

    @app.delete("/v1/sessions/{run}", status_code=204, response_class=Response)
    async def close(run: RunId) -> None:
        """Frees the state of a run."""
        sessions.close(run)
        log.info("session closed", extra={"run": run})

    return app
