"""The stream of server-sent events, read as the standard says and not with our own client."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from urllib.parse import urlsplit

import httpx
import pytest

from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_cpu.results.run import SPARE_ROUNDS
from tests.faults.programs import started, stopped
from tests.live.scenarios import SMALL

pytestmark = pytest.mark.slow

DOWN, LOSS = {"ap": 0, "target": "ap", "state": "down"}, {"set": {"control.loss": 0.5}}


def messages(http, run, last_id=None, **query):
    headers = {"Last-Event-ID": last_id} if last_id else {}
    with http.stream("GET", f"/v1/runs/{run}/stream", headers=headers, params=query) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        fields = {}
        for line in response.iter_lines():
            if line and not line.startswith(":"):
                name, value = line.split(":", 1)
                fields[name] = value.removeprefix(" ")
            elif not line and fields:
                yield fields["id"], fields["event"], json.loads(fields["data"])
                fields = {}


def outline(stream):
    return [(kind, content.get("round")) for _, kind, content in stream]


def readers(http):
    (line,) = (line for line in http.get("/metrics").text.splitlines() if line.startswith("cfemu_stream_readers"))
    return float(line.split()[1])


def test_a_reader_gets_all_as_it_happens_and_can_go_on_after_any_message(bench, http):
    run = bench.start(SMALL | {"events": [DOWN | {"round": 3}, DOWN | {"round": 9}]}, paused=True)
    stream = messages(http, run)
    entry = bench.cpu.step(run, {}, links=False)
    seen = [next(stream)]
    bench.change(run, LOSS)
    seen.append(next(stream))
    assert [content for _, _, content in seen] == [entry, LOSS | {"round": 1}]
    bench.resume(run)
    seen += stream
    kinds = ["round", "event", "round", "round", "event", "round", "end"]
    assert outline(seen) == list(zip(kinds, [0, 1, 1, 2, 3, 3, None], strict=True))
    assert seen[-1][2]["status"] == "complete"

    assert list(messages(http, run)) == seen
    for place, (message_id, _, _) in enumerate(seen[:-1]):
        assert list(messages(http, run, message_id)) == seen[place + 1 :]
    assert list(messages(http, run, from_round=3)) == seen[4:]
    assert http.get(f"/v1/runs/{run}/stream", headers={"Last-Event-ID": seen[-1][0]}).status_code == 204
    assert http.get(f"/v1/runs/{run}/stream", headers={"Last-Event-ID": "7"}).status_code == 422
    assert http.get("/v1/runs/none/stream").status_code == 404


def test_a_reader_who_comes_back_too_late_goes_on_with_what_the_store_still_has(bench, http):
    run = bench.start(SMALL | {"rounds": 150, "keep_rounds": 2}, paused=True)
    bench.step(run)
    ((first_id, _, _),) = islice(messages(http, run), 1)
    bench.change(run, LOSS)
    bench.resume(run)
    bench.wait(run)
    spare = [("round", index) for index in range(148 - SPARE_ROUNDS, 148)]
    kept = [("round", 148), ("round", 149), ("end", None)]
    assert outline(messages(http, run, first_id)) == [("event", 1), *spare, *kept]
    assert outline(messages(http, run)) == [("event", 1), *kept]


def test_a_reader_can_ask_for_a_round_that_is_still_to_come(bench, http):
    run = bench.start(SMALL, paused=True)
    with http.stream("GET", f"/v1/runs/{run}/stream?from_round=3") as response:
        bench.change(run, LOSS)
        bench.resume(run)
        assert [line for line in response.iter_lines() if line.startswith("id")] == ["id: 4-1-0", "id: end"]


def test_a_reader_who_reads_nothing_holds_up_no_round_and_is_forgotten_when_it_goes(bench, http):
    run = bench.start({"rounds": "endless", "network": {"aps": 1, "ues": 1}})
    with socket.socket() as reader:
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        reader.connect(("127.0.0.1", urlsplit(bench.url).port))
        reader.sendall(f"GET /v1/runs/{run}/stream HTTP/1.1\r\nhost: 127.0.0.1\r\n\r\n".encode())
        wait_for(lambda: readers(http) == 1, "the reader")
        bench.wait(run, rounds=bench.cpu.head(run)["rounds_done"] + 500)
        bench.pause(run)
    wait_for(lambda: readers(http) == 0, "the reader to be forgotten")


def test_a_cpu_that_is_stopped_ends_its_streams_without_an_error():
    with started("serve", "cpu", "--port=0", "--store=:temporary:") as cpu:
        url = json.loads(cpu.stderr.readline())["message"].split()[-1]
        with httpx.Client(base_url=url, trust_env=False, timeout=PATIENCE_S) as http:
            run = http.post("/v1/runs?paused=true", json={}).json()["id"]
            with http.stream("GET", f"/v1/runs/{run}/stream") as response:
                assert '"error"' not in stopped(cpu)
                assert b"event:" not in response.read()


def test_our_client_reads_on_through_a_restart_of_the_cpu(bench):
    run = bench.start(SMALL, paused=True)
    stream = bench.cpu.stream(run)
    bench.step(run)
    assert next(stream)[0] == "round"
    with ThreadPoolExecutor(1) as pool:
        rest = pool.submit(list, stream)
        with bench.killed("cpu"):
            pass
        bench.change(run, LOSS)
        bench.resume(run)
        kinds = [kind for kind, _ in rest.result()]
    assert kinds == ["incident", "event", "round", "round", "round", "end"]
