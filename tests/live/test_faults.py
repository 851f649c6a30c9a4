"""Real faults in a live session."""

import time

import httpx
import pytest

import cfemu
import cfemu_ap.app
from cfemu.deployment.server import listen
from cfemu.testing.serving import serving
from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_shared.http.settings import HostSettings
from tests.faults.gate import gated_host
from tests.faults.scenarios import STATEFUL, WITH_DATA
from tests.live.scenarios import CHANGES, SMALL, assert_replays
from tests.support import series

pytestmark = pytest.mark.slow


# A restarted CPU goes on with the first AP host that registers, so of two the killed one might be idle.
@pytest.mark.cfemu(checkpoint_every=3, ap_hosts=1)
def test_a_kill_right_after_the_answer_loses_nothing_and_lands_in_an_exact_round(cfemu_bench):
    bench = cfemu_bench
    run = bench.start(WITH_DATA.replace({"rounds": 12}), paused=True)
    for role, changes in (("cpu", CHANGES[:2]), ("ap", CHANGES[2:4]), ("ue", CHANGES[4:])):
        bench.step(run, rounds=2)
        for change in changes:
            bench.change(run, change)
        with bench.killed(role):
            pass
        assert bench.cpu.head(run)["paused"]
    bench.resume(run)
    result = bench.result(run)
    assert (result["status"], [event["round"] for event in result["scenario"]["events"]]) == (
        "complete",
        [2, 2, 4, 4, 6],
    )
    assert {incident["round"] for incident in result["incidents"]} == {2, 4, 6}
    assert_replays(result)


@pytest.mark.cfemu(ap_hosts=1, ue_hosts=1, host_wait_s=0.2)
def test_a_paused_run_waits_for_hosts_as_long_as_nobody_waits_for_it(cfemu_bench):
    bench = cfemu_bench
    patient, stepped = bench.start(SMALL, paused=True), bench.start(SMALL, paused=True)
    bench.step(patient)
    with bench.killed("ap"):
        wait_for(lambda: bench.cpu.head(patient)["incidents"], "the loss to be noticed")
        time.sleep(0.5)
        with pytest.raises(cfemu.CfemuError, match="no working AP host"):
            bench.step(stepped)
    assert bench.step(patient)["round"] == 1


def test_a_real_time_run_counts_the_time_in_which_its_cpu_was_gone(bench):
    run = bench.start(SMALL | {"rounds": "endless"}, realtime=True)
    bench.wait(run, rounds=2)
    before = bench.cpu.head(run)
    with bench.killed("cpu"):
        time.sleep(2)
    bench.wait(run, rounds=bench.cpu.head(run)["rounds_done"] + 1)
    assert bench.cpu.head(run)["slipped_s"] - before["slipped_s"] > 2


@pytest.mark.cfemu(ap_hosts=1, ue_hosts=0)
def test_a_change_in_mid_round_is_for_the_next_and_never_undoes_a_later_one(cfemu_bench):
    bench = cfemu_bench
    with gated_host(bench) as gate:
        run = gate.start(bench, STATEFUL.replace({"rounds": 6}), round_index=2)
        assert bench.change(run, {"ap": 0, "state": "down"})["round"] == 3
        with bench.killed("ap"):
            with bench.killed("cpu"):
                pass
            # The new CPU has no AP host, so it has not begun round 2.
            assert wait_for(lambda: bench.change(run, {"ap": 0, "state": "up"}), "the CPU")["round"] == 3
            bench.change(run, {"ap": 1, "state": "down"})
            gate.close_at(5)
        gate.wait_until_reached()
        last = httpx.post(f"{bench.url}/v1/runs/{run}/events", json=CHANGES[1], trust_env=False, timeout=PATIENCE_S)
        assert (last.status_code, "last round" in last.text) == (409, True)
        gate.open()
        result = bench.result(run)
    assert series(result, "aps_down") == [0, 0, 0, 1, 1, 1]
    assert_replays(result)


@pytest.mark.cfemu(ap_hosts=1, ue_hosts=1, host_timeout_s=PATIENCE_S)
def test_an_ap_host_without_the_feature_gets_only_the_events_that_it_can_play(cfemu_bench, monkeypatch):
    bench, (listener, url), ue_down = cfemu_bench, listen("127.0.0.1", 0), {"ue": 0, "state": "down"}
    monkeypatch.setattr("cfemu_shared.http.hosting.LIVE_FEATURE", "another")
    with serving(cfemu_ap.app.create_app(HostSettings(token=bench.token, cpu=bench.url), url), listener):
        wait_for(lambda: url in [node["url"] for node in bench.cpu.nodes()], "the other host")
        run = bench.start(SMALL | {"mobility": {}}, paused=True)
        bench.step(run)
        bench.change(run, {"set": {"control.rate_mbps": 0.001}})
        bench.change(run, {"set": {"control.loss": 0.5}})
        for change in (ue_down, {"set": {"control.rate_mbps": None}}):
            with pytest.raises(cfemu.InputError, match=f'{url} cannot take part .* lacks the feature "live"'):
                bench.change(run, change)
        scripted = bench.run(SMALL | {"events": [ue_down | {"round": 1}]})
    assert (scripted["ap_hosts"], url in scripted["warnings"][0]) == (1, True)
