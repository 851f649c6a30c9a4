"""The environment whose action is the UEs' powers, and power rules beside an agent's association."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import cfemu
from cfemu.gym import AssociationEnv, PowerEnv
from cfemu_cpu.node.power.plan import UPLINK_OPTIMISERS
from cfemu_cpu.node.power.terms import Solution
from tests.support import one_ap, reference_case

ID = "cfemu/Power-v0"
SMALL = {
    "preset": "book",
    "rounds": 3,
    "network": {"aps": 6, "ues": 4, "area_m": 200},
    "radio": {"correlation": "none"},
    "scheduler": {"pilots": 2},
    "spectral_efficiency": {"processing": "mr"},
}
MOVING = {"mobility.speed_mps": 20}
LOSSY = MOVING | {"control.loss": 0.3, "power.bits": 4}
# The open-loop rule gives each UE a limit of its own.
OPEN_LOOP = {"radio.power_control": 0.5, "radio.power_target_dbm": -90}
DATA_ONLY = {"rounds": 2, "network": {"aps": 3, "ues": 4, "area_m": 20}, "radio": {"powers": "absolute"}, "data": {}}
SHARES = np.array([1, 0.5, 0.1, 0.01])


def small(changes=None):
    return cfemu.Scenario.load(SMALL, changes)


def episode(env, seed=None):
    """All that `reset` and the steps give."""
    return [env.reset(seed=seed), *(env.step(np.roll(SHARES, turn)) for turn in range(3))]


def rows(result, table, name):
    return np.array([row[name] for entry in result["rounds"] for row in entry[table]], dtype=float)


def by_signal(problem, schedule, terms, *, exponent=1):
    claim = (terms.signal * terms.limit_mw) ** -exponent
    return terms.limit_mw * claim / claim.max() * problem.rng.uniform(0.5, 1)


def a_tenth_for_each_link(problem, schedule, terms):
    power_mw = np.zeros(terms.shape)
    power_mw[schedule.ue, schedule.ap] = terms.limit_mw / 10
    return power_mw


def strongest_ap(problem):
    ue = np.arange(len(problem.rx_power_dbm))
    return cfemu.Schedule(ap=problem.rx_power_dbm.argmax(axis=1), ue=ue, offset=ue % 2)


@pytest.fixture(scope="module")
def book():
    """The network of the book's programs, and their powers and rates with MR."""
    case = reference_case("power-uplink")
    ue, ap = np.nonzero(case["D"])
    scheme = cfemu.Scheme(lambda problem: cfemu.Schedule(ap, ue, np.array(case["pilot"])[ue]), "pool")
    scenario = cfemu.Scenario(
        network={"rx_power_dbm": np.array(case["gain_over_noise_db"]) + 20 + case["noise_dbm"]},
        radio={
            "powers": "absolute",
            "noise_dbm": case["noise_dbm"],
            "antennas": 2,
            "subcarriers": 4,
            "cyclic_prefix": 1,
        },
        scheduler={"scheme": scheme, "pilots": 4},
        spectral_efficiency={"coherence_symbols": 50},
    )
    return scenario, case


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "arguments",
    [
        pytest.param({}, marks=pytest.mark.slow),
        {"scenario": small(LOSSY | OPEN_LOOP), "terms": True},
        {"scenario": DATA_ONLY, "reward": "throughput_mbps", "terms": True},
    ],
    ids=["default", "lossy", "data"],
)
def test_it_passes_check_env_without_a_warning(arguments, caplog):
    with gymnasium.make(ID, **arguments) as env:
        check_env(env.unwrapped, skip_render_check=True)
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("rule", "policy"), [("full", "full"), ("fractional", "fractional-0.5"), ("max-min", "max-min")]
)
def test_a_rules_action_has_the_books_powers_and_the_reward_is_its_least_rate(book, rule, policy):
    scenario, case = book
    expected = case["results"]["mr/none"][policy]
    env = PowerEnv(scenario)
    env.reset(seed=0)
    action = env.rule_action(rule)
    assert action in env.action_space
    assert 100 * action == pytest.approx(expected["power_mw"], rel=1e-6)
    _, reward, *_, info = env.step(action)
    assert reward == pytest.approx(min(expected["se"]), rel=1e-6)
    assert info["tx_power_mw"] == pytest.approx(expected["power_mw"], rel=1e-6)


