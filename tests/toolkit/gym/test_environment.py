"""Episodes, observations, rewards and warnings."""

import subprocess
import sys

import gymnasium
import numpy as np
import psutil
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import cfemu
from cfemu.gym import AssociationEnv
from tests.manual.test_pages import blocks
from tests.support import one_ap

ID = "cfemu/Association-v0"
SMALL = {"rounds": 3, "network": {"aps": 4, "ues": 6, "area_m": 30}}
LOSSY = SMALL | {"mobility": {"speed_mps": 20}, "control": {"loss": 0.3}}
ALL = np.ones((6, 4), dtype=np.int8)


def episode(env, seed=None):
    """All that `reset` and the steps give."""
    return [env.reset(seed=seed), *(env.step(ALL) for _ in range(3))]


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120, check=False)


@pytest.mark.parametrize(
    "scenario",
    [None, LOSSY, SMALL | {"scheduler": {"scheme": "ci"}}, {"rounds": 2, "network": one_ap(taps=[0])}],
    ids=["default", "lossy", "combs", "no link"],
)
def test_it_passes_check_env(scenario):
    with gymnasium.make(ID, scenario=scenario) as env:
        check_env(env.unwrapped)


def test_powers_are_bounded_and_no_link_has_a_value_of_its_own():
    env = AssociationEnv({"network": {"rx_power_dbm": [[-47.5, np.nan], [-250, -61]], "taps": [[5, 5], [5, 5]]}})
    seen, _ = env.reset(seed=0)
    assert seen["rx_power_dbm"].dtype == np.float32
    assert seen["rx_power_dbm"].tolist() == [[-47.5, -200], [-199, -61]]
    assert seen["allowed"].tolist() == [[1, 0], [0, 0]]
    assert seen["width"].tolist() == [[5, 0], [0, 0]]
    assert seen in env.observation_space


@pytest.mark.parametrize("scenario", [SMALL, LOSSY], ids=["drops", "moving"])
def test_an_episode_is_truncated_with_the_observation_that_a_longer_one_has_there(scenario):
    env = AssociationEnv(scenario)
    _, *steps = episode(env, seed=4)
    assert [step[2:4] for step in steps] == [(False, False), (False, False), (False, True)]
    _, *longer = episode(AssociationEnv(scenario | {"rounds": 9}), seed=4)
    assert data_equivalence(steps[-1][0], longer[-1][0], exact=True)
    assert not np.array_equal(steps[-1][0]["rx_power_dbm"], steps[-2][0]["rx_power_dbm"])
    with pytest.raises(cfemu.InputError, match="the episode is over"):
        env.step(ALL)
    assert env.emulator.result()["rounds_done"] == 3


def test_a_seed_repeats_a_series_of_episodes_that_all_differ():
    env = AssociationEnv(LOSSY)
    first, again = ([episode(env, seed=5), episode(env), episode(env)] for _ in range(2))
    assert data_equivalence(first, again, exact=True)
    starts = [each[0] for each in first]
    assert len({seen["rx_power_dbm"].tobytes() for seen, _ in starts}) == 3
    assert data_equivalence(episode(env, seed=starts[2][1]["seed"]), first[2], exact=True)


def test_environments_without_a_seed_differ():
    assert AssociationEnv(SMALL).reset()[1]["seed"] != AssociationEnv(SMALL).reset()[1]["seed"]


def test_control_loss_takes_its_share_of_the_reward():
    env = AssociationEnv({"rounds": 10, "control": {"loss": 0.3}})
    env.reset(seed=0)
    served = working = 0
    for _ in range(10):
        _, reward, *_, info = env.step(np.ones((100, 75)))
        assert reward == info["working"].sum() / 100
        assert (info["working"] <= info["served"]).all()
        served += info["served"].sum()
        working += info["working"].sum()
    assert working / served == pytest.approx(0.7, abs=3 * np.sqrt(0.3 * 0.7 / served))


@pytest.mark.parametrize(("delay_ms", "rewards"), [(1, [1, 1, 1]), (50, [0, 1, 1]), (150, [0, 0, 1])])
def test_control_delay_holds_back_the_reward(delay_ms, rewards):
    still = {"network": one_ap(taps=[3, 3]), "mobility": {"speed_mps": 0}}
    env = AssociationEnv({"rounds": 3, "control": {"delay_ms": delay_ms}, **still})
    env.reset(seed=0)
    assert [env.step([[1], [1]])[1] for _ in range(3)] == rewards


def test_the_reward_may_be_any_metric_or_a_function():
    rated = SMALL | {"radio": {"powers": "absolute"}, "spectral_efficiency": {}}
    by_name = episode(AssociationEnv(rated, reward="se_uplink_avg"), seed=1)[1]
    by_function = episode(AssociationEnv(rated, reward=lambda step: step.ues["se_uplink"].sum()), seed=1)[1]
    assert by_function[1] == pytest.approx(6 * by_name[1])
    assert by_name[1] > 0


def test_a_null_metric_gives_0_and_one_warning(caplog):
    env = AssociationEnv(SMALL, reward="jain")
    env.reset(seed=0)
    for _ in range(2):
        _, reward, *_, info = env.step(0 * ALL)
        assert reward == 0
        assert "jain" not in info["metrics"]
    (message,) = caplog.messages
    assert "jain was null" in message


