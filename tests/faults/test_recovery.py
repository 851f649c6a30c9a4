"""A run that loses a service in mid-round ends with the results of an undisturbed one."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import pytest

import cfemu
from cfemu.deployment.client import Json
from cfemu.testing.bench import Bench, Role
from cfemu.testing.results import assert_same_results
from cfemu.testing.waiting import PATIENCE_S
from tests.faults.gate import Gate, gated_host
from tests.faults.scenarios import STATEFUL, assert_undisturbed
from tests.rules import restless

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
@pytest.mark.parametrize("fault", ["killed", pytest.param("frozen", marks=pytest.mark.slow)])
def test_a_lost_host_changes_no_result_and_rejoins(bench: Bench, gate: Gate, fault: str, role: Role) -> None:
    run_id = gate.start(bench, STATEFUL, FAULT_ROUND)
    with getattr(bench, fault)(role) as url:
        gate.open()
        result = bench.result(run_id)
    assert_recovered(result, url)
    assert result[f"{role}_hosts"] == 1
    assert max(incident["round"] for incident in result["incidents"]) >= FAULT_ROUND
    assert url in [node["url"] for node in bench.cpu.nodes()]


@pytest.mark.slow
def test_two_hosts_lost_before_the_first_checkpoint(bench: Bench, gate: Gate) -> None:
    run_id = gate.start(bench, STATEFUL, CHECKPOINT_EVERY - 2)
    with bench.killed("ap", 1) as ap_url, bench.frozen("ue"):
        gate.open()
        assert_recovered(bench.result(run_id), ap_url)


@pytest.mark.slow
def test_independent_drops_go_on_with_a_host_that_restarted_at_the_same_url(bench: Bench, gate: Gate) -> None:
    run_id = gate.start(bench, STATEFUL.replace({"mobility": None, "scheduler.update_every": 1}), FAULT_ROUND)
    with bench.killed("ap") as url:
        pass
    gate.open()
    assert_recovered(bench.result(run_id), url)


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("role", ["cpu", "ap", "ue"])
def test_a_function_is_asked_once_for_each_round_whatever_is_killed(bench: Bench, role: Role) -> None:
    """The rounds since the checkpoint come from the stored schedules."""
    asked = []

    def rule(problem: cfemu.Problem) -> cfemu.Schedule:
        asked.append(problem.round)
        if problem.round == FAULT_ROUND - 1:
            with bench.killed(role):
                pass
        return restless(problem)

    result = cfemu.run(STATEFUL, scheme=rule, cpu=bench.url, links=True)
    assert asked == list(range(0, STATEFUL.rounds, 2))
    assert (result["status"], result["incidents"][0]["round"]) == ("complete", FAULT_ROUND - 1)
    assert_same_results(result, cfemu.run(STATEFUL, scheme=restless, mode="inprocess", links=True))


@pytest.mark.slow
@pytest.mark.parametrize("role", ["cpu", "ap"])
def test_a_step_outlasts_a_kill_in_the_middle_of_its_round(bench: Bench, gate: Gate, role: Role) -> None:
    with cfemu.Emulator(STATEFUL, scheme=restless, cpu=bench.url) as network, ThreadPoolExecutor(1) as pool:
        gate.close_at(FAULT_ROUND - 1)
        playing = pool.submit(lambda: [network.step() for _ in range(STATEFUL.rounds)])
        gate.wait_until_reached()
        with bench.killed(role):
            gate.open()
        steps = playing.result(PATIENCE_S)
        result = network.result(links=True)
    with cfemu.Emulator(STATEFUL, scheme=restless, mode="inprocess") as undisturbed:
        for step in steps:
            ue, ap = step.links.loc[0, ["ue", "ap"]]
            assert step.true_cir(ue, ap) == pytest.approx(undisturbed.step().true_cir(ue, ap))
        assert_same_results(result, undisturbed.result(links=True))
    assert result["incidents"]