def test_the_fractional_baseline_takes_the_exponent_without_a_warning(book, caplog):
    scenario, case = book
    env = PowerEnv(scenario.replace({"power.uplink_exponent": 0.5}))
    env.reset(seed=0)
    expected_mw = case["results"]["mr/none"]["fractional+0.5"]["power_mw"]
    assert 100 * env.rule_action("fractional") == pytest.approx(expected_mw, rel=1e-6)
    assert caplog.messages == []


def test_the_observation_has_the_books_links_and_its_terms_give_the_books_rates(book):
    scenario, case = book
    seen, _ = PowerEnv(scenario, terms=True).reset(seed=0)
    assert seen["served"].tolist() == case["D"]
    assert seen["limit_dbm"].tolist() == [20] * 8
    signal, interference = 10 ** (seen["signal_db"] / 10), 10 ** (seen["interference_db"] / 10)
    for expected in case["results"]["mr/none"].values():
        shares = np.array(expected["power_mw"]) / 100
        sinr = shares * signal / (interference @ shares + 1)
        assert 0.98 * np.log2(1 + sinr) == pytest.approx(expected["se"], rel=1e-5)


def test_under_the_open_loop_rule_a_share_is_of_the_ues_own_limit_and_the_terms_foretell_the_rates():
    env = PowerEnv(small(OPEN_LOOP), terms=True, reward=lambda step: step.ues["se_uplink"] @ np.arange(1, 5))
    seen, _ = env.reset(seed=3)
    limit_dbm = 20 - 0.5 * np.maximum(seen["rx_power_dbm"].max(axis=1) + 90, 0)
    assert np.ptp(limit_dbm) > 3
    assert seen["limit_dbm"] == pytest.approx(limit_dbm, abs=1e-4)
    _, reward, *_, info = env.step(SHARES)
    assert info["tx_power_mw"] == pytest.approx(SHARES * 10 ** (limit_dbm / 10), rel=1e-5)
    sinr = SHARES * 10 ** (seen["signal_db"] / 10) / (10 ** (seen["interference_db"] / 10) @ SHARES + 1)
    assert reward == pytest.approx(0.95 * np.log2(1 + sinr) @ np.arange(1, 5), rel=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"power.uplink": "max-min"},
        {"power.uplink": "max-min", "power.downlink": "max-min", "spectral_efficiency.processing": "p-mmse"},
        {"power.uplink": "sum-se", "scheduler.update_every": 2} | LOSSY,
        {"power.uplink": "fractional", "power.uplink_exponent": -1, "power.downlink": "equal"} | OPEN_LOOP | MOVING,
        {"power.uplink": by_signal, "options.exponent": 0.5, "power.downlink": a_tenth_for_each_link} | OPEN_LOOP,
        {"power.uplink": "max-min", "scheduler.scheme": cfemu.Scheme(strongest_ap, "pool")} | LOSSY,
    ],
    ids=["max-min", "at the CPU", "sum-se", "fractional", "functions", "own scheme"],
)
@pytest.mark.parametrize("kind", [PowerEnv, AssociationEnv])
def test_the_actions_of_the_scenarios_own_rule_or_scheme_give_its_run(kind, changes):
    if kind is AssociationEnv and "scheduler.scheme" in changes:
        # Of a user's scheme only the association is taken, so the pilots would differ.
        changes = changes | {"scheduler.scheme": "master-ap"}
    reference = cfemu.run(small(changes | {"seed": 7}), mode="inprocess", links=True)
    env = kind(small(changes), reward="se_uplink_min")
    env.reset(seed=7)
    baseline = env.rule_action if kind is PowerEnv else env.scheme_action
    rewards = [env.step(baseline())[1] for _ in range(3)]
    assert rewards == pytest.approx([entry["metrics"]["se_uplink_min"] for entry in reference["rounds"]], rel=1e-6)
    result = env.emulator.result(links=True)
    assert len(set(rows(result, "ues", "tx_power_mw"))) > 1
    for column in ("ues.tx_power_mw", "ues.se_uplink", "ues.se_downlink", "links.ap", "links.downlink_power_mw"):
        assert rows(result, *column.split(".")) == pytest.approx(rows(reference, *column.split(".")), rel=1e-6)
    assert result["summary"]["power_bits"] == reference["summary"]["power_bits"] > 0


