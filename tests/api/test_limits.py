"""Past a limit comes a refusal that names it."""

import asyncio
import http.client
import json
from collections.abc import Iterator
from contextlib import closing
from typing import Any
from urllib.parse import urlsplit

import httpx
import pytest

import cfemu
from cfemu.testing.bench import Bench, Role
from cfemu_cpu.registry import Registry
from cfemu_shared import limits
from cfemu_shared.errors import BusyError
from cfemu_shared.http.client import Client
from cfemu_shared.protocol.session import Heartbeat

pytestmark = pytest.mark.slow

JSON = {"content-type": "application/json"}
ABSOLUTE = {"radio": {"powers": "absolute", "antennas": 2}}


@pytest.mark.parametrize("role", ["cpu", "ap", "ue"])
def test_a_body_declared_too_large_is_refused_before_it_is_sent(bench: Bench, role: Role) -> None:
    method, path = ("POST", "/v1/runs") if role == "cpu" else ("PUT", "/v1/sessions/large")
    headers = JSON | {"authorization": f"Bearer {bench.token}", "content-length": str(limits.BODY_BYTES + 1)}
    with closing(http.client.HTTPConnection(urlsplit(bench.service(role).url).netloc, timeout=300)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        assert response.status == 413
        assert f"{limits.BODY_BYTES:,} bytes" in json.load(response)["error"]


def test_a_chunked_body_is_refused_at_the_limit(http: httpx.Client) -> None:
    def chunks() -> Iterator[bytes]:
        yield from [b" " * 2**20] * (limits.BODY_BYTES // 2**20)
        yield b"{}"

    refused = http.post("/v1/runs", content=chunks(), headers=JSON)
    assert refused.status_code == 413
    assert refused.json()["error"]


@pytest.mark.parametrize(
    ("scenario", "key", "rule"),
    [
        ({"network": {"ues": limits.UES + 1}}, "network.ues", str(limits.UES)),
        ({"network": {"aps": limits.APS + 1}}, "network.aps", str(limits.APS)),
        ({"network": {"ues": limits.UES, "aps": limits.APS}}, "network.ues", f"{limits.UES_TIMES_APS:,}"),
        ({"radio": {"subcarriers": limits.SUBCARRIERS + 1}}, "radio.subcarriers", str(limits.SUBCARRIERS)),
        ({"rounds": limits.ROUNDS + 1}, "rounds", f"{limits.ROUNDS:,}"),
        ({"rounds": limits.ROUNDS, "network": {"ues": 5000, "aps": 1000}}, "rounds", "ues × aps × rounds"),
        ({"radio": {"subcarriers": 4096, "symbols": 64, "antennas": 64}}, "radio.subcarriers", "aps × antennas"),
        (ABSOLUTE | {"data": {"symbols": limits.DATA_SYMBOLS}}, "data.symbols", f"{limits.DATA_SAMPLES:,}"),
        (ABSOLUTE | {"data": {}, "network": {"ues": 5000, "aps": 1000}}, "network.ues", f"{limits.DATA_LINKS:,}"),
        ({"radio": {"snr": 10}}, "radio.snr", "nearest known key is radio.snr_db"),
        ({"scheduler": {"beta": float("nan")}}, "scheduler.beta", "finite"),
        ({"network": {"rx_power_dbm": [[-50, -50], [-50]]}}, "network.rx_power_dbm", "row 1 has 1 cells"),
        ({"network": {"rx_power_dbm": "power.csv"}}, "network.rx_power_dbm", "never opens a file"),
    ],
)
def test_a_bad_scenario_gets_422_and_is_not_stored(
    bench: Bench, http: httpx.Client, scenario: dict[str, Any], key: str, rule: str
) -> None:
    refused = http.post("/v1/runs", content=json.dumps(scenario), headers=JSON)
    assert refused.status_code == 422
    (problem,) = refused.json()["problems"]
    assert problem["key"] == key
    assert rule in problem["message"]
    assert bench.cpu.runs(0, 1)["total"] == 0


@pytest.mark.parametrize(
    "body", [b"", b'{"seed": ', b"[]", b"\xff\xfe\x00", b"[" * 100_000, b'{"seed": ' + b"9" * 5000 + b"}"], ids=len
)
def test_a_body_that_is_no_scenario_is_refused(http: httpx.Client, body: bytes) -> None:
    refused = http.post("/v1/runs", content=body, headers=JSON)
    assert refused.status_code in (400, 422)
    assert refused.json()["error"]


@pytest.mark.cfemu(ap_hosts=1, host_wait_s=0, host_timeout_s=300)
def test_a_limit_that_only_the_schedule_reveals_blames_the_input_and_no_host(cfemu_bench: Bench) -> None:
    radio = {"subcarriers": 4096, "symbols": 64, "antennas": 64}
    scenario = cfemu.Scenario(network={"rx_power_dbm": [[-40]] * 3}, radio=radio)
    result = cfemu_bench.run(scenario)
    assert (result["status"], result["cause"], result["incidents"]) == ("failed", "input", [])
    assert f"the limit is {limits.SAMPLES_AT_ONE_AP:,}" in result["error"]


def test_a_message_past_the_limit_blames_the_input_and_is_not_sent(
    bench: Bench, monkeypatch: pytest.MonkeyPatch
) -> None:
    client, beat = Client(bench.token, 10), Heartbeat(id="h", kind="ue", url="http://127.0.0.1")
    monkeypatch.setattr(limits, "BODY_BYTES", 20)
    with pytest.raises(cfemu.InputError, match="passes the limit of 20 B: use more hosts"):
        asyncio.run(client.send("POST", bench.url, "/v1/nodes", beat))
    assert len(bench.cpu.nodes()) == 2


def test_data_past_a_limit_blame_the_input_and_no_host(bench: Bench) -> None:
    result = bench.run({"radio": {"powers": "absolute", "doppler_hz": 1e6}, "data": {}})
    assert (result["status"], result["cause"], result["incidents"]) == ("failed", "input", [])
    assert f"the limit is {limits.DOPPLER_CYCLES}" in result["error"]


def test_frames_that_cannot_be_or_were_not_captured_are_refused(bench: Bench, http: httpx.Client) -> None:
    refused = http.post("/v1/runs?pcap=true", json=ABSOLUTE | {"data": {"split": "8"}})
    assert refused.status_code == 422
    assert "7.2" in refused.json()["error"]
    missing = http.get(f"/v1/runs/{bench.run({'network': {'aps': 1, 'ues': 1}})['id']}/pcap")
    assert missing.status_code == 404
    assert "without a capture" in missing.json()["error"]


def test_5000_ues_and_1000_aps_run(bench: Bench) -> None:
    run_id = bench.start({"network": {"ues": 5000, "aps": 1000, "area_m": 400}})
    bench.wait(run_id)
    head = bench.cpu.head(run_id)
    assert head["status"] == "complete"
    assert head["summary"]["mse"] == pytest.approx(head["summary"]["mse_theory"], rel=0.03)


def test_the_registry_is_bounded_but_keeps_hearing_its_hosts() -> None:
    registry = Registry(timeout_s=1)
    beats = [Heartbeat(id=f"h{n}", kind="ue", url=f"http://127.0.0.1/{n}") for n in range(limits.HOSTS + 1)]
    for beat in [*beats[:-1], beats[0]]:
        registry.beat(beat)
    with pytest.raises(BusyError):
        registry.beat(beats[-1])
    assert len(registry.nodes()) == limits.HOSTS
