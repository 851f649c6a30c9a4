"""Puts the CPU service together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from fastapi import FastAPI
from platformdirs import user_data_path
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from cfemu_cpu.api.downloads import download_routes
from cfemu_cpu.api.live import live_routes
from cfemu_cpu.api.nodes import node_routes
from cfemu_cpu.api.runs import run_routes
from cfemu_cpu.api.steps import step_routes
from cfemu_cpu.api.stream import stream_routes
from cfemu_cpu.dashboard.page import page_routes
from cfemu_cpu.dashboard.routes import view_routes
from cfemu_cpu.registry import Registry
from cfemu_cpu.runs.queue import RunQueue
from cfemu_cpu.runs.store import TEMPORARY, Store
from cfemu_cpu.runs.supervisor import Services
from cfemu_shared.http.access import Audience
from cfemu_shared.http.client import Client
from cfemu_shared.http.service import create_service
from cfemu_shared.http.settings import CpuSettings
from cfemu_shared.scenario import Scenario


def store_path(settings: CpuSettings) -> str:
    """By default each fixed port has its own store, so that two deployments never meet in one."""
    if settings.store:
        return settings.store
    return str(user_data_path("cfemu") / f"runs-{settings.port}.sqlite") if settings.port else TEMPORARY


def _audience(method: str, path: str) -> Audience:
    if (method, path) == ("POST", "/v1/nodes"):
        return Audience.DEPLOYMENT
    # The dashboard's files hold no data, and must load before a user can enter the token.
    return Audience.BROWSER if path == "/" or path.startswith("/static/") else Audience.USER


def create_app(settings: CpuSettings) -> FastAPI:
    metrics = CollectorRegistry()
    client = Client(settings.require_token(), settings.call_timeout_s)
    store, registry = Store(store_path(settings)), Registry(settings.host_timeout_s)
    round_seconds = Histogram("cfemu_round_seconds", "Wall time of finished rounds", registry=metrics)
    incidents = Counter("cfemu_incidents", "Hosts lost in mid-run", registry=metrics)
    queue = RunQueue(Services(settings, store, registry, client, round_seconds, incidents))
    Gauge("cfemu_active_runs", "Runs playing or queued", registry=metrics).set_function(lambda: len(queue.active))
    readers = Gauge("cfemu_stream_readers", "Open streams of server-sent events", registry=metrics)
    hosts = Gauge("cfemu_hosts", "Hosts that are alive", ["kind"], registry=metrics)
    for kind in ("ap", "ue"):
        hosts.labels(kind).set_function(partial(lambda kind: len(registry.nodes(kind)), kind))

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        expiry = asyncio.create_task(registry.expire())
        queue.resume()
        yield
        await queue.suspend()
        expiry.cancel()
        await client.close()
        store.close()

    app = create_service("cpu", settings, _audience, lifespan, metrics, suggest_from={"/v1/runs": Scenario})
    app.state.announce_stop = queue.announce_stop
    app.include_router(node_routes(registry, queue, settings.heartbeat_s))
    app.include_router(run_routes(store, queue))
    app.include_router(step_routes(store, queue))
    app.include_router(live_routes(store, queue))
    app.include_router(stream_routes(store, queue, readers))
    app.include_router(download_routes(store))
    app.include_router(view_routes(store, queue))
    app.include_router(page_routes())
    return app
