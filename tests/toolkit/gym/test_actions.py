"""Which of the links that an action asks for are served."""

import numpy as np
import pytest

import cfemu
from cfemu.gym import AssociationEnv
from tests.support import local, one_ap

CROWDED = {"aps": 5, "ues": 24, "area_m": 50}


def served_at_one_ap(asked, **sections):
    env = AssociationEnv(sections)
    env.reset(seed=0)
    *_, info = env.step(np.array(asked)[:, None])
    assert info["asked"][:, 0].tolist() == asked
    return info["served"][:, 0].tolist()


def test_an_ap_takes_the_strongest_first_and_goes_on_past_one_that_does_not_fit():
    network = one_ap(taps=[4, 30, 30, 10, 1], power_dbm=[-50, -30, -35, -40, -55])
    assert served_at_one_ap([1, 1, 1, 1, 1], network=network) == [1, 1, 1, 0, 0]
    assert served_at_one_ap([1, 0, 1, 1, 1], network=network) == [1, 0, 1, 1, 1]
    assert served_at_one_ap([1, 1, 1, 1, 1], network=network, scheduler={"guard_taps": 1}) == [0, 1, 1, 0, 1]


def test_of_equally_strong_ues_the_lower_index_comes_first():
    assert served_at_one_ap([0, 1, 1, 1], network=one_ap(taps=[32] * 4)) == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("scheme", "expected"), [("aps", [0, 0, 0, 1, 1]), ("ci", [0, 0, 0, 1, 1]), ("master-ap", [0, 0, 1, 1, 1])]
)
def test_no_link_and_a_channel_beyond_n_are_never_served_and_only_a_pool_ignores_the_mask(scheme, expected):
    network = one_ap(taps=[0, 65, 3, 3, 3], power_dbm=[-30, -30, -60.5, -60, -40])
    assert served_at_one_ap([1] * 5, network=network, scheduler={"scheme": scheme}) == expected


def plainly_admitted(asked, problem, width_of, capacity, threshold_dbm):
    served = np.zeros_like(asked)
    for ap in range(asked.shape[1]):
        used = 0
        for _, ue in sorted((-problem.rx_power_dbm[ue, ap], ue) for ue in np.flatnonzero(asked[:, ap])):
            taps = int(problem.taps(np.array([ue]), np.array([ap]))[0])
            is_usable = problem.rx_power_dbm[ue, ap] >= threshold_dbm and taps <= 64
            if is_usable and used + width_of(taps) <= capacity:
                served[ue, ap] = 1
                used += width_of(taps)
    return served


@pytest.mark.parametrize(
    ("scheduler", "width_of", "capacity", "threshold_dbm"),
    [
        ({}, lambda taps: taps, 64, -60),
        ({"guard_taps": 3, "placement": "sticky", "symbol_reuse": "colouring"}, lambda taps: taps + 3, 64, -60),
        ({"guard_taps": 55}, lambda taps: taps + 55, 64, -60),
        ({"scheme": "ci"}, lambda taps: 1, 4, -60),
        ({"scheme": "pool", "pilots": 3}, lambda taps: 0, 0, -400),
    ],
)
def test_any_action_is_played_by_the_rule_and_the_observation_foretells_it(
    scheduler, width_of, capacity, threshold_dbm
):
    rng = np.random.default_rng(0)
    taps = rng.choice([0, 2, 5, 9, 10, 16, 30, 70], size=(24, 5))
    sections = {"network": CROWDED | {"taps": taps}, "radio": {"tap_error_std": 1}, "mobility": {"speed_mps": 30}}
    env = AssociationEnv({"rounds": 6, "scheduler": scheduler, **sections})
    seen, _ = env.reset(seed=1)
    for density in (1, 0.5, 0, 0.2, 0.8, 0.1):
        asked = (rng.random((24, 5)) < density).astype(np.int8)
        expected = plainly_admitted(asked, env.emulator.observe(), width_of, capacity, threshold_dbm)
        fits = (asked * seen["width"]).sum(axis=0) <= seen["capacity"]
        assert np.array_equal((asked & seen["allowed"] == expected).all(axis=0), fits)
        seen, *_, info = env.step(asked)
        assert np.array_equal(info["served"], expected)
        assert np.array_equal(seen["previous"], expected)
        assert seen in env.observation_space
        assert info["metrics"]["links"] == expected.sum()


@pytest.mark.parametrize(
    "scheduler",
    [
        {},
        {"guard_taps": 2, "placement": "sticky", "update_every": 2},
        {"scheme": "ci", "symbol_reuse": "colouring"},
        {"scheme": "master-ap", "pilots": 4, "pilot_assignment": "random"},
        {"scheme": "pool", "pilots": 4, "pilot_assignment": "random", "association": "strongest"},
        {"scheme": "pool", "pilots": 4, "pilot_assignment": "greedy", "association": "knapsack"},
    ],
)
def test_the_association_of_a_built_in_scheme_gives_its_run(scheduler):
    sections = {"rounds": 4, "network": CROWDED, "scheduler": scheduler}
    sections |= {"mobility": {"speed_mps": 30}, "control": {"loss": 0.2}}
    env = AssociationEnv(sections)
    env.reset(seed=7)
    reference = local(seed=7, **sections)["rounds"]
    for entry in reference:
        action = np.zeros((24, 5))
        for link in entry["links"]:
            action[link["ue"], link["ap"]] = 1
        assert np.array_equal(env.scheme_action(), action)
        assert env.step(action)[1] == entry["metrics"]["working_connectivity_avg"] > 0
    for ours, theirs in zip(env.emulator.result(links=True)["rounds"], reference, strict=True):
        assert ours["links"] == theirs["links"]
        assert ours["metrics"] | {"operations": None} == theirs["metrics"] | {"operations": None}


def test_the_scheme_may_be_a_function_or_the_mere_name_of_one():
    def third_ue(problem):
        return cfemu.Schedule(ap=[0], ue=[2], offset=[1])

    network = one_ap(taps=[3] * 6)
    env = AssociationEnv({"network": network, "scheduler": {"scheme": cfemu.Scheme(third_ue, "comb")}})
    assert env.reset(seed=0)[0]["capacity"] == 4
    assert env.scheme_action()[:, 0].tolist() == [0, 0, 1, 0, 0, 0]

    env = AssociationEnv({"network": network, "scheduler": {"scheme": "agent:mine"}})
    env.reset(seed=0)
    with pytest.raises(cfemu.InputError, match="is a function"):
        env.scheme_action()
    assert env.step(np.ones((6, 1)))[1] == 1


@pytest.mark.parametrize(
    ("action", "complaint"),
    [
        (np.ones((1, 2)), r"shape \(UEs, APs\) = \(2, 1\), not \(1, 2\)"),
        ([[1], [0.5]], "only 0 and 1, not 0.5"),
        ([[1], [np.nan]], "only 0 and 1, not nan"),
        ([[1], [1, 0]], "this list is not"),
        ({"ue": 1}, "this dict is not"),
    ],
)
def test_a_bad_action_is_refused_and_the_round_can_be_tried_again(action, complaint):
    env = AssociationEnv({"network": one_ap(taps=[3, 3])})
    env.reset(seed=0)
    with pytest.raises(cfemu.InputError, match=complaint):
        env.step(action)
    assert env.step([[True], [False]])[4]["round"] == 0
