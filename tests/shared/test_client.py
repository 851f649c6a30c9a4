"""Our side of HTTP, against a server that sends whatever bytes a test gives it."""

import asyncio
import gzip
import socket
import struct
import time
import tracemalloc
from contextlib import asynccontextmanager, suppress

import pytest

from cfemu_shared import limits
from cfemu_shared.errors import HostError
from cfemu_shared.http.client import Client
from cfemu_shared.http.failures import Failure
from cfemu_shared.http.hosting import Membership
from cfemu_shared.http.ports import RemoteAp, RemoteUe
from cfemu_shared.meter import metering
from cfemu_shared.protocol.iq import frame_bytes
from cfemu_shared.protocol.session import Heartbeat, NodeRange
from cfemu_ue.host import UeHost

PLAIN = b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello"
CLOSE, RESET = "close", "reset"


def gzipped(body):
    packed = gzip.compress(body)
    return b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: %d\r\n\r\n%s" % (len(packed), packed)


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
                length = int(head.lower().partition(b"content-length: ")[2].split()[0])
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
async def served(*answers, timeout_s=10):
    server, client = Server(answers), Client("token", timeout_s)
    async with await asyncio.start_server(server.talk, "127.0.0.1", 0) as listener:
        server.url = f"http://127.0.0.1:{listener.sockets[0].getsockname()[1]}"
        server.client = client
        try:
            yield server, lambda base="", **options: client.send("POST", server.url + base, "/v1/x", **options)
        finally:
            await client.close()
            await asyncio.gather(*server.talks)


def test_a_request_is_plain_http(play):
    async def story():
        async with served([PLAIN]) as (server, send):
            await send("/behind/proxy/", message=NodeRange(first=1, count=2))
            return server.requests, server.url.removeprefix("http://")

    (request,), authority = play(story)
    start, *lines, empty, body = request.decode().split("\r\n")
    headers = {name.lower(): value for name, value in (line.split(": ") for line in lines)}
    assert (start, empty, body) == ("POST /behind/proxy/v1/x HTTP/1.1", "", '{"first":1,"count":2}')
    assert "aiohttp" in headers.pop("user-agent")
    assert headers == {
        "host": authority,
        "authorization": "Bearer token",
        "content-type": "application/json",
        "content-length": "21",
        "accept": "*/*",
        "accept-encoding": "identity",
    }


@pytest.mark.parametrize("method", ["GET", "DELETE"])
def test_a_request_without_a_body_states_its_length_too(play, method):
    async def story():
        async with served([PLAIN]) as (server, _):
            await server.client.send(method, server.url, "/v1/x")
            return server.requests[0]

    assert b"\r\ncontent-length: 0\r\n" in play(story).lower()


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
        ([gzipped(b"hello")], b"hello", 1),
    ],
    ids=["plain", "bytewise", "chunked", "interim", "lf", "empty", "close", "1.0", "until-closed", "twice", "gzip"],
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
        ([PLAIN[:-1], 0.05, RESET], "closed the connection"),
        ([PLAIN.replace(b"OK", b"OK\r\nContent-Encoding: gzip")], "damaged"),
        ([b"SSH-2.0-OpenSSH\r\n"], "not HTTP"),
        ([b"HTTP/1.0 200 OK\r\n\r\nhel", 1.0, b"lo", CLOSE], "did not answer in time"),
        ([1.0, PLAIN.replace(b"hello", b"stale")], "did not answer in time"),
        ([b"HTTP/1.1 302 Found\r\nLocation: /y\r\nContent-Length: 0\r\n\r\n"], "with 302"),
    ],
    ids=["silent", "short", "short-chunks", "reset", "bad-gzip", "other-protocol", "slow-body", "late", "redirect"],
)
def test_a_broken_answer_is_a_fault_and_spoils_no_later_one(play, answer, reason):
    async def story():
        async with served(answer, [PLAIN], timeout_s=0.6) as (_, send):
            with pytest.raises(HostError, match=reason):
                await send()
            return await send()

    assert play(story) == b"hello"


def test_a_port_out_of_range_is_a_fault(play):
    async def story():
        async with served() as (server, _):
            with pytest.raises(HostError, match="its address is not valid"):
                await server.client.send("GET", "http://127.0.0.1:99999", "/v1/x")

    play(story)


def test_an_answer_without_a_length_that_is_cut_short_is_a_fault(play):
    async def story():
        async with served([b'HTTP/1.0 200 OK\r\n\r\n{"first": 1, "count": 2', 0.05, RESET]) as (server, _):
            with pytest.raises(HostError, match="wrongly"):
                await server.client.ask(NodeRange, "GET", server.url, "/v1/x")

    play(story)


@pytest.mark.parametrize("meanwhile", [b"", b"HTTP/1.1 408 Request Timeout\r\nContent-Length: 0\r\n\r\n"])
def test_a_connection_that_the_server_gives_up_is_replaced(play, meanwhile):
    async def story():
        async with served([PLAIN, 0.01, meanwhile, CLOSE], [PLAIN]) as (server, send):
            await send()
            await server.talks[0]
            await asyncio.sleep(0.05)
            return await send(), len(server.talks)

    assert play(story) == (b"hello", 2)