@pytest.mark.parametrize("value", [None, np.nan, np.inf, "much"])
def test_a_reward_function_must_give_a_finite_number(value):
    with pytest.raises(cfemu.InputError, match="in round 0, where a finite number is needed"):
        episode(AssociationEnv(SMALL, reward=lambda step: value))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"reward": "working_link"}, "Did you mean 'working_links'"),
        ({"reward": "xyz"}, "There are: links, "),
        ({"reward": "se_uplink_avg"}, r"needs a \[spectral_efficiency\] section"),
        ({"reward": "throughput_mbps"}, r"needs a \[data\] section"),
        ({"reward": "se_uplink_p5_pooled", "scenario": "book"}, "Did you mean 'se_uplink_p5'"),
        ({"reward": 3}, "not int"),
        ({"mode": "threads"}, "mode: must be"),
        ({"scenario": {"rounds": 1_000_000}}, "must leave room for one more"),
    ],
)
def test_bad_arguments_are_refused_before_any_episode(arguments, complaint):
    with pytest.raises(cfemu.InputError, match=complaint):
        gymnasium.make(ID, **arguments)


def test_calls_out_of_turn_and_options_are_refused():
    env = AssociationEnv(SMALL)
    with pytest.raises(cfemu.InputError, match="no episode yet"):
        env.step(ALL)
    with pytest.raises(cfemu.InputError, match="takes none"):
        env.reset(options={"rounds": 2})
    env.reset()
    env.close()
    with pytest.raises(cfemu.InputError, match="closed"):
        env.step(ALL)


def test_an_action_between_updates_has_no_effect_and_the_user_is_told_once(caplog):
    env = AssociationEnv(LOSSY | {"scheduler": {"update_every": 2}})
    for seed in (0, 1):
        seen, _ = env.reset(seed=seed)
        told = []
        for action in (ALL, 0 * ALL, 0 * ALL):
            foretold = seen["updates"].item()
            seen, *_, info = env.step(action)
            told.append((foretold, info["applied"], info["served"].any()))
        assert told == [(1, True, True), (0, False, True), (1, True, False)]
    assert caplog.messages == ["warning: an action has no effect between two updates: scheduler.update_every is 2"]


def test_warnings_are_of_the_users_scenario_and_come_once(caplog):
    doubtful = SMALL | {"seed": 9, "events": [{"round": 5, "ap": 0, "state": "down"}]}
    env = AssociationEnv(doubtful)
    for _ in range(3):
        episode(env)
    late_event = "warning: events has no effect from round 5 on, as the last round is 2"
    assert caplog.messages == [late_event, "warning: seed has no effect on episodes: to play it, call reset(seed=9)"]
    cfemu.run(doubtful, mode="inprocess")
    assert caplog.messages[2:] == [late_event]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "vector_kwargs"), [("sync", {}), ("async", {}), ("async", {"context": "spawn"})], ids=str
)
def test_a_vector_gives_what_its_environments_give_alone(mode, vector_kwargs):
    arguments = {"scenario": cfemu.Scenario(**LOSSY), "reward": lambda step: step.metrics["working_links"]}
    vector = gymnasium.make_vec(ID, 2, mode, vector_kwargs, **arguments)
    # The second environment serves nobody, so it lacks some metrics of the first.
    actions = np.stack([ALL, 0 * ALL])
    try:
        vector.reset(seed=10)
        baselines = vector.call("scheme_action")
        steps = [vector.step(actions) for _ in range(4)]
    finally:
        vector.close()
    for index, action in enumerate(actions):
        alone = AssociationEnv(**arguments)
        alone.reset(seed=10 + index)
        assert np.array_equal(baselines[index], alone.scheme_action())
        for seen, rewards, _, truncations, infos in steps[:3]:
            own_seen, reward, _, truncated, info = alone.step(action)
            assert np.array_equal(seen["rx_power_dbm"][index], own_seen["rx_power_dbm"])
            assert (rewards[index], truncations[index]) == (reward, truncated)
            assert np.array_equal(infos["working"][index], info["working"])
            assert infos["metrics"]["_mse"][index] == ("mse" in info["metrics"])
        assert np.array_equal(steps[3][0]["rx_power_dbm"][index], alone.reset()[0]["rx_power_dbm"])


def test_a_deployment_gives_the_same_episodes_and_keeps_no_run_waiting(deployment, monkeypatch, caplog):
    monkeypatch.setenv("CFEMU_TOKEN", deployment.token)
    scenario = LOSSY | {"scheduler": {"pilots": 3}}
    with AssociationEnv(scenario, cpu=deployment.url) as env:
        episodes = [episode(env, seed=2), episode(env)]
        assert env.emulator.result()["rounds"][0]["wire"]["requests"] > 0
    assert len(caplog.messages) == 1
    local = AssociationEnv(scenario)
    assert data_equivalence(episodes, [episode(local, seed=2), episode(local)])
    with deployment.client() as cpu:
        assert [run["status"] for run in cpu.runs(0, 2)["runs"]] == ["cancelled"] * 2


@pytest.mark.slow
def test_own_services_give_the_same_episode_and_leave_no_process():
    def started():
        return set(psutil.Process().children(recursive=True)) - before

    before = set(psutil.Process().children(recursive=True))
    with AssociationEnv(LOSSY, mode="processes", ap_hosts=1) as env:
        env.reset()
        assert data_equivalence(episode(env, seed=2), episode(AssociationEnv(LOSSY), seed=2))
        # The three services, and a worker of their CPU.
        assert len(started()) >= 4
    assert not started()


@pytest.mark.slow
def test_only_cfemu_gym_needs_gymnasium_and_it_names_the_extra():
    without = "import sys; sys.modules['gymnasium'] = None"
    done = python(f"{without}; from cfemu import *; print('imported'); import cfemu.gym")
    assert done.stdout == "imported\n"
    assert "pip install 'cfemu[gym]'" in done.stderr.splitlines()[-1]


def test_the_page_runs(capsys):
    exec("\n".join(blocks("docs/gymnasium.md", "python")), {})
    assert capsys.readouterr().out == "".join(blocks("docs/gymnasium.md", "text"))
