"""Puts the CPU service together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from fastapi import FastAPI
from platformdirs import user_data_path
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from cfemu_cpu.api.bodies import MemoryForBodies
from cfemu_cpu.api.downloads import download_routes
from cfemu_cpu.api.health import Checkup, readiness_routes
from cfemu_cpu.api.live import live_routes
from cfemu_cpu.api.nodes import node_routes
from cfemu_cpu.api.runs import run_routes
from cfemu_cpu.api.steps import step_routes
from cfemu_cpu.api.stream import stream_routes
from cfemu_cpu.dashboard.page import page_routes
from cfemu_cpu.dashboard.routes import view_routes
from cfemu_cpu.registry import Registry
from cfemu_cpu.runs.queue import RunQueue
from cfemu_cpu.runs.services import Services
from cfemu_cpu.store.runs import TEMPORARY, Store
from cfemu_cpu.workers.pool import Workers
from cfemu_shared.http.access import Audience
from cfemu_shared.http.client import Client
from cfemu_shared.http.service import create_service
from cfemu_shared.http.settings import CpuSettings


def store_path(settings: CpuSettings) -> str:
    """The store's file. By default each fixed port has its own, so that two deployments never meet in one."""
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
    incidents = Counter("cfemu_incidents", "Hosts and workers lost in mid-run", registry=metrics)
    workers = Workers(settings.run_memory_mb and settings.run_memory_mb * 10**6)
    queue = RunQueue(Services(settings, store, registry, workers, client, round_seconds, incidents))
    checkup = Checkup(store.database, queue, workers)
    Gauge("cfemu_workers", "Processes that compute for runs", registry=metrics).set_function(workers.__len__)
    Gauge("cfemu_worker_bytes", "Memory that they have taken", registry=metrics).set_function(
        lambda: workers.size_bytes
    )
    Gauge("cfemu_active_runs", "Runs playing or queued", registry=metrics).set_function(lambda: len(queue.active))
    readers = Gauge("cfemu_stream_readers", "Open streams of server-sent events", registry=metrics)
    hosts = Gauge("cfemu_hosts", "Hosts that are alive", ["kind"], registry=metrics)
    for kind in ("ap", "ue"):
        hosts.labels(kind).set_function(partial(lambda kind: len(registry.nodes(kind)), kind))

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with workers.guarded():
            queue.resume()
            tasks = [asyncio.create_task(chore) for chore in (registry.expire(), queue.retry_stalled())]
            yield
            for task in tasks:
                task.cancel()
            await queue.suspend()
        await client.close()
        store.close()

    app = create_service("cpu", settings, _audience, lifespan, metrics, checkup.problems)
    app.add_middleware(MemoryForBodies)
    app.state.announce_stop = queue.announce_stop
    app.include_router(readiness_routes(checkup))
    app.include_router(node_routes(registry, queue, settings.heartbeat_s))
    app.include_router(run_routes(store, queue))
    app.include_router(step_routes(store, queue))
    app.include_router(live_routes(store, queue))
    app.include_router(stream_routes(store, queue, readers))
    app.include_router(download_routes(store))
    app.include_router(view_routes(store, queue, workers))
    app.include_router(page_routes())
    return app