def test_an_action_is_rounded_to_the_signalled_levels_and_its_bits_are_counted():
    env = PowerEnv(small(MOVING | {"power.bits": 2, "power.range_db": 30}))
    seen, _ = env.reset(seed=0)
    assert seen["previous"].tolist() == [1] * 4
    seen, *_, info = env.step([0.4, 0.3, 0.02, 0])
    levels = [1, 0.1, 0.01, 0.001]
    assert info["asked"].tolist() == [0.4, 0.3, 0.02, 0]
    assert info["planned"] == pytest.approx(levels)
    assert seen["previous"] == pytest.approx(levels)
    assert info["tx_power_mw"] == pytest.approx(100 * np.array(levels))
    assert info["metrics"]["power_bits"] == 4 * 2
    assert env.reset(seed=0)[0]["previous"].tolist() == [1] * 4


def test_a_new_drop_has_no_previous_powers():
    assert [step[0]["previous"].tolist() for step in episode(PowerEnv(small()), seed=0)] == [[1] * 4] * 4


def test_a_ue_that_misses_its_command_keeps_its_power_and_the_observation_does_not_tell():
    rounds, loss = 60, 0.3
    env = PowerEnv(small({"rounds": rounds, "mobility.speed_mps": 0, "control.loss": loss}))
    env.reset(seed=0)
    held_mw, missed = np.full(4, 100.0), []
    for action in np.random.default_rng(0).uniform(0.1, 0.9, (rounds, 4)):
        seen, *_, info = env.step(action)
        assert seen["previous"] == pytest.approx(action)
        sent_mw = info["tx_power_mw"]
        # A UE without a grant sends nothing, and what it holds is then unknown.
        is_stale = ~np.isclose(sent_mw, 100 * action) & (sent_mw > 0)
        assert (np.isnan(held_mw) | (sent_mw == held_mw))[is_stale].all()
        missed += is_stale[sent_mw > 0].tolist()
        held_mw = np.where(sent_mw > 0, sent_mw, np.nan)
    assert np.mean(missed) == pytest.approx(loss, abs=3 * np.sqrt(loss * (1 - loss) / len(missed)))


def test_a_late_action_acts_a_round_later():
    env = PowerEnv(small({"mobility.speed_mps": 0, "control.delay_ms": 50}))
    _, _, second, third = episode(env, seed=0)
    assert second[4]["tx_power_mw"] == pytest.approx(100 * SHARES)
    assert third[4]["tx_power_mw"] == pytest.approx(100 * np.roll(SHARES, 1))


def test_an_action_between_updates_has_no_effect_and_the_user_is_told_once(caplog):
    env = PowerEnv(small(MOVING | {"scheduler.update_every": 2}))
    for seed in (0, 1):
        start, *steps = episode(env, seed)
        assert [each[0]["updates"].item() for each in (start, *steps)] == [1, 0, 1, 0]
        assert [info["applied"] for *_, info in steps] == [True, False, True]
        for (*_, info), shares in zip(steps, [SHARES, SHARES, np.roll(SHARES, 2)], strict=True):
            assert info["tx_power_mw"] == pytest.approx(100 * shares)
            assert info["planned"] == pytest.approx(shares)
    assert caplog.messages == ["warning: an action has no effect between two updates: scheduler.update_every is 2"]


