"""The HTTP client between services. docs/architecture.md says why it is aiohttp."""

import asyncio
import io
from typing import TypeVar

import aiohttp
from pydantic import BaseModel, ValidationError

from cfemu_shared import limits, meter
from cfemu_shared.errors import Complaint, HostError, InputError
from cfemu_shared.http.failures import Failure
from cfemu_shared.problems import input_error
from cfemu_shared.sizes import size_text

Reply = TypeVar("Reply", bound=BaseModel)

# Well below the servers' keep-alive time, so that neither side closes a connection as it is reused.
_IDLE_S = 20
_CONNECT_S = 10


class Client:
    """A service's connections to the others. Every failure, and every call longer than `timeout_s`, is a `HostError`.

    It ignores the proxy variables, and trusts the certificates that `SSL_CERT_FILE` named when the process began.
    """

    def __init__(self, token: str, timeout_s: float) -> None:
        self._token, self._timeout_s = token, timeout_s
        # A session needs a running event loop, so the first call makes it.
        self._session: aiohttp.ClientSession | None = None

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    async def send(
        self, method: str, url: str, path: str, message: BaseModel | None = None, most_bytes: int = limits.BODY_BYTES
    ) -> bytes:
        """Calls the host at `url`, and returns the body of its reply, which may have `most_bytes` once decoded."""
        content = b"" if message is None else message.model_dump_json().encode()
        if len(content) > limits.BODY_BYTES:
            # Its refusal would be taken for a fault of the host.
            raise InputError(
                f"a message of {size_text(len(content))} to one host passes the limit of "
                f"{size_text(limits.BODY_BYTES)}: use more hosts, or raise scheduler.threshold_dbm"
            )
        self._session = self._session or _new_session(self._token)
        request = self._session.request(method, url.rstrip("/") + path, data=io.BytesIO(content), allow_redirects=False)
        try:
            async with asyncio.timeout(self._timeout_s), request as response:
                body = await _read(response, most_bytes)
        except TimeoutError:
            raise HostError(f"{url} did not answer in time", url) from None
        except (aiohttp.ClientError, ValueError) as error:
            raise HostError(f"{url} cannot be reached: {_reason(error)}", url) from None
        if body is None:
            raise HostError(f"{url} answered {method} {path} with more than {size_text(most_bytes)}", url)
        meter.count(1, len(content) + len(body))
        if not 200 <= response.status < 300:
            failure = Failure.parse(body)
            if failure.host:
                raise HostError(failure.error, failure.host)
            refused = [Complaint(key=each.key, message=each.message) for each in failure.problems]
            raise HostError(f"{url} answered {method} {path} with {response.status}: {failure.error}", url, refused)
        return body

    async def ask(
        self,
        reply: type[Reply],
        method: str,
        url: str,
        path: str,
        message: BaseModel | None = None,
        most_bytes: int = limits.BODY_BYTES,
    ) -> Reply:
        """Calls the host as `send` does, and reads its JSON as a `reply`."""
        body = await self.send(method, url, path, message, most_bytes)
        try:
            return reply.model_validate_json(body)
        except ValidationError as error:
            raise HostError(f"{url} answered {path} wrongly: {input_error(error.errors())}", url) from None


def _new_session(token: str) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        # A container comes back under the same name with a new address, so names are looked up each time.
        connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=_IDLE_S, use_dns_cache=False),
        # Compression would only slow a round down. A reply that is compressed anyway is decoded.
        headers={"authorization": f"Bearer {token}", "content-type": "application/json", "accept-encoding": "identity"},
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(connect=_CONNECT_S),
    )


async def _read(response: aiohttp.ClientResponse, most_bytes: int) -> bytes | None:
    """Returns the decoded body, or None as soon as it is known to have more than `most_bytes`."""
    if (response.content_length or 0) > most_bytes:
        return None
    body = io.BytesIO()
    async for piece in response.content.iter_any():
        if body.tell() + len(piece) > most_bytes:
            return None
        body.write(piece)
    return body.getvalue()


def _reason(error: Exception) -> str:
    """Words a failed call for the user. aiohttp's own texts name a status 400 that no host has sent."""
    match error:
        case aiohttp.ClientConnectorError():
            return str(error.os_error)
        case aiohttp.InvalidURL():
            return "its address is not valid"
        case aiohttp.ClientResponseError():
            return "its answer is not HTTP"
        case aiohttp.ServerDisconnectedError() | aiohttp.ClientPayloadError():
            return "it closed the connection before its answer was complete, or the body is damaged"
    return str(error) or type(error).__name__
