"""Episodes whose network changes on the way, or that have no end."""

import numpy as np
import pytest

import cfemu
from cfemu.gym import AssociationEnv
from tests.support import MODES, one_ap

STILL = {"network": one_ap(taps=[20, 20, 20], power_dbm=[-30, -40, -50]), "mobility": {"speed_mps": 0}}
ALL = np.ones((3, 1))


@pytest.fixture(params=MODES)
def place(request, monkeypatch):
    if request.param == "inprocess":
        return {}
    deployment = request.getfixturevalue("deployment")
    monkeypatch.setenv("CFEMU_TOKEN", deployment.token)
    return {"cpu": deployment.url}


def test_events_show_in_the_observation_and_act_on_the_rule(place):
    events = [
        {"round": 1, "set": {"scheduler.guard_taps": 2}},
        {"round": 2, "ue": 0, "state": "down"},
        {"round": 3, "ue": 0, "state": "up"},
    ]
    with AssociationEnv(STILL | {"rounds": 3, "events": events}, **place) as env:
        env.reset(seed=0)
        steps = [env.step(ALL) for _ in range(3)]
    assert [info["served"][:, 0].tolist() for *_, info in steps] == [[1, 1, 1], [1, 1, 0], [0, 1, 1]]
    assert [seen["width"][:, 0].tolist() for seen, *_ in steps] == [[22, 22, 22], [0, 22, 22], [22, 22, 22]]
    assert [seen["rx_power_dbm"][0, 0] for seen, *_ in steps] == [-30, -200, -30]


def test_a_change_after_the_observation_leaves_the_action_playable_and_ends_with_the_episode(place):
    with AssociationEnv(STILL | {"rounds": 3}, **place) as env:
        env.reset(seed=0)
        env.emulator.change({"ue": 1, "state": "down"})
        assert env.step(ALL)[4]["served"][:, 0].tolist() == [1, 0, 1]
        env.reset(seed=0)
        assert [env.step(ALL)[1] for _ in range(3)] == [1, 1, 1]


def test_a_function_stays_the_baseline_after_a_change(place):
    def first_candidate(problem):
        return cfemu.Schedule(ap=[0], ue=problem.candidates.ue[:1], offset=[0])

    with AssociationEnv(STILL | {"scheduler": {"scheme": first_candidate}}, **place) as env:
        env.reset(seed=0)
        env.emulator.change({"ue": 0, "state": "down"})
        env.emulator.change({"set": {"control.loss": 0.5}})
        assert env.scheme_action()[:, 0].tolist() == [0, 1, 0]


def test_an_endless_episode_goes_on_past_the_rounds_that_it_keeps():
    env = AssociationEnv(STILL | {"rounds": "endless", "keep_rounds": 2})
    env.reset(seed=0)
    assert [env.step(ALL)[1:4] for _ in range(5)] == [(1, False, False)] * 5
    assert [entry["round"] for entry in env.emulator.result()["rounds"]] == [3, 4]
