"""HTTP/1.1 exchanges over connections that are kept open.

A round waits for four exchanges in a row, and a general client would add about a tenth to its time.
"""

import asyncio
import time
from functools import lru_cache, partial
from typing import NamedTuple, cast
from urllib.parse import quote, urlsplit

from httptools import HttpParserError, HttpParserUpgrade, HttpResponseParser

# Well below the servers' keep-alive time, so that neither side closes a connection as it is reused.
_IDLE_S = 20
_CONNECT_S = 10


class Answer(NamedTuple):
    status: int
    body: bytes


class _Server(NamedTuple):
    name: str
    port: int
    is_secure: bool
    authority: str
    base_path: str


class Connections:
    """Every request carries the `headers`. A failure is an `OSError`, or a `ValueError` if the URL is to blame."""

    def __init__(self, headers: dict[str, str]) -> None:
        self._headers = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        self._open: dict[_Connection, _Server] = {}
        self._idle: dict[_Server, list[_Connection]] = {}

    async def exchange(self, method: str, url: str, path: str, body: bytes) -> Answer:
        server = _server_at(url)
        head = (
            f"{method} {server.base_path}{quote(path)} HTTP/1.1\r\nhost: {server.authority}\r\n"
            f"{self._headers}content-length: {len(body)}\r\n\r\n"
        )
        connection = self._take_idle(server) or await self._connect(server)
        try:
            answer = await connection.ask(head.encode(), body)
        except BaseException:
            # Its answer may still come, and must not be taken for that of the next request.
            connection.close()
            raise
        if connection.is_open:
            self._idle.setdefault(server, []).append(connection)
        return answer

    async def close(self) -> None:
        for connection in self._open:
            connection.close()
        await asyncio.gather(*(connection.ended for connection in self._open))

    def _take_idle(self, server: _Server) -> "_Connection | None":
        idle = self._idle.get(server, [])
        while idle:
            connection = idle.pop()
            # A long computation holds up the timers, and also the news that the server has closed it.
            if connection.is_open and time.monotonic() - connection.answered_s < _IDLE_S:
                return connection
            connection.close()
        return None

    async def _connect(self, server: _Server) -> "_Connection":
        # A container comes back under the same name with a new address, so names are looked up each time.
        async with asyncio.timeout(_CONNECT_S):
            _, connection = await asyncio.get_running_loop().create_connection(
                _Connection, server.name, server.port, ssl=server.is_secure or None
            )
        self._open[connection] = server
        connection.ended.add_done_callback(partial(self._forget, connection))
        return connection

    def _forget(self, connection: "_Connection", _: object) -> None:
        server = self._open.pop(connection)
        if others := [other for other in self._idle.pop(server, []) if other is not connection]:
            self._idle[server] = others


class _Connection(asyncio.Protocol):
    """Carries one exchange at a time. The parser calls the `on_` methods."""

    _transport: asyncio.Transport

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[None] = self._loop.create_future()
        self.answered_s = 0.0
        self._answer: asyncio.Future[Answer] | None = None
        self._expiry: asyncio.TimerHandle | None = None
        self._pieces: list[bytes] = []
        self._has_length = self._ends_with_connection = False
        self._parser = HttpResponseParser(self)
        # A host that someone has written by hand may end its lines with LF alone.
        self._parser.set_dangerous_leniencies(lenient_headers=True, lenient_optional_cr_before_lf=True)

    @property
    def is_open(self) -> bool:
        return not self._transport.is_closing()

    def ask(self, head: bytes, body: bytes) -> asyncio.Future[Answer]:
        if self._expiry:
            self._expiry.cancel()
        self._answer = self._loop.create_future()
        if self.is_open:
            self._transport.write(head + body)
        else:
            self._fail("it closed the connection at once")
        return self._answer

    def close(self) -> None:
        # Or else a body that was cut short here would pass for a whole one.
        self._ends_with_connection = False
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self._answer is None:
            self.close()
            return
        try:
            self._parser.feed_data(data)
        except (HttpParserError, HttpParserUpgrade) as error:
            self._fail(f"its answer is not HTTP ({error})")
            self.close()

    def connection_lost(self, error: Exception | None) -> None:
        if self._ends_with_connection and error is None:
            self._finish()
        self._fail(str(error or "it closed the connection before its answer was complete"))
        if self._expiry:
            self._expiry.cancel()
        if not self.ended.done():
            self.ended.set_result(None)

    def on_message_begin(self) -> None:
        self._pieces, self._has_length = [], False

    def on_header(self, name: bytes, _: bytes) -> None:
        self._has_length |= name.lower() in (b"content-length", b"transfer-encoding")

    def on_headers_complete(self) -> None:
        self._ends_with_connection = not self._has_length

    def on_body(self, piece: bytes) -> None:
        self._pieces.append(piece)

    def on_message_complete(self) -> None:
        self._ends_with_connection = False
        # A status below 200 only announces the answer.
        if self._parser.get_status_code() < 200:
            return
        # A server may refuse a request before it has all of it.
        is_reusable = self._answer and self._parser.should_keep_alive() and not self._transport.get_write_buffer_size()
        self._finish()
        if is_reusable:
            self.answered_s = time.monotonic()
            self._expiry = self._loop.call_later(_IDLE_S, self.close)
        else:
            self.close()

    def _finish(self) -> None:
        if self._answer and not self._answer.done():
            self._answer.set_result(Answer(self._parser.get_status_code(), b"".join(self._pieces)))
        self._answer, self._pieces = None, []

    def _fail(self, reason: str) -> None:
        if self._answer and not self._answer.done():
            self._answer.set_exception(ConnectionError(reason))


@lru_cache(maxsize=1024)
def _server_at(url: str) -> _Server:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("its address must begin with http:// or https:// and a name")
    is_secure = parts.scheme == "https"
    port = parts.port or (443 if is_secure else 80)
    return _Server(parts.hostname, port, is_secure, parts.netloc, quote(parts.path.rstrip("/"), safe="/%"))
