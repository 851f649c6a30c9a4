"""Without a working host a run waits a bounded time, and then says what is missing."""

import json
from pathlib import Path

import pytest

from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_ue.transmission import Transmission
from tests.faults.gate import gated_host
from tests.faults.programs import called, started
from tests.faults.scenarios import ENDLESS, STATEFUL, assert_undisturbed

pytestmark = pytest.mark.slow


@pytest.mark.cfemu(ap_hosts=1, host_wait_s=1, host_timeout_s=PATIENCE_S)
def test_the_last_host_lost_ends_degraded_then_failed(cfemu_bench: Bench, tmp_path: Path) -> None:
    bench, path = cfemu_bench, tmp_path / "endless.json"
    path.write_text(ENDLESS.model_dump_json())
    with started("run", str(path), "--cpu", bench.url, "--json", "--links", token=bench.token) as command:
        (run,) = wait_for(lambda: bench.cpu.runs(0, 1)["runs"], "the run")
        bench.wait(run["id"], rounds=3)
        with bench.killed("ue") as url:
            out, err = command.communicate(timeout=PATIENCE_S)
            status, summary, refusal = called("run", "--cpu", bench.url, token=bench.token)

    result = json.loads(out)
    assert (command.returncode, result["status"], result["cause"]) == (1, "degraded", "hosts")
    (incident,) = result["incidents"]
    assert incident["url"] == url
    assert f"Lost {incident['host']}" in err
    assert f"rounds from {result['rounds_done']} on are missing" in err
    assert_undisturbed(result)

    assert status == 1
    assert "failed" in summary
    assert "no working UE host within 1 s" in refusal


@pytest.mark.cfemu(ap_hosts=1, host_wait_s=PATIENCE_S)
def test_a_run_waits_for_its_only_host_to_come_back(cfemu_bench: Bench) -> None:
    with cfemu_bench.frozen("ap") as url:
        run_id = cfemu_bench.start(STATEFUL)
        wait_for(lambda: url not in [node["url"] for node in cfemu_bench.cpu.nodes()], "the host to be missed")
        assert cfemu_bench.cpu.head(run_id)["status"] == "running"
    result = cfemu_bench.result(run_id)
    assert result["status"] == "complete"
    assert_undisturbed(result)


@pytest.mark.cfemu(ap_hosts=1, ue_hosts=0, host_wait_s=2, host_timeout_s=PATIENCE_S)
def test_a_host_that_lives_but_answers_wrongly_cannot_keep_a_run_going(
    cfemu_bench: Bench, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(Transmission, "frame", lambda _: [b"cut off"])
    with gated_host(cfemu_bench):
        result = cfemu_bench.run("paper")
    assert (result["status"], result["cause"]) == ("failed", "hosts")
    assert 1 <= len(result["incidents"]) <= 3
    assert f"Lost {result['incidents'][0]['host']}" in result["error"]
    assert "sent bad pilots" in result["error"]
    assert {incident["host"][:2] for incident in result["incidents"]} == {"ue"}
