"""A result depends on the scenario alone."""

import asyncio

import pytest

import cfemu
from tests.support import assert_same_rounds, local, series


@pytest.mark.slow
@pytest.mark.parametrize(("ap_hosts", "ue_hosts"), [(1, 1), (5, 3)])
def test_any_number_of_hosts_gives_the_result_of_in_process(ap_hosts, ue_hosts):
    result = cfemu.run({"rounds": 3, "seed": 7}, ap_hosts=ap_hosts, ue_hosts=ue_hosts, links=True)
    assert_same_rounds(result, local(rounds=3, seed=7))
    for entry in result["rounds"]:
        assert entry["wire"]["requests"] == 2 * ap_hosts * (1 + ue_hosts)
        assert entry["wire"]["bytes"] > entry["metrics"]["links"] * 80 * 8


def test_the_scenario_in_a_result_gives_the_result_again(run):
    first = run(rounds=2, network={"rx_power_dbm": [[-50, None], [-55, -58]], "ue_names": ["a", "b"]})
    assert_same_rounds(run(**first["scenario"]), first)
    assert first["rounds"][0]["links"][0]["ue_name"] == "a"


def test_rounds_and_seeds_are_different_drops_and_the_summary_is_their_mean():
    one, two = local(rounds=3), local(rounds=3, seed=2)
    assert len({*series(one, "mse"), *series(two, "mse")}) == 6
    assert one["summary"]["mse"] == pytest.approx(sum(series(one, "mse")) / 3)
    assert one["summary"].keys() == one["rounds"][0]["metrics"].keys()


def test_it_runs_inside_an_event_loop(run):
    async def notebook_cell():
        return run(network={"aps": 3, "ues": 4})

    assert asyncio.run(notebook_cell())["status"] == "complete"


@pytest.mark.parametrize("scheme", ["aps", "ci", "master-ap"])
@pytest.mark.parametrize(
    "sections",
    [
        {"network": {"ues": 1}},
        {"network": {"aps": 1}},
        {"network": {"aps": 1, "ues": 1, "area_m": 1}},
        {"radio": {"subcarriers": 45, "cyclic_prefix": 7}},
        {"radio": {"subcarriers": 2, "cyclic_prefix": 1}},
    ],
    ids=str,
)
def test_edge_cases_give_a_result(run, scheme, sections):
    result = run(**sections, scheduler={"scheme": scheme})
    assert result["status"] == "complete"
    assert result["summary"]["links"] >= 1
    assert result["summary"]["mse"] > 0


@pytest.mark.parametrize("scheme", ["aps", "ci", "master-ap"])
@pytest.mark.parametrize("mobility", [None, {"speed_mps": 0}])
def test_no_candidate_at_all(run, scheme, mobility):
    result = run(
        rounds=2,
        network={"rx_power_dbm": [[None, None]] * 3},
        radio={"powers": "absolute", "power_control": 0.5},
        scheduler={"scheme": scheme, "placement": "sticky", "symbol_reuse": "colouring"},
        mobility=mobility,
        spectral_efficiency={},
    )
    expected = {"links": 0, "unserved_ues": 3, "jain": None, "mse": None, "control_bits": 0, "se_uplink_avg": 0}
    assert {name: result["summary"][name] for name in expected} == expected
