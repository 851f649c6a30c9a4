"""A short way through FastAPI for the messages of a round."""

import re
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, get_type_hints

from fastapi import Request, Response
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.requests import ClientDisconnect

from cfemu_shared.http.service import RUN_ID_PATTERN
from cfemu_shared.protocol.session import RoundMessage

# Read in one pass, a body briefly takes several times the memory.
_LARGEST_BYTES = 2**23


class RoundRoute(APIRoute):
    """Reads a sound `RoundMessage` straight from its JSON, for an endpoint `(run, message) -> Response`.

    FastAPI would take three times as long. It still answers all other requests, so every refusal is its own.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        long_way = super().get_route_handler()
        types = list(get_type_hints(self.endpoint).values())
        if len(types) != 3 or not issubclass(types[1], RoundMessage) or types[2] is not Response:
            return long_way
        _, message_type, _ = types

        async def handle(request: Request) -> Response:
            message = await _sound_message(request, message_type)
            if message is None:
                return await long_way(request)
            response: Response = await self.endpoint(request.path_params["run"], message)
            return response

        return handle


async def _sound_message(request: Request, message_type: type[RoundMessage]) -> RoundMessage | None:
    length = request.headers.get("content-length", "")
    is_small = length.isdecimal() and int(length) <= _LARGEST_BYTES
    is_json = request.headers.get("content-type") == "application/json"
    if is_small and is_json and re.fullmatch(RUN_ID_PATTERN, request.path_params["run"]):
        with suppress(ValidationError, ClientDisconnect):
            return message_type.model_validate_json(await request.body())
    return None
