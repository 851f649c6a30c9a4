"""Routes of the registry."""

from fastapi import APIRouter, Request

from cfemu_cpu.api.results import HostList
from cfemu_cpu.registry import Registry
from cfemu_cpu.runs.queue import RunQueue
from cfemu_shared.protocol.session import Heartbeat, Welcome

_ALL_ADDRESSES = ("://0.0.0.0:", "://[::]:")


def node_routes(registry: Registry, queue: RunQueue, heartbeat_s: float) -> APIRouter:
    router = APIRouter(prefix="/v1/nodes", tags=["nodes"])

    @router.get("")
    async def list_nodes() -> HostList:
        """The AP and UE hosts that are alive."""
        return HostList(nodes=registry.nodes())

    @router.post("")
    async def heartbeat(beat: Heartbeat, request: Request) -> Welcome:
        """Registers a host, or keeps it registered. For 0.0.0.0 in its URL, the sender's address is taken."""
        if request.client:
            sender = f"[{request.client.host}]" if ":" in request.client.host else request.client.host
            for wildcard in _ALL_ADDRESSES:
                beat.url = beat.url.replace(wildcard, f"://{sender}:")
        registry.beat(beat)
        return Welcome(interval_s=heartbeat_s, runs=queue.active)

    return router
