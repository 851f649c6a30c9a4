"""Signalled powers give the same results on any hosts, and through kills while commands are under way."""

import asyncio

import numpy as np
import pytest

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.results import assert_same_results
from cfemu.testing.waiting import PATIENCE_S
from cfemu_cpu.rounds.checkpoint import Checkpoint
from tests.faults.gate import gated_host
from tests.faults.scenarios import STATEFUL
from tests.faults.test_fronthaul_recovery import played_from

# The fault comes two rounds after a checkpoint, so state is restored and rounds are played again.
CHECKPOINT, FAULT_ROUND, ROUNDS = 4, 6, 10

# The event in round 5 sets the hosts up anew, and the widths change while allocations are on their way.
CONTROLLED = STATEFUL.replace(
    {
        "rounds": ROUNDS,
        "network": {"aps": 6, "ues": 12},
        "radio": {"powers": "absolute", "subcarriers": 32, "cyclic_prefix": 8},
        "scheduler.update_every": 1,
        "fronthaul": {"delay_ms": 0, "jitter_ms": 130},
        "spectral_efficiency": {"processing": "lp-mmse", "lsfd": "n-opt", "draws": 16},
        "data": {"symbols": 2, "split": "local", "window_ms": 200},
        "power": {"uplink": "max-min", "downlink": "max-min", "bits": 5},
        "events": [{"round": 3, "set": {"power.bits": 7}}, {"round": 5, "set": {"control.loss": 0.2}}],
    }
)


@pytest.fixture(scope="module")
def undisturbed():
    return cfemu.run(CONTROLLED, mode="inprocess", links=True)


@pytest.fixture(scope="module")
def bench():
    with Bench(ap_hosts=3, ue_hosts=2, checkpoint_every=CHECKPOINT, host_timeout_s=PATIENCE_S) as bench:
        yield bench


@pytest.fixture(scope="module")
def gate(bench):
    with gated_host(bench) as gate:
        yield gate


def test_a_run_can_be_taken_up_before_any_round(undisturbed):
    checkpoint, resumed, kept = Checkpoint(), [], []
    for _ in range(ROUNDS):
        played, checkpoint = asyncio.run(played_from(CONTROLLED, checkpoint, 1))
        state, resumed = checkpoint.control, resumed + played
        tables = state.fronthaul.powers, state.aps.powers, state.aps.powers_told, state.aps.powers_under_way
        kept.append([len(table) for table in (*tables, state.ue_powers)])
    assert min(kept[CHECKPOINT - 1]) > 0
    assert undisturbed["summary"]["stale_powers"] > 0
    assert_same_results(undisturbed | {"rounds": [record.to_json(CONTROLLED) for record in resumed]}, undisturbed)


@pytest.mark.slow
def test_any_hosts_give_the_results_of_in_process(bench, undisturbed):
    result = bench.run(CONTROLLED)
    assert (result["ap_hosts"], result["ue_hosts"] >= 2) == (3, True)
    assert_same_results(result, undisturbed)


@pytest.mark.slow
@pytest.mark.parametrize("role", ["ap", "ue", "cpu"])
def test_a_kill_changes_no_result(bench, gate, undisturbed, role):
    gate.close_at(FAULT_ROUND)
    run_id = bench.start(CONTROLLED)
    gate.wait_until_reached()
    with bench.killed(role):
        gate.open()
    result = bench.result(run_id)
    assert CHECKPOINT < result["incidents"][0]["round"] < 2 * CHECKPOINT
    assert_same_results(result, undisturbed)


@pytest.mark.slow
def test_after_a_kill_the_cpu_replays_the_powers_of_a_rule_without_asking_it(bench, monkeypatch):
    asked = []

    def rule(problem, schedule, terms):
        asked.append(problem.round)
        return terms.limit_mw * np.random.default_rng(problem.round).random(len(terms.signal))

    monkeypatch.setenv("CFEMU_TOKEN", bench.token)
    scenario = CONTROLLED.replace({"power.uplink": rule})
    with cfemu.Emulator(scenario, cpu=bench.url) as network:
        for index in range(ROUNDS):
            if index == FAULT_ROUND:
                with bench.killed("cpu"):
                    pass
            network.step()
        result = network.result(links=True)
    assert asked == list(range(ROUNDS))
    assert_same_results(result, cfemu.run(scenario, mode="inprocess", links=True))
