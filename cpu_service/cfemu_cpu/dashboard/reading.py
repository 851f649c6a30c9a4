"""Reads an uploaded scenario without holding up the service.

A large file takes minutes to parse, and in a thread it would keep the hosts' heartbeats waiting.
So it goes to a worker, whose memory is guarded as that of a run is.
"""

import asyncio
from collections.abc import Callable

from fastapi import Request
from pydantic import BaseModel, Field

from cfemu_cpu.dashboard.settings import single_values
from cfemu_cpu.dashboard.uploads import uploaded_scenario
from cfemu_cpu.workers.errors import OutOfMemoryError
from cfemu_cpu.workers.player import Player
from cfemu_cpu.workers.pool import Workers
from cfemu_shared import limits
from cfemu_shared.errors import InputError, UnavailableError
from cfemu_shared.sizes import size_text

# The slowest format, YAML, takes some tenths of a second for this.
_SMALL_BYTES = 2**14
_WORKERS_AT_ONCE = 2
_POLL_S = 0.2


class ReadScenario(BaseModel):
    """An uploaded scenario. All values are text, since a JavaScript number would round a long seed."""

    scenario_json: str = Field(description="The body for `POST /v1/runs`.")
    settings: dict[str, str] = Field(description="Its single values, by dotted key.")
    warnings: list[str] = Field(description="Warnings about the file, such as that it is empty.")


class Reader:
    """Parses uploaded scenarios, a few at a time."""

    def __init__(self, workers: Workers, is_stopping: Callable[[], bool]) -> None:
        self._workers, self._is_stopping = workers, is_stopping
        self._turns = asyncio.Semaphore(_WORKERS_AT_ONCE)

    async def read(self, request: Request, name: str, settings: tuple[str, ...]) -> bytes:
        """The `ReadScenario` of the request's body, as JSON."""
        data = await request.body()
        all_text = [data, *(setting.encode() for setting in settings)]
        # With an alias, which begins with a star, even a short text may stand for a large matrix.
        if sum(map(len, all_text)) <= _SMALL_BYTES and not any(b"*" in text for text in all_text):
            return await asyncio.to_thread(_answer, data, name, settings)
        reading = asyncio.create_task(self._read_apart(data, name, settings))
        try:
            while not reading.done():
                if self._is_stopping() or await request.is_disconnected():
                    raise UnavailableError(f"{name}: was not read to its end, since the CPU stops or the client left")
                await asyncio.wait([reading], timeout=_POLL_S)
            return reading.result()
        finally:
            reading.cancel()

    async def _read_apart(self, data: bytes, name: str, settings: tuple[str, ...]) -> bytes:
        async with self._turns:
            try:
                return await self._workers.call("", _answer_in_a_worker, data, name, settings)
            except OutOfMemoryError as error:
                raise InputError(f"{name}: reading it ran {error}. Use smaller matrices, or save it as JSON") from None


async def _answer_in_a_worker(_: Player, data: bytes, name: str, settings: tuple[str, ...]) -> bytes:
    return _answer(data, name, settings)


def _answer(data: bytes, name: str, settings: tuple[str, ...]) -> bytes:
    warnings: list[str] = []
    scenario = uploaded_scenario(data, name, settings, warnings.extend)
    body = scenario.model_dump_json(exclude_defaults=True)
    if len(body) > limits.BODY_BYTES:
        raise InputError(
            f"{name}: takes {size_text(len(body))} as JSON, and a CPU accepts {size_text(limits.BODY_BYTES)}. "
            f"Run it with `cfemu run {name} --mode inprocess`"
        )
    texts = {key: _as_typed(value) for key, value in single_values(scenario).items()}
    return ReadScenario(scenario_json=body, settings=texts, warnings=warnings).model_dump_json().encode()


def _as_typed(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
