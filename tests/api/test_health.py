"""Services stay responsive, and hold nothing that they no longer need."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import httpx
import pytest

import cfemu
import cfemu_ap.app
import cfemu_cpu.app
import cfemu_shared.http.hosting
import cfemu_ue.app
from cfemu.deployment.client import CpuClient
from cfemu.testing.bench import Bench, Role
from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_ap.control import ControlPlane
from cfemu_cpu.store.database import Database
from cfemu_cpu.store.runs import TEMPORARY
from cfemu_cpu.workers.memory import Memory
from cfemu_shared import progress
from cfemu_shared.http.settings import CpuSettings, HostSettings
from tests.api.messages import UE_OPENING
from tests.api.threads import AUTHORIZATION, TOKEN, served

pytestmark = pytest.mark.slow


@contextmanager
def services() -> Iterator[tuple[str, str, str]]:
    settings = CpuSettings(token=TOKEN, store=TEMPORARY, host_timeout_s=PATIENCE_S)
    with (
        served(lambda _: cfemu_cpu.app.create_app(settings)) as url,
        served(partial(cfemu_ap.app.create_app, HostSettings(token=TOKEN, cpu=url))) as ap_url,
        served(partial(cfemu_ue.app.create_app, HostSettings(token=TOKEN, cpu=url))) as ue_url,
    ):
        yield url, ap_url, ue_url


def ask(method: str, url: str) -> httpx.Response:
    return httpx.request(method, url, trust_env=False, verify=False, timeout=PATIENCE_S / 2)


def test_an_ap_host_answers_while_it_computes_and_stops_at_a_cancel(monkeypatch: pytest.MonkeyPatch) -> None:
    computing, stopped, give_up = threading.Event(), threading.Event(), threading.Event()

    def play(*_: object) -> None:
        computing.set()
        try:
            while not give_up.wait(0.01):
                progress.allow_stop()
        finally:
            stopped.set()

    monkeypatch.setattr(ControlPlane, "play", play)
    with services() as urls, CpuClient(urls[0]) as cpu:
        run_id = cpu.start(cfemu.Scenario())
        try:
            assert computing.wait(PATIENCE_S)
            assert [ask("GET", f"{url}/healthz").json()["status"] for url in urls] == ["ok"] * 3
            assert not stopped.is_set()
            cpu.cancel(run_id)
            assert stopped.wait(PATIENCE_S / 5)
        finally:
            give_up.set()


@pytest.mark.parametrize("role", ["cpu", "ap", "ue"])
def test_health_and_readiness_answer_get_and_head(bench: Bench, role: Role) -> None:
    url = bench.service(role).url
    wait_for(lambda: ask("GET", f"{url}/readyz").status_code == 204, "readiness")
    assert [ask("HEAD", f"{url}/{route}").status_code for route in ("healthz", "readyz")] == [200, 204]


def test_a_cpu_whose_store_hangs_says_so(monkeypatch: pytest.MonkeyPatch) -> None:
    disk_answers = threading.Event()
    with served(lambda _: cfemu_cpu.app.create_app(CpuSettings(token=TOKEN, store=TEMPORARY))) as url:
        wait_for(lambda: ask("GET", f"{url}/readyz").is_success, "readiness")
        monkeypatch.setattr(Database, "require_room", lambda *_: disk_answers.wait(PATIENCE_S))
        monkeypatch.setattr("cfemu_cpu.api.health._PATIENCE_S", 0.1)
        try:
            for route in ("healthz", "readyz"):
                answer = ask("GET", f"{url}/{route}")
                assert (answer.status_code, "the run store has not answered" in answer.text) == (503, True)
        finally:
            disk_answers.set()
        wait_for(lambda: ask("GET", f"{url}/healthz").is_success, "health")


@pytest.mark.parametrize(("given", "level"), [("INFO", "info"), (" Debug", "debug"), ("WARN", "warning")])
def test_a_log_level_is_read_in_any_case(monkeypatch: pytest.MonkeyPatch, given: str, level: str) -> None:
    monkeypatch.setenv("CFEMU_LOG_LEVEL", given)
    assert CpuSettings.load().log_level == level


def test_a_host_frees_a_run_whose_end_it_missed(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(cfemu_shared.http.hosting, "_ABANDONED_AFTER_S", 0)
    with (
        served(lambda _: cfemu_cpu.app.create_app(CpuSettings(token=TOKEN, store=TEMPORARY, heartbeat_s=0.05))) as cpu,
        served(partial(cfemu_ue.app.create_app, HostSettings(token=TOKEN, cpu=cpu))) as url,
        httpx.Client(base_url=url, headers=AUTHORIZATION, trust_env=False, timeout=PATIENCE_S) as http,
    ):
        assert http.put("/v1/sessions/over", json=UE_OPENING).status_code == 204
        wait_for(lambda: "cfemu_sessions 0.0" in http.get("/metrics").text, "the session to be freed")
        assert http.get("/v1/sessions/over/state").status_code == 404


def test_a_body_for_which_there_is_no_memory_is_refused(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr("cfemu_cpu.api.bodies.available_memory", lambda: Memory(30 * 10**6, 10**9))
    with served(lambda _: cfemu_cpu.app.create_app(CpuSettings(token=TOKEN, store=TEMPORARY))) as url:
        fits, too_large = (
            httpx.post(f"{url}/v1/runs", json={"seed": [0] * size}, trust_env=False) for size in (200_000, 250_000)
        )
    assert (fits.status_code, too_large.status_code) == (422, 413)
    assert "too large for the CPU's free memory, 30 MB" in too_large.json()["error"]
