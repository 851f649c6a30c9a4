"""Structured logs and Prometheus metrics."""

import json
import logging
import time
from datetime import UTC, datetime

from prometheus_client import CollectorRegistry, Counter, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_FIELDS = ("run", "round", "epoch", "host", "status", "seconds")


class _JsonLines(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": self._service,
            "message": record.getMessage(),
        } | {name: getattr(record, name) for name in _FIELDS if hasattr(record, name)}
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def log_as_json(service: str, level: str) -> None:
    """Logs one JSON object per line on standard error. `level` is that of cfemu's own loggers."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines(service))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    # That is how `BrokenAnswers` closes a connection, and it logs the reason itself.
    logging.getLogger("uvicorn.error").addFilter(lambda record: "without completing response" not in str(record.msg))
    for package in ("cfemu_shared", "cfemu_cpu", "cfemu_ap", "cfemu_ue"):
        logging.getLogger(package).setLevel(level.upper())


class RequestMetrics:
    """ASGI middleware that counts and times requests by route template, which keeps the labels few."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        self._requests = Counter("cfemu_http_requests", "Requests answered", ["route", "status"], registry=registry)
        self._seconds = Histogram("cfemu_http_request_seconds", "Time to answer", ["route"], registry=registry)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start_s = time.perf_counter()

        async def observe(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = getattr(scope.get("route"), "path", "other")
                self._requests.labels(route, message["status"]).inc()
                self._seconds.labels(route).observe(time.perf_counter() - start_s)
            await send(message)

        await self._app(scope, receive, observe)