def test_an_idle_connection_is_closed_and_a_busy_one_is_not(play, monkeypatch):
    monkeypatch.setattr("cfemu_shared.http.client._IDLE_S", 0.3)

    async def story():
        async with served([PLAIN], [0.5, PLAIN]) as (server, send):
            bodies = [await send(), await send()]
            await server.talks[0]
            return bodies, len(server.talks)

    assert play(story) == ([b"hello", b"hello"], 1)


def test_a_connection_is_not_used_again_after_a_long_computation(play, monkeypatch):
    monkeypatch.setattr("cfemu_shared.http.client._IDLE_S", 0.05)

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


@pytest.mark.parametrize(
    "answer",
    [
        [b"HTTP/1.1 200 OK\r\nContent-Length: 1001\r\n\r\n"],
        [b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", *[b"1f5\r\n" + bytes(501) + b"\r\n", 0.01] * 2],
        [b"HTTP/1.0 500 Oops\r\n\r\n" + bytes(1001)],
        [gzipped(bytes(1001))],
    ],
    ids=["announced", "chunked", "refusal", "gzip"],
)
def test_a_reply_past_the_limit_is_a_fault_before_its_end(play, answer):
    async def story():
        async with served(answer, [gzipped(bytes(1000))]) as (_, send):
            with pytest.raises(HostError, match="answered POST /v1/x with more than 1"):
                await send(most_bytes=1000)
            return await send(most_bytes=1000)

    assert play(story) == bytes(1000)


def test_gzip_is_not_unpacked_far_past_the_limit(play):
    answer = gzipped(bytes(2**26))

    async def story():
        async with served([answer], [answer]) as (_, send):
            tracemalloc.start()
            try:
                with pytest.raises(HostError, match="more than"):
                    await send(most_bytes=2**20)
                peak_bytes = tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()
            return peak_bytes, len(await send())

    peak_bytes, whole_bytes = play(story)
    assert peak_bytes < 2**24
    assert whole_bytes == 2**26


@pytest.mark.parametrize(("port", "most_bytes"), [(RemoteUe, limits.UE_REPLY_BYTES), (RemoteAp, limits.AP_REPLY_BYTES)])
def test_each_kind_of_host_has_its_own_limit(play, port, most_bytes):
    def announcing(size):
        return [b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % size, CLOSE]

    async def story():
        async with served(announcing(most_bytes), announcing(most_bytes + 1)) as (server, _):
            for reason in ("closed the connection", "more than"):
                with pytest.raises(HostError, match=reason):
                    await port(server.client, server.url).state("run")

    play(story)


def test_the_limits_admit_the_largest_samples():
    assert frame_bytes(limits.UES_TIMES_APS, 0) + frame_bytes(1, limits.PILOT_SAMPLES) < limits.UE_REPLY_BYTES
    assert 4 * limits.CAPTURE_BYTES // 3 + 35 * limits.UES_TIMES_APS < limits.AP_REPLY_BYTES


def test_the_meter_counts_both_bodies_as_decoded(play):
    async def story():
        async with served([gzipped(bytes(1000))]) as (_, send):
            with metering() as wire:
                await send(message=NodeRange(first=1, count=2))
            return wire.requests, wire.bytes

    assert play(story) == (1, 1021)


def test_a_large_message_arrives_whole(play):
    async def story():
        async with served([PLAIN]) as (server, send):
            await send(message=Failure(error="x" * 2**22))
            return Failure.parse(server.requests[0].partition(b"\r\n\r\n")[2]).error

    assert play(story) == "x" * 2**22


def test_no_proxy_variable_redirects_a_call(play, monkeypatch):
    async def story():
        async with served() as (proxy, _), served([PLAIN]) as (_, send):
            for name in ("http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"):
                monkeypatch.setenv(name, proxy.url)
            for name in ("no_proxy", "NO_PROXY"):
                monkeypatch.delenv(name, raising=False)
            return await send(), proxy.talks

    assert play(story) == (b"hello", [])


def test_a_host_registers_once_the_proxy_reaches_the_cpu(play):
    errors = [[b"HTTP/1.1 %d Oops\r\nContent-Length: 6\r\n\r\n<html>" % status] for status in (502, 503, 504)]

    async def story():
        async with served(*errors, [gzipped(b'{"interval_s": 60, "runs": []}')]) as (server, _):
            heartbeat = Heartbeat(id="h", kind="ue", url=server.url)
            membership = Membership(heartbeat, server.url, server.client, UeHost().sessions)
            keeping = asyncio.ensure_future(membership.keep())
            while membership.problem:
                await asyncio.sleep(0.01)
            keeping.cancel()
            return len(server.requests)

    assert play(story) == 4
