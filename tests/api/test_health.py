"""Services stay responsive, and hold nothing that they no longer need."""

import threading
from functools import partial
from typing import Any

import httpx
import pytest

import cfemu
import cfemu_ap.app
import cfemu_cpu.app
import cfemu_shared.http.hosting
import cfemu_ue.app
from cfemu.deployment.client import CpuClient
from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_ap.control import ControlPlane
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.runs.store import TEMPORARY
from cfemu_shared.http.settings import CpuSettings, HostSettings
from tests.api.messages import UE_OPENING
from tests.api.threads import AUTHORIZATION, TOKEN, served


@pytest.mark.parametrize(("owner", "method"), [(Planner, "decide"), (ControlPlane, "play")])
def test_every_service_answers_while_one_computes(owner: type, method: str, monkeypatch: pytest.MonkeyPatch) -> None:
    computing, finish, work = threading.Event(), threading.Event(), getattr(owner, method)

    def drawn_out(*arguments: Any) -> Any:
        computing.set()
        finish.wait(PATIENCE_S)
        return work(*arguments)

    monkeypatch.setattr(owner, method, drawn_out)
    settings = CpuSettings(token=TOKEN, store=TEMPORARY, host_timeout_s=PATIENCE_S)
    with (
        served(lambda _: cfemu_cpu.app.create_app(settings)) as url,
        served(partial(cfemu_ap.app.create_app, HostSettings(token=TOKEN, cpu=url))) as ap_url,
        served(partial(cfemu_ue.app.create_app, HostSettings(token=TOKEN, cpu=url))) as ue_url,
        CpuClient(url) as cpu,
    ):
        run_id = cpu.start(cfemu.Scenario(network={"ues": 1000, "aps": 500, "area_m": 250}))
        try:
            assert computing.wait(PATIENCE_S)
            for service in (url, ap_url, ue_url):
                assert httpx.get(f"{service}/healthz", trust_env=False, timeout=PATIENCE_S / 2).is_success
            assert cpu.head(run_id)["rounds_done"] == 0
        finally:
            finish.set()
        cpu.wait(run_id)
        assert cpu.head(run_id)["status"] == "complete"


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
