"""Messages that stay under way for many rounds are bounded, and the service holds nothing that grows with a run."""

import asyncio

import pytest

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.results import assert_same_results
from cfemu.testing.waiting import PATIENCE_S
from cfemu_ap.control import ControlPlane
from cfemu_shared import limits
from cfemu_shared.errors import InputError
from tests.live.test_replay import on_new_hosts_in_every_round
from tests.support import local

pytestmark = pytest.mark.slow

SIX_LINKS = {
    "network": {"aps": 2, "ues": 3},
    "scheduler": {"scheme": "pool", "association": "all", "pilots": 1},
    "mobility": {},
}
FOR_EVER_MS = 1e6


@pytest.mark.parametrize(
    ("transport", "settings", "per_round"),
    [
        ("control", {"delay_ms": FOR_EVER_MS}, 6),
        ("control", {"loss": 1, "retries": 1, "timeout_ms": FOR_EVER_MS}, 6),
        # Two allocations with their six links, and two reports.
        ("fronthaul", {"delay_ms": FOR_EVER_MS}, 2 + 6 + 2),
    ],
)
def test_the_backlog_is_counted_message_by_message(monkeypatch, transport, settings, per_round):
    sections = SIX_LINKS | {"rounds": 10, transport: settings}
    monkeypatch.setattr(limits, "BACKLOG", 10 * per_round - limits.BACKLOG_PLANS * 6)
    local(**sections, keep_rounds=1)
    monkeypatch.setattr(limits, "BACKLOG", limits.BACKLOG - 1)
    with pytest.raises(InputError, match=f"{transport}: after round 9 the backlog is {10 * per_round} messages"):
        local(**sections, keep_rounds=1)
    # As the message advises.
    assert local(**sections)["rounds_done"] == 10


def test_the_messages_of_a_few_plans_are_no_backlog_however_large_these_are(monkeypatch):
    monkeypatch.setattr(limits, "BACKLOG", 0)
    assert local(**SIX_LINKS, rounds=20, keep_rounds=1, control={"delay_ms": 300})["rounds_done"] == 20


def test_the_backlog_of_a_host_that_does_not_tell_it_is_found_at_a_checkpoint(monkeypatch):
    monkeypatch.setattr(ControlPlane, "backlog", 0)
    monkeypatch.setattr(limits, "BACKLOG", 6)
    scenario = cfemu.Scenario(**SIX_LINKS, rounds=12, keep_rounds=1, control={"delay_ms": FOR_EVER_MS})
    with pytest.raises(InputError, match="control: after round 5 the backlog is 36 messages"):
        asyncio.run(on_new_hosts_in_every_round(scenario))


def test_a_run_on_services_fails_with_its_backlog_also_after_a_fault_and_keeps_its_rounds():
    scenario = SIX_LINKS | {
        "rounds": 90,
        "network": {"aps": 40, "ues": 1000},
        "radio": {"subcarriers": 4, "cyclic_prefix": 1, "powers": "absolute"},
        "control": {"delay_ms": FOR_EVER_MS},
    }
    with Bench(2, 1, host_timeout_s=PATIENCE_S) as bench:
        run_id = bench.start(scenario, paused=True)
        for _ in range(27):
            bench.cpu.step(run_id, {}, links=False)
        with bench.killed("ue"):
            pass
        bench.resume(run_id)
        bench.wait(run_id)
        head = bench.cpu.head(run_id)
    rounds = (limits.BACKLOG + limits.BACKLOG_PLANS * 40_000) // 40_000
    assert (head["status"], head["cause"], head["rounds_done"]) == ("failed", "input", rounds)
    assert f"control: after round {rounds} the backlog is {40_000 * (rounds + 1):,} messages" in head["error"]
    assert {incident["host"][:2] for incident in head["incidents"]} == {"ue"}


@pytest.mark.parametrize("keep_rounds", [None, 4])
def test_a_new_worker_pools_the_rates_of_the_rounds_before_its_fault(keep_rounds):
    rated = {"radio": {"powers": "absolute"}, "spectral_efficiency": {}, "mobility": {"speed_mps": 30}}
    scenario = SIX_LINKS | rated | {"rounds": 16, "keep_rounds": keep_rounds}
    with Bench(1, 1, checkpoint_every=4) as bench:
        run_id = bench.start(scenario, paused=True)
        bench.step(run_id, rounds=14)
        with bench.killed("ap"):
            pass
        bench.resume(run_id)
        result = bench.result(run_id)
    undisturbed = cfemu.run(scenario, mode="inprocess", links=True)
    assert_same_results(result, undisturbed)
    assert result["summary"]["se_uplink_p5_pooled"] == pytest.approx(undisturbed["summary"]["se_uplink_p5_pooled"])
    assert result["summary"]["se_uplink_p5_pooled"] > 0
