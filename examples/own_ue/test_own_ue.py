"""How a project tests its own UE host with cfemu's pytest plugin. Run it with `pytest examples/own_ue`."""

import sys
from pathlib import Path

import pytest

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.check import check
from cfemu.testing.results import assert_same_results

COMMAND = (sys.executable, Path(__file__).with_name("own_ue.py"))


@pytest.mark.cfemu(ue_hosts=0)
def test_it_keeps_the_protocol_and_gives_the_same_mse(cfemu_bench: Bench) -> None:
    url = cfemu_bench.join(COMMAND)
    findings = check("ue", url, cfemu_bench.token)
    assert [finding for finding in findings if finding.difference or finding.absent] == []
    assert_same_results(cfemu_bench.run("paper"), cfemu.run("paper", mode="inprocess", links=True))


@pytest.mark.cfemu(ue_hosts=1)
def test_it_takes_over_from_a_host_that_is_killed(cfemu_bench: Bench) -> None:
    scenario = cfemu.Scenario(rounds=40, network={"aps": 10, "ues": 20}, mobility={}, control={"loss": 0.2})
    cfemu_bench.join(COMMAND)
    run_id = cfemu_bench.start(scenario)
    cfemu_bench.wait(run_id, rounds=26)
    with cfemu_bench.killed("ue"):
        result = cfemu_bench.result(run_id)
    assert_same_results(result, cfemu.run(scenario, mode="inprocess", links=True))