def test_a_ue_that_goes_down_after_the_observation_leaves_the_action_playable_and_keeps_its_plan():
    env = PowerEnv(small(MOVING | OPEN_LOOP), terms=True)
    seen, _ = env.reset(seed=3)
    ue = int(seen["limit_dbm"].argmin())
    assert seen["limit_dbm"][ue] < 19
    env.step(np.full(4, 0.25))
    env.emulator.change({"ue": ue, "state": "down"})
    seen, reward, *_, info = env.step(np.ones(4))
    assert (reward, info["tx_power_mw"][ue], seen["served"][ue].sum(), seen["signal_db"][ue]) == (0, 0, 0, -200)
    assert seen["previous"].tolist() == [0.25 if each == ue else 1 for each in range(4)]
    assert seen in env.observation_space
    for rule in ("full", "fractional", "max-min", "sum-se"):
        assert env.rule_action(rule) in env.action_space


def test_the_datas_measured_sinr_follows_the_action():
    alone = {"network": one_ap(taps=[1], power_dbm=-55), "radio": {"powers": "absolute", "noise_dbm": -75}}
    env = PowerEnv(alone | {"data": {"symbols": 50, "bits": 12}}, reward=lambda step: step.ues["sinr_db"][0])

    def sinr_db(share):
        env.reset(seed=0)
        return env.step([share])[1]

    # Both are so far below the pilot that the noise outweighs the estimate's error.
    assert sinr_db(0.1) - sinr_db(0.01) == pytest.approx(10, abs=0.3)


def test_a_network_without_links_can_be_played():
    env = PowerEnv({"network": one_ap(taps=[0, 0]), "radio.powers": "absolute", "spectral_efficiency": {}}, terms=True)
    assert env.reset(seed=0)[0] in env.observation_space
    for rule in ("fractional", "max-min", "sum-se"):
        assert env.rule_action(rule) in env.action_space
    assert env.step([1, 1])[1] == 0


def test_a_scheme_is_asked_once_a_round_so_the_observed_links_are_the_played_ones():
    rng, asked = np.random.default_rng(0), []

    def at_random(problem):
        asked.append(problem.round)
        return cfemu.Schedule(ap=rng.integers(6, size=4), ue=np.arange(4), offset=[0, 1, 0, 1])

    env = PowerEnv(small({"scheduler.scheme": cfemu.Scheme(at_random, "pool")}), terms=True)
    seen, _ = env.reset(seed=0)
    observed = []
    for _ in range(3):
        observed += np.nonzero(seen["served"].T)[0].tolist()
        seen, *_ = env.step(env.rule_action("max-min"))
    assert observed == rows(env.emulator.result(links=True), "links", "ap").tolist()
    assert asked == [0, 1, 2, 3]


def test_shares_outside_the_bounds_are_clipped_with_one_warning(caplog):
    env = PowerEnv(small())
    env.reset(seed=0)
    action = np.array([100, -0.2, 0.5, 1])
    for _ in range(2):
        *_, info = env.step(action)
        assert info["asked"].tolist() == [1, 0, 0.5, 1]
        assert info["tx_power_mw"] == pytest.approx([100, 0, 50, 100])
    assert action[0] == 100
    (message,) = caplog.messages
    assert "clipped to 0 … 1" in message


@pytest.mark.parametrize(
    ("action", "complaint"),
    [
        (0.5, r"shape \(UEs,\) = \(4,\), not \(\)"),
        (np.ones((4, 1)), r"not \(4, 1\)"),
        ([1, 1, np.nan, 1], "gives UE 2 the share nan"),
        ([1, -np.inf, 1, 1], "gives UE 1 the share -inf"),
        ({"ue": 1}, "this dict is not"),
    ],
)
def test_a_bad_action_is_refused_and_the_round_can_be_tried_again(action, complaint):
    env = PowerEnv(small())
    env.reset(seed=0)
    with pytest.raises(cfemu.InputError, match=complaint):
        env.step(action)
    assert env.step(SHARES)[4]["round"] == 0


