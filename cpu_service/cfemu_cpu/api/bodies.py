"""Large requests. Reading one must neither stop the event loop nor take the CPU's last memory."""

import asyncio
import json
from collections.abc import Callable, Coroutine
from typing import Any
from urllib.parse import parse_qsl

from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cfemu_cpu.workers.memory import available_memory
from cfemu_shared.errors import InputError, encodable
from cfemu_shared.files.implied import with_its_preset
from cfemu_shared.http.service import NOT_JSON
from cfemu_shared.scenario import Scenario, parse_scenario
from cfemu_shared.scenario.extent import require_bounded
from cfemu_shared.sizes import size_text

# The text is held as it came and as it is stored. Each value is an object in the JSON, the scenario and its copies.
_COPIES_OF_THE_TEXT = 2
_BYTES_PER_VALUE = 130
_SMALL_BYTES = 10**7
# Parsing this at full speed holds the event loop for some hundredths of a second.
_PARSED_AT_ONCE_BYTES = 2**22


def posted_scenario(body: Any) -> Scenario:
    """The validated scenario of a request's body. It may take seconds, so call it from a thread."""
    if isinstance(body, bytes):
        raise InputError(NOT_JSON)
    require_bounded(body)
    return parse_scenario(with_its_preset(body) if isinstance(body, dict) and "preset" in body else body)


def require_utf_8(request: Request, name: str) -> None:
    """Refuses a query parameter that is not UTF-8. Starlette would silently replace each wrong byte."""
    for key, text in parse_qsl(request.scope["query_string"].decode("latin-1"), errors="surrogateescape"):
        if key == name and encodable(text) != text:
            raise InputError.of_key(name, "is not UTF-8. Encode it as UTF-8 before it is escaped for the URL")


class LargeJsonRoute(APIRoute):
    """A route whose JSON may be large. FastAPI would parse it on the event loop, while the heartbeats wait."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_large(request: Request) -> Response:
            return await handle(_LargeJsonRequest(request.scope, request.receive))

        return handle_large


class _LargeJsonRequest(Request):
    async def json(self) -> Any:
        body = await self.body()
        return json.loads(body) if len(body) <= _PARSED_AT_ONCE_BYTES else await asyncio.to_thread(_parse_gently, body)


def _parse_gently(body: bytes) -> Any:
    """Parses JSON while other threads run. The C parser releases the GIL only in callbacks into Python."""
    return json.loads(body, parse_float=lambda text: float(text), parse_int=lambda text: int(text))


class MemoryForBodies:
    """ASGI middleware that stops reading a body once the free memory would not do to parse it."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        needed_bytes, free_bytes = 0, None

        async def counted() -> Message:
            nonlocal needed_bytes, free_bytes
            message = await receive()
            part = message.get("body", b"")
            needed_bytes += _COPIES_OF_THE_TEXT * len(part) + _BYTES_PER_VALUE * part.count(b",")
            if needed_bytes > _SMALL_BYTES:
                free_bytes = available_memory().free_bytes if free_bytes is None else free_bytes
                if needed_bytes > free_bytes:
                    raise HTTPException(
                        413, f"the body is too large for the CPU's free memory, {size_text(free_bytes)}"
                    )
            return message

        await self._app(scope, counted, send)
