"""The AP and UE hosts that are alive."""

import asyncio
import logging
from collections.abc import Collection
from typing import NoReturn

from cfemu_shared import limits
from cfemu_shared.errors import BusyError, HostError
from cfemu_shared.protocol.session import Heartbeat

log = logging.getLogger(__name__)

_TICK_S = 0.1


class RegisteredHost(Heartbeat):
    """A host's last heartbeat, and the time since."""

    silent_s: float = 0.0


class Registry:
    """A host is alive from its first heartbeat until it stays silent for `timeout_s`, or fails a call."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._by_url: dict[str, RegisteredHost] = {}

    def nodes(self, kind: str | None = None) -> list[RegisteredHost]:
        return sorted((n for n in self._by_url.values() if kind in (None, n.kind)), key=lambda node: node.id)

    def beat(self, heartbeat: Heartbeat) -> None:
        known = self._by_url.get(heartbeat.url)
        if known is None and len(self._by_url) >= limits.HOSTS:
            raise BusyError(f"{limits.HOSTS} hosts are registered already")
        if known is None or known.id != heartbeat.id:
            log.info("host joined at %s", heartbeat.url, extra={"host": heartbeat.id})
        self._by_url[heartbeat.url] = RegisteredHost(**dict(heartbeat))

    def is_alive(self, node: RegisteredHost) -> bool:
        known = self._by_url.get(node.url)
        return known is not None and known.id == node.id

    def drop(self, node: RegisteredHost) -> None:
        """Unregisters a host. If it is alive after all, its next heartbeat brings it back."""
        if self.is_alive(node):
            del self._by_url[node.url]
            log.warning("host lost at %s", node.url, extra={"host": node.id})

    async def expire(self) -> NoReturn:
        """Counts silence in ticks of this loop, so that a stall of the CPU is not blamed on the hosts."""
        while True:
            await asyncio.sleep(_TICK_S)
            for node in list(self._by_url.values()):
                node.silent_s = round(node.silent_s + _TICK_S, 1)
                if node.silent_s > self._timeout_s:
                    self.drop(node)

    async def watch(self, nodes: Collection[RegisteredHost]) -> NoReturn:
        """Raises `HostError` once one of `nodes` is gone. A frozen host fails no call; it only falls silent."""
        while True:
            await asyncio.sleep(_TICK_S)
            for node in nodes:
                if not self.is_alive(node):
                    raise HostError(f"{node.url} stopped sending heartbeats, or restarted", node.url)
