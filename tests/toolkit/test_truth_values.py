"""true and false are no numbers, wherever a number is wanted."""

import json

import httpx
import numpy as np
import pytest

import cfemu
from cfemu.testing.waiting import PATIENCE_S
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.names import STORED
from cfemu_shared.scenario.saved import shown_scenario

TINY = {"network": {"rx_power_dbm": [[-50, -50], [-50, -50]]}, "rounds": 2}


@pytest.mark.parametrize("truth", [True, np.False_])
@pytest.mark.parametrize(
    ("key", "value_with", "place"),
    [
        ("network.ap_positions", lambda truth: [[1, 2], [3, truth]], "[1][1]"),
        ("network.ue_positions", lambda truth: [(truth, 2)], "[0][0]"),
        ("network.ue_positions", lambda truth: [np.array([1, 2]), np.array([truth, truth])], "[1][0]"),
        ("network.ue_positions", lambda truth: {"data": [[1, truth]]}, "[0][1]"),
        ("network.rx_power_dbm", lambda truth: [[None, truth]], "[0][1]"),
        ("network.path_loss_db", lambda truth: [[80, truth]], "[0][1]"),
        ("network.taps", lambda truth: [[truth]], "[0][0]"),
        ("network.paths", lambda truth: [[[], [[0, truth, 1]]]], "[0][1][0][1]"),
        ("mobility.trace", lambda truth: [[0, truth, 1, 1]], "[0][1]"),
        ("radio.timing_error_samples", lambda truth: [0, truth], "[1]"),
        ("control.per_ap", lambda truth: [{"ap": truth}], "[0].ap"),
        ("events", lambda truth: [{"round": 0, "ue": truth, "state": "down"}], "[0].ue"),
        ("events", lambda truth: [{"round": 0, "ue": 0, "position_m": [truth, 1]}], "[0].position_m[0]"),
        (
            "events",
            lambda truth: [{"round": 0, "set": {"radio.carrier_offset_hz": [truth] * 100}}],
            "[0].set.radio.carrier_offset_hz[0]",
        ),
    ],
)
def test_a_scenario_names_the_place(key, value_with, place, truth):
    with pytest.raises(cfemu.InputError) as refusal:
        cfemu.Scenario.load("paper", {key: value_with(truth)})
    assert refusal.value.problems == [{"key": key + place, "message": "must not be true or false"}]


def test_the_options_of_a_scheme_keep_theirs():
    options = {"mask": [[True, False]], "on": True}
    assert json.dumps(cfemu.Scenario(scheduler={"options": options}).scheduler.options) == json.dumps(options)


@pytest.mark.parametrize("option", ["drops", "repeats"])
def test_the_counts_of_a_sweep(option):
    with pytest.raises(cfemu.InputError, match=f"{option}: must not be true or false"):
        cfemu.sweep(TINY, {"seed": [1, 2]}, **{option: True})


@pytest.mark.parametrize("option", ["index", "skip_rows", "offset_db", "no_link"])
def test_the_options_of_a_file(option):
    with pytest.raises(cfemu.InputError, match=f"{option}: must not be true or false"):
        cfemu.Scenario(network={"rx_power_dbm": {"file": "power.csv", option: True}})


def test_a_saved_event_that_has_one_still_opens_and_runs_again():
    def saved_with(entries):
        return TINY | {"events": [{"round": 1, "set": {"radio.timing_error_samples": entries}}]}

    saved, meant = saved_with([True, False]), cfemu.Scenario(**saved_with([1, 0]))
    opened = [
        Scenario.model_validate_json(json.dumps(saved), context=STORED),
        shown_scenario(saved)[0],
        cfemu.Scenario.load({"schema": 1, "scenario": saved}),
    ]
    assert {each.model_dump_json() for each in opened} == {meant.model_dump_json()}


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        (cfemu.Schedule([0], [True], [0]), "true or false in `ue`"),
        (cfemu.Schedule(np.array([True]), [0], [0]), "true or false in `ap`"),
        (cfemu.Schedule([0, 1], [0, 0], [0, True]), "true or false in `offset`"),
        (cfemu.Schedule([0], [0], [0], True), "true or false in `operations`"),
        (cfemu.Schedule([0], [0], [0], -1), "gave -1.0 operations"),
    ],
)
def test_a_schedule_in_python(schedule, message):
    with cfemu.Emulator(TINY, mode="inprocess") as network:
        with pytest.raises(cfemu.InputError, match=message):
            network.step(schedule)
        assert network.step(cfemu.Schedule([0], [1], [0], 0)).metrics["operations"] == 0


def test_a_step_and_a_live_change_over_http(bench):
    run_id, sound = bench.start({"network": {"aps": 2, "ues": 2}}, paused=True), {"ap": [0], "ue": [1], "offset": [0]}
    for route, body, message in [
        ("step", {"schedule": sound | {"ue": [True]}}, "schedule.ue: must not be true or false"),
        ("step", {"schedule": sound | {"operations": True}}, "schedule.operations: must not be true or false"),
        ("step", {"schedule": sound | {"operations": -1}}, "gave -1.0 operations"),
        ("step", {"round": False}, "round: must not be true or false"),
        ("events", {"ue": 0, "position_m": [True, 2]}, "position_m[0]: must not be true or false"),
        ("events", {"set": {"radio.carrier_offset_hz": [0, True]}}, "carrier_offset_hz[1]: must not be true or false"),
    ]:
        answer = httpx.post(f"{bench.url}/v1/runs/{run_id}/{route}", json=body, trust_env=False, timeout=PATIENCE_S)
        assert answer.status_code == 422
        assert message in answer.json()["error"]
    assert bench.cpu.head(run_id)["rounds_done"] == 0