@pytest.mark.parametrize(
    ("name", "scenario", "complaint"),
    [
        (ID, "paper", r"scenario: needs \[spectral_efficiency\] or \[data\]"),
        (ID, DATA_ONLY, r"reward: .* 'se_uplink_min'. It needs a \[spectral_efficiency\] section"),
        (ID, SMALL | {"scheduler": {"scheme": "agent:mine"}}, "scheduler.scheme: 'agent:mine' is a function"),
        (ID, SMALL | {"power": {"downlink": "agent:mine"}}, "power.downlink: 'agent:mine' is a function"),
        ("cfemu/Association-v0", SMALL | {"power": {"uplink": "agent:mine"}}, "power.uplink: 'agent:mine' is a func"),
    ],
)
def test_a_scenario_that_cannot_be_played_is_refused_before_any_episode(name, scenario, complaint):
    with pytest.raises(cfemu.InputError, match=complaint):
        gymnasium.make(name, scenario=scenario)


def test_actions_may_stand_in_for_a_rule_that_is_only_named_but_it_gives_no_baseline():
    env = PowerEnv(SMALL | {"power": {"uplink": "agent:mine"}})
    episode(env, seed=0)
    assert env.emulator.result()["warnings"] == []
    with pytest.raises(cfemu.InputError, match="'agent:mine' is a function"):
        env.rule_action()
    with pytest.raises(cfemu.InputError, match=r"rule: must be one of 'full', .* not 'maxmin'"):
        env.rule_action("maxmin")


def test_a_baseline_above_the_limit_is_refused_and_one_that_has_not_converged_says_so_once(monkeypatch, caplog):
    env = PowerEnv(small({"power.uplink": lambda problem, schedule, terms: 2 * terms.limit_mw}))
    env.reset(seed=0)
    with pytest.raises(cfemu.InputError, match="gives UE 0 200 mW, above its limit of 100 mW"):
        env.rule_action()
    monkeypatch.setitem(UPLINK_OPTIMISERS, "sum-se", lambda terms: Solution(terms.limit_mw / 2, converged=False))
    for _ in range(2):
        assert env.step(env.rule_action("sum-se"))[4]["planned"].tolist() == [0.5] * 4
    (message,) = caplog.messages
    assert "sum-se stopped before it had converged" in message


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_vector_gives_what_its_environments_give_alone(mode):
    arguments = {"scenario": small(LOSSY), "terms": True}
    vector = gymnasium.make_vec(ID, 2, mode, **arguments)
    try:
        vector.reset(seed=10)
        steps = [vector.step(np.stack(vector.call("rule_action", "max-min"))) for _ in range(4)]
    finally:
        vector.close()
    for index in range(2):
        alone = PowerEnv(**arguments)
        alone.reset(seed=10 + index)
        for seen, rewards, _, truncations, infos in steps[:3]:
            own_seen, reward, _, truncated, info = alone.step(alone.rule_action("max-min"))
            assert data_equivalence({key: seen[key][index] for key in own_seen}, own_seen, exact=True)
            assert (rewards[index], truncations[index]) == (reward, truncated)
            assert np.array_equal(infos["tx_power_mw"][index], info["tx_power_mw"])
        assert np.array_equal(steps[3][0]["signal_db"][index], alone.reset()[0]["signal_db"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [PowerEnv, AssociationEnv])
def test_a_deployment_gives_the_same_episodes(kind, deployment, monkeypatch, caplog):
    monkeypatch.setenv("CFEMU_TOKEN", deployment.token)
    functions = {"power.uplink": by_signal, "power.downlink": a_tenth_for_each_link}
    scenario = small(LOSSY | OPEN_LOOP | functions)

    def played(**place):
        with kind(scenario, reward="se_uplink_min", **place, **({"terms": True} if kind is PowerEnv else {})) as env:
            baseline = env.rule_action if kind is PowerEnv else env.scheme_action
            steps = [env.reset(seed=2), *(env.step(baseline()) for _ in range(3))]
            return steps, env.emulator.result()["rounds"][0]["wire"]["requests"]

    remote, requests = played(cpu=deployment.url)
    assert requests > 0
    assert sum(step[4]["metrics"]["stale_powers"] for step in remote[1:]) > 0
    assert data_equivalence(remote, played()[0], exact=True)
    assert caplog.messages == []
