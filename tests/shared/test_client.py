"""Our side of HTTP, against a server that sends whatever bytes a test gives it."""

import asyncio
import shutil
import socket
import ssl
import struct
import subprocess
import time
from contextlib import asynccontextmanager, suppress

import pytest

from cfemu_shared.errors import HostError
from cfemu_shared.http import connections
from cfemu_shared.http.client import Client
from cfemu_shared.protocol.session import NodeRange

PLAIN = b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello"
CLOSE, RESET = "close", "reset"


@pytest.fixture(params=["asyncio", "uvloop"])
def play(request):
    with asyncio.Runner(loop_factory=pytest.importorskip(request.param).new_event_loop) as runner:
        yield lambda story: runner.run(asyncio.wait_for(story(), 20))


class Server:
    """Takes the next list of steps for each request: bytes to send, seconds to wait, `CLOSE` or `RESET`."""

    def __init__(self, answers):
        self.answers, self.requests, self.talks = list(answers), [], []

    async def talk(self, reader, writer):
        self.talks.append(asyncio.current_task())
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while not writer.is_closing():
                head = await reader.readuntil(b"\r\n\r\n")
                length = int(head.partition(b"content-length: ")[2].split()[0])
                self.requests.append(head + await reader.readexactly(length))
                for step in self.answers.pop(0):
                    await take(step, writer)
        writer.close()


async def take(step, writer):
    if isinstance(step, bytes):
        if not writer.is_closing():
            writer.write(step)
    elif isinstance(step, float):
        await asyncio.sleep(step)
    else:
        if step == RESET:
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        writer.close()


@asynccontextmanager
async def served(*answers, timeout_s=10, tls=None):
    server, client = Server(answers), Client("token", timeout_s)
    async with await asyncio.start_server(server.talk, "127.0.0.1", 0, ssl=tls) as listener:
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{listener.sockets[0].getsockname()[1]}"
        try:
            yield server, lambda base="", message=None: client.send("POST", server.url + base, "/v1/x", message)
        finally:
            await client.close()
            await asyncio.gather(*server.talks)


def test_a_request_is_plain_http(play):
    async def story():
        async with served([PLAIN]) as (server, send):
            await send("/behind/proxy/", NodeRange(first=1, count=2))
            return server.requests, server.url.removeprefix("http://")

    requests, authority = play(story)
    assert requests == [
        f"POST /behind/proxy/v1/x HTTP/1.1\r\nhost: {authority}\r\nauthorization: Bearer token\r\n"
        'content-type: application/json\r\ncontent-length: 21\r\n\r\n{"first":1,"count":2}'.encode()
    ]


@pytest.mark.parametrize(
    ("answer", "body", "connections_used"),
    [
        ([PLAIN], b"hello", 1),
        ([step for byte in PLAIN for step in (bytes([byte]), 0.0)], b"hello", 1),
        ([b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n"], b"hello", 1),
        ([b"HTTP/1.1 100 Continue\r\n\r\n", 0.01, PLAIN], b"hello", 1),
        ([PLAIN.replace(b"\r\n", b"\n")], b"hello", 1),
        ([b"HTTP/1.1 204 No Content\r\n\r\n"], b"", 1),
        ([PLAIN.replace(b"OK", b"OK\r\nConnection: close")], b"hello", 2),
        ([PLAIN.replace(b"1.1", b"1.0"), CLOSE], b"hello", 2),
        ([b"HTTP/1.0 200 OK\r\n\r\nhel", 0.01, b"lo", CLOSE], b"hello", 2),
        ([PLAIN + PLAIN.replace(b"hello", b"extra")], b"hello", 2),
    ],
    ids=["plain", "bytewise", "chunked", "interim", "lf", "empty", "close", "1.0", "until-closed", "twice"],
)
def test_each_form_of_an_answer_is_read(play, answer, body, connections_used):
    async def story():
        async with served(answer, answer) as (server, send):
            return [await send(), await send()], len(server.talks)

    assert play(story) == ([body, body], connections_used)


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        ([CLOSE], "closed the connection"),
        ([PLAIN[:-1], CLOSE], "closed the connection"),
        ([b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n", CLOSE], "closed the connection"),
        ([b"HTTP/1.0 200 OK\r\n\r\nhel", 0.05, RESET], "reset"),
        ([b"SSH-2.0-OpenSSH\r\n"], "not HTTP"),
        ([b"HTTP/1.0 200 OK\r\n\r\nhel", 1.0, b"lo", CLOSE], "did not answer in time"),
        ([1.0, PLAIN.replace(b"hello", b"stale")], "did not answer in time"),
        ([b"HTTP/1.1 302 Found\r\nLocation: /y\r\nContent-Length: 0\r\n\r\n"], "with 302"),
    ],
    ids=["silent", "short", "short-chunks", "reset", "other-protocol", "slow-body", "late", "redirect"],
)
def test_a_broken_answer_is_a_fault_and_spoils_no_later_one(play, answer, reason):
    async def story():
        async with served(answer, [PLAIN], timeout_s=0.6) as (_, send):
            with pytest.raises(HostError, match=reason):
                await send()
            return await send()

    assert play(story) == b"hello"


@pytest.mark.parametrize("meanwhile", [CLOSE, b"HTTP/1.1 408 Request Timeout\r\nContent-Length: 0\r\n\r\n"])
def test_a_connection_that_the_server_gives_up_is_replaced(play, meanwhile):
    async def story():
        async with served([PLAIN, 0.01, meanwhile], [PLAIN]) as (server, send):
            await send()
            await server.talks[0]
            await asyncio.sleep(0.05)
            return await send(), len(server.talks)

    assert play(story) == (b"hello", 2)


def test_an_idle_connection_is_closed_and_a_busy_one_is_not(play, monkeypatch):
    monkeypatch.setattr(connections, "_IDLE_S", 0.3)

    async def story():
        async with served([PLAIN], [0.5, PLAIN]) as (server, send):
            bodies = [await send(), await send()]
            await server.talks[0]
            return bodies, len(server.talks)

    assert play(story) == ([b"hello", b"hello"], 1)


def test_a_connection_is_not_used_again_after_a_long_computation(play, monkeypatch):
    monkeypatch.setattr(connections, "_IDLE_S", 0.05)

    async def story():
        async with served([PLAIN], [PLAIN]) as (server, send):
            await send()
            time.sleep(0.1)
            return await send(), len(server.talks)

    assert play(story) == (b"hello", 2)


def test_calls_at_one_time_get_their_own_answers(play):
    async def story():
        async with served([0.1, PLAIN], [PLAIN.replace(b"hello", b"other")]) as (server, send):
            slow = asyncio.ensure_future(send())
            while not server.requests:
                await asyncio.sleep(0.005)
            return await send(), await slow

    assert play(story) == (b"other", b"hello")


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_host_behind_tls_must_have_a_trusted_certificate(play, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=host -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)

    async def story():
        async with served([PLAIN], [PLAIN], tls=tls) as (server, send):
            with pytest.raises(HostError, match="CERTIFICATE_VERIFY_FAILED"):
                await send()
            monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
            return await send(), await send(), len(server.talks)

    assert play(story) == (b"hello", b"hello", 1)
