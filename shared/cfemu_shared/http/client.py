"""The HTTP client between services."""

import asyncio
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from cfemu_shared import limits, meter
from cfemu_shared.errors import HostError, InputError
from cfemu_shared.http.connections import Connections
from cfemu_shared.http.failures import Failure
from cfemu_shared.problems import input_error
from cfemu_shared.sizes import size_text

Reply = TypeVar("Reply", bound=BaseModel)


class Client:
    """One per service. Every failure, and every answer that takes longer than `timeout_s`, is a `HostError`."""

    def __init__(self, token: str, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._connections = Connections({"authorization": f"Bearer {token}", "content-type": "application/json"})

    async def close(self) -> None:
        await self._connections.close()

    async def send(self, method: str, url: str, path: str, message: BaseModel | None = None) -> bytes:
        """Returns the body of the answer. `url` is that of the host."""
        content = b"" if message is None else message.model_dump_json().encode()
        if len(content) > limits.BODY_BYTES:
            # Its refusal would be taken for a fault of the host.
            raise InputError(
                f"a message of {size_text(len(content))} to one host passes the limit of "
                f"{size_text(limits.BODY_BYTES)}: use more hosts, or raise scheduler.threshold_dbm"
            )
        try:
            async with asyncio.timeout(self._timeout_s):
                status, body = await self._connections.exchange(method, url, path, content)
        except TimeoutError:
            raise HostError(f"{url} did not answer in time", url) from None
        except (OSError, ValueError) as error:
            raise HostError(f"{url} cannot be reached: {str(error) or type(error).__name__}", url) from None
        meter.count(1, len(content) + len(body))
        if not 200 <= status < 300:
            failure = Failure.parse(body)
            if failure.host:
                raise HostError(failure.error, failure.host)
            raise HostError(f"{url} answered {method} {path} with {status}: {failure.error}", url)
        return body

    async def ask(
        self, reply: type[Reply], method: str, url: str, path: str, message: BaseModel | None = None
    ) -> Reply:
        body = await self.send(method, url, path, message)
        try:
            return reply.model_validate_json(body)
        except ValidationError as error:
            raise HostError(f"{url} answered {path} wrongly: {input_error(error.errors())}", url) from None
