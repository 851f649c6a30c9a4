"""A run that loses a service in mid-round ends with the results of an undisturbed one."""

from collections.abc import Iterator

import pytest

from cfemu.deployment.client import Json
from cfemu.testing.bench import Bench, Role
from tests.faults.gate import Gate, gated_host
from tests.faults.scenarios import STATEFUL, assert_undisturbed

# The fault comes three rounds after a checkpoint, so state is restored and rounds are played again.
CHECKPOINT_EVERY, FAULT_ROUND = 4, 11


@pytest.fixture(scope="module")
def bench() -> Iterator[Bench]:
    with Bench(ap_hosts=2, ue_hosts=1, checkpoint_every=CHECKPOINT_EVERY) as bench:
        yield bench


@pytest.fixture(scope="module")
def gate(bench: Bench) -> Iterator[Gate]:
    with gated_host(bench) as gate:
        yield gate


def assert_recovered(result: Json, *urls: str) -> None:
    assert (result["status"], result["rounds_done"]) == ("complete", STATEFUL.rounds)
    assert set(urls) <= {incident["url"] for incident in result["incidents"]}
    assert_undisturbed(result)


@pytest.mark.parametrize("role", ["ap", "ue"])
@pytest.mark.parametrize("fault", ["killed", "frozen"])
def test_a_lost_host_changes_no_result_and_rejoins(bench: Bench, gate: Gate, fault: str, role: Role) -> None:
    run_id = gate.start(bench, STATEFUL, FAULT_ROUND)
    with getattr(bench, fault)(role) as url:
        gate.open()
        result = bench.result(run_id)
    assert_recovered(result, url)
    assert result[f"{role}_hosts"] == 1
    assert max(incident["round"] for incident in result["incidents"]) >= FAULT_ROUND
    assert url in [node["url"] for node in bench.cpu.nodes()]


def test_two_hosts_lost_before_the_first_checkpoint(bench: Bench, gate: Gate) -> None:
    run_id = gate.start(bench, STATEFUL, CHECKPOINT_EVERY - 2)
    with bench.killed("ap", 1) as ap_url, bench.frozen("ue"):
        gate.open()
        assert_recovered(bench.result(run_id), ap_url)


def test_independent_drops_go_on_with_a_host_that_restarted_at_the_same_url(bench: Bench, gate: Gate) -> None:
    run_id = gate.start(bench, STATEFUL.replace({"mobility": None, "scheduler.update_every": 1}), FAULT_ROUND)
    with bench.killed("ap") as url:
        pass
    gate.open()
    assert_recovered(bench.result(run_id), url)


def test_accepted_runs_go_on_after_the_cpu_is_killed(bench: Bench, gate: Gate) -> None:
    earlier = bench.run(STATEFUL.replace({"rounds": 2}))
    playing = gate.start(bench, STATEFUL, FAULT_ROUND)
    just_accepted = bench.start(STATEFUL.replace({"seed": 8}))
    with bench.killed("cpu"):
        gate.open()
    for run_id in (playing, just_accepted):
        result = bench.result(run_id)
        assert_recovered(result)
        assert "cpu" in [incident["host"] for incident in result["incidents"]]
    assert bench.result(earlier["id"]) == earlier
