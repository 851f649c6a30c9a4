"""A run in which no link passes the mask says so, and suggests a threshold that works."""

import re

import pytest

import cfemu

# The strongest links of the UEs are −70.5, −71.5, … −109.5 dBm, and one UE has none.
WEAK = {"network": {"rx_power_dbm": [[-70.5 - ue, -130] for ue in range(40)] + [[None, None]]}, "rounds": 2}
TEXT = (
    "no link passes the mask in round 0: the strongest has -70.5 dBm, and the threshold is -60 dBm. "
    "With scheduler.threshold_dbm = -109, 39 of 41 UEs have a link that does"
)


def test_it_is_logged_once_and_kept_in_the_result(run, caplog):
    assert run(**WEAK)["warnings"] == [TEXT]
    assert caplog.messages == [f"warning: {TEXT}"]


def test_the_suggested_threshold_gives_what_it_promises():
    key, value = re.search(r"With (\S+) = (-\d+)", TEXT).groups()
    with cfemu.Emulator(cfemu.Scenario.load(WEAK, {key: int(value)}), mode="inprocess") as network:
        assert len(set(network.observe().candidates.ue)) == 39
        network.step()
        assert network.result()["warnings"] == []


def test_a_stepped_run_on_services_says_it_too(deployment, monkeypatch, caplog):
    monkeypatch.setenv("CFEMU_TOKEN", deployment.token)
    with cfemu.Emulator(WEAK, cpu=deployment.url) as network:
        network.step()
        assert caplog.messages == [f"warning: {TEXT}"]


@pytest.mark.parametrize(("thresholds_dbm", "messages"), [([-60, -65], [f"warning: {TEXT}"]), ([-60, -80], [])])
def test_a_sweep_says_it_only_if_no_point_has_a_link(caplog, thresholds_dbm, messages):
    cfemu.sweep(WEAK, {"scheduler.threshold_dbm": thresholds_dbm}, drops=1, workers=1, radio=False)
    assert caplog.messages == messages


def test_a_scheme_that_ignores_the_mask_is_not_warned_of_it():
    scenario = cfemu.Scenario.load(WEAK, {"scheduler.scheme": "master-ap", "radio.powers": "absolute"})
    assert cfemu.run(scenario, mode="inprocess")["warnings"] == []


def test_no_threshold_helps_where_there_is_no_link():
    (warning,) = cfemu.run({"network": {"rx_power_dbm": [[None]]}}, mode="inprocess")["warnings"]
    assert warning.endswith("no UE has a link to any AP")
