"""A short way past FastAPI's routing and parsing, for the messages of a round."""

import re
from collections.abc import Awaitable
from contextlib import suppress
from typing import NamedTuple, cast, get_type_hints

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cfemu_shared.errors import CfemuError
from cfemu_shared.protocol.session import RoundMessage

RUN_ID_PATTERN = r"^[A-Za-z0-9_-]{1,64}$"

_ROUND_PATH = re.compile(rf"/v1/sessions/({RUN_ID_PATTERN.strip('^$')})/([a-z]+)")
# Read in one pass, a body briefly takes several times the memory.
_LARGEST_BYTES = 2**23


class _Step(NamedTuple):
    route: APIRoute
    message_type: type[RoundMessage]


class RoundShortcut:
    """ASGI middleware that hands a sound `RoundMessage` straight to its endpoint `(run, message) -> Response`.

    FastAPI still gets all other requests, so every refusal of a message is its own.
    """

    def __init__(self, app: ASGIApp, service: FastAPI) -> None:
        self._long_way, self._service = app, service
        # Starlette makes its middleware at the first call, when the service has all its routes.
        self._steps = {
            route.path: _Step(route, message_type)
            for route in service.routes
            if isinstance(route, APIRoute) and (message_type := _round_message_of(route))
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = _ROUND_PATH.fullmatch(scope["path"]) if scope.get("method") == "POST" else None
        step = path and self._steps.get(f"/v1/sessions/{{run}}/{path[2]}")
        if not (path and step and _is_small_json(scope)):
            return await self._long_way(scope, receive, send)
        request = Request(scope, receive)
        with suppress(ClientDisconnect):
            body = await request.body()
            try:
                message = step.message_type.model_validate_json(body)
            except ValidationError:
                return await self._long_way(scope, _again(body, receive), send)
            scope["route"] = step.route
            response = await self._answer(step.route, path[1], message, request)
            await response(scope, receive, send)

    async def _answer(self, route: APIRoute, run: str, message: RoundMessage, request: Request) -> Response:
        answering: Awaitable[Response] = route.endpoint(run, message)
        try:
            return await answering
        except (CfemuError, MemoryError) as error:
            refuse = self._service.exception_handlers[CfemuError if isinstance(error, CfemuError) else MemoryError]
            return await cast(Awaitable[Response], refuse(request, error))


def _round_message_of(route: APIRoute) -> type[RoundMessage] | None:
    match list(get_type_hints(route.endpoint).values()):
        case [_, type() as message_type, reply] if issubclass(message_type, RoundMessage) and reply is Response:
            return message_type
    return None


def _is_small_json(scope: Scope) -> bool:
    headers = dict(scope["headers"])
    length = headers.get(b"content-length", b"")
    return length.isdigit() and int(length) <= _LARGEST_BYTES and headers.get(b"content-type") == b"application/json"


def _again(body: bytes, receive: Receive) -> Receive:
    """As `receive` was before the body was read."""
    unread: list[Message] = [{"type": "http.request", "body": body, "more_body": False}]

    async def receive_again() -> Message:
        return unread.pop() if unread else await receive()

    return receive_again
