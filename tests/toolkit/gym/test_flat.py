"""The flat form, held to the form with dicts and matrices step for step, and the argument `render_mode`."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import cfemu
from cfemu.gym import AssociationEnv, PowerEnv

ASSOCIATION, POWER = "cfemu/Association-v0", "cfemu/Power-v0"
LOSSY = {"rounds": 4, "mobility": {"speed_mps": 20}, "control": {"loss": 0.3}}
LINKS = LOSSY | {"network": {"aps": 4, "ues": 6, "area_m": 30}, "radio": {"subcarriers": 64}}
RATES = LOSSY | {
    "preset": "book",
    "network": {"aps": 6, "ues": 4, "area_m": 200},
    "radio": {"correlation": "none"},
    "scheduler": {"pilots": 2},
    "spectral_efficiency": {"processing": "mr"},
}
CASES = {
    "association": (ASSOCIATION, {"scenario": LINKS}),
    "power": (POWER, {"scenario": RATES}),
    "terms": (POWER, {"scenario": RATES, "terms": True}),
}
each_case = pytest.mark.parametrize(("name", "arguments"), CASES.values(), ids=CASES)


def as_the_page_says(observation):
    values = []
    for key in sorted(observation):
        low, high = (-200, 100) if "_db" in key else (0, 64) if key in ("width", "capacity") else (0, 1)
        values += [2 * (float(value) - low) / (high - low) - 1 for value in observation[key].flat]
    return np.array(values, dtype=np.float32)


@each_case
def test_both_forms_play_the_same_episodes(name, arguments):
    flat, shaped = gymnasium.make(name, flat=True, **arguments), gymnasium.make(name, **arguments)
    flat.action_space.seed(0)
    rewards = set()
    for seed in (3, None):
        answers = [(flat.reset(seed=seed), shaped.reset(seed=seed))]
        for _ in range(4):
            action = flat.action_space.sample()
            same = action.reshape(6, 4) if name == ASSOCIATION else (action.astype(float) + 1) / 2
            answers.append((flat.step(action), shaped.step(same)))
            rewards.add(answers[-1][0][1])
        for (vector, *rest), (parts, *expected) in answers:
            assert vector in flat.observation_space
            np.testing.assert_array_equal(vector, as_the_page_says(parts), strict=True)
            assert data_equivalence(rest, expected, exact=True)
    assert len(rewards) > 2


@each_case
def test_the_spaces_are_those_that_learners_take(name, arguments):
    env = gymnasium.make(name, flat=True, **arguments)
    check_env(env.unwrapped)
    assert env.observation_space == gymnasium.spaces.Box(-1, 1, (len(env.reset()[0]),), np.float32)
    if name == ASSOCIATION:
        # Stable-Baselines3 refuses a tuple here, even one of a single axis.
        assert env.action_space.n == 24
    else:
        assert env.action_space == gymnasium.spaces.Box(-1, 1, (4,), np.float32)


def test_the_schemes_action_is_flat_too():
    flat, shaped = AssociationEnv(LINKS, flat=True), AssociationEnv(LINKS)
    for env in (flat, shaped):
        env.reset(seed=1)
    assert flat.scheme_action() in flat.action_space
    assert shaped.scheme_action().any()
    np.testing.assert_array_equal(flat.step(flat.scheme_action())[-1]["served"], shaped.scheme_action())


@pytest.mark.parametrize("rule", ["full", "fractional", "max-min"])
def test_a_rules_action_is_flat_too_also_between_updates(rule):
    scenario = cfemu.Scenario.load(RATES, {"scheduler.update_every": 2})
    flat, shaped = PowerEnv(scenario, flat=True), PowerEnv(scenario)
    for env in (flat, shaped):
        env.reset(seed=1)
    for _ in range(4):
        assert flat.rule_action(rule) in flat.action_space
        asked, expected = (env.step(env.rule_action(rule))[-1]["asked"] for env in (flat, shaped))
        # Each form rounds to float32, which moves a share by at most 2⁻²⁵.
        np.testing.assert_allclose(asked, expected, rtol=0, atol=2**-24)


def test_a_flat_power_is_clipped_only_beyond_its_own_bounds(caplog):
    env = PowerEnv(RATES, flat=True)
    env.reset(seed=0)
    assert env.step([-1, -0.5, 0, 1])[-1]["asked"].tolist() == [0, 0.25, 0.5, 1]
    assert not caplog.messages
    assert env.step([-3, -0.5, 0, 2])[-1]["asked"].tolist() == [0, 0.25, 0.5, 1]
    (message,) = caplog.messages
    assert "clipped to −1 … 1" in message


@pytest.mark.parametrize(
    ("case", "action", "complaint"),
    [
        ("association", np.ones((4, 6)), r"\(UEs·APs,\) = \(24,\), not \(4, 6\)"),
        ("association", np.full(24, -1), "only 0 and 1, not -1"),
        ("association", "all", "must be a vector of 0 and 1"),
        ("power", [0, np.nan, 0, 0], "UE 1 .* from −1 to 1"),
    ],
)
def test_a_bad_action_is_refused_in_the_terms_of_the_flat_form(case, action, complaint):
    name, arguments = CASES[case]
    env = gymnasium.make(name, flat=True, **arguments).unwrapped
    env.reset(seed=0)
    with pytest.raises(cfemu.InputError, match=complaint):
        env.step(action)


@each_case
def test_the_render_mode_none_is_taken_without_a_word(name, arguments):
    env = gymnasium.make(name, render_mode=None, **arguments)
    env.reset(seed=0)
    assert env.render() is None
    vector = gymnasium.make_vec(name, 2, render_mode=None, flat=True, **arguments)
    vector.reset(seed=0)
    assert vector.step(vector.action_space.sample())[0] in vector.observation_space
    assert vector.render() == (None, None)
    vector.close()


@pytest.mark.parametrize(("name", "kind"), [(ASSOCIATION, AssociationEnv), (POWER, PowerEnv)])
@pytest.mark.parametrize("mode", ["rgb_array", "human"])
def test_another_render_mode_gives_a_warning_and_an_environment_that_works(name, kind, mode):
    with pytest.warns(UserWarning, match=f"render_mode='{mode}' has no effect"):
        assert kind(RATES, render_mode=mode).render_mode is None
    with pytest.warns(UserWarning, match=f"render_mode='{mode}'"):
        env = gymnasium.make(name, scenario=RATES, render_mode=mode)
    env.reset(seed=0)
    assert env.render() is None
