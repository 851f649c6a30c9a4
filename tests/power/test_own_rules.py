"""A user's power rule, as a function and as a controller, in every mode."""

import httpx
import numpy as np
import pytest

import cfemu
from cfemu.testing.results import assert_same_results
from cfemu.testing.waiting import PATIENCE_S
from cfemu_cpu.caveats import warnings_of
from cfemu_cpu.caveats.power import UNCONVERGED
from cfemu_cpu.node.power import plan
from cfemu_cpu.node.power.terms import Solution
from cfemu_shared import limits, progress
from tests.faults.programs import called
from tests.rules import restless

APS, UES = 4, 6
SMALL = cfemu.Scenario(
    rounds=4,
    network={"aps": APS, "ues": UES, "area_m": 40},
    radio={"powers": "absolute", "subcarriers": 16, "cyclic_prefix": 4},
    mobility={"speed_mps": 30},
    control={"loss": 0.2},
    spectral_efficiency={"draws": 32},
)
CENTRAL = {"spectral_efficiency.processing": "p-mmse"}


def balanced(problem, schedule, terms, *, steps=3):
    """A few steps towards equal SINRs."""
    served, power_mw = terms.signal > 0, terms.limit_mw.copy()
    for _ in range(steps):
        power_mw[served] /= terms.sinr(power_mw)[served]
        power_mw[served] /= np.max((power_mw / terms.limit_mw)[served])
    return power_mw


def helps_the_weak(problem, schedule, terms):
    power_mw = np.ones(terms.shape)
    if terms.per_link:
        power_mw = np.zeros(terms.shape)
        power_mw[schedule.ue, schedule.ap] = 1
    power_mw = (power_mw.T / (1 + terms.sinr(power_mw))).T
    return power_mw * terms.limit_mw / terms.ap_power_mw(power_mw).max()


OWN = {"power.uplink": balanced, "power.downlink": helps_the_weak}


def local(settings, **options):
    return cfemu.run(SMALL.replace(settings), mode="inprocess", links=True, **options)


def of_rows(result, table, name):
    return [[row[name] for row in entry[table]] for entry in result["rounds"]]


def test_the_powers_that_a_rule_returns_are_those_in_use():
    returned = []

    def uplink(problem, schedule, terms):
        returned.append(terms.limit_mw * problem.rng.random(UES) * (np.bincount(schedule.ue, minlength=UES) > 0))
        return returned[-1].tolist()

    def downlink(problem, schedule, terms):
        returned.append(helps_the_weak(problem, schedule, terms)[schedule.ue, schedule.ap])
        return helps_the_weak(problem, schedule, terms)

    result = local({"power": {"uplink": uplink, "downlink": downlink}, "control.loss": 0})
    np.testing.assert_allclose(of_rows(result, "ues", "tx_power_mw"), returned[::2], rtol=1e-12)
    for spent_mw, asked_mw in zip(of_rows(result, "links", "downlink_power_mw"), returned[1::2], strict=True):
        np.testing.assert_allclose(spent_mw, asked_mw, rtol=1e-12)


@pytest.mark.parametrize("settings", [{}, CENTRAL, {"scheduler.scheme": restless, "scheduler.update_every": 2}])
def test_services_give_the_numbers_and_the_warnings_of_in_process(deployment, run_over_http, settings):
    scenario = SMALL.replace(OWN | settings | {"options": {"steps": 2, "step": 1}})
    reference, result = (
        local(scenario.model_dump(exclude_unset=True) | OWN | settings),
        cfemu.run(scenario, cpu=deployment.url, links=True),
    )
    assert_same_results(result, reference)
    assert sorted(result["warnings"]) == sorted(reference["warnings"])
    assert any(text.startswith("options.step has no effect") for text in result["warnings"])
    assert result["provenance"]["user_digests"] == reference["provenance"]["user_digests"]
    assert {"power.uplink", "power.downlink"} <= result["provenance"]["user_digests"].keys()


@pytest.mark.parametrize("settings", [CENTRAL | {"power.downlink": helps_the_weak}, {"scheduler.scheme": restless}])
def test_bits_that_round_no_power_are_named_in_every_mode(deployment, run_over_http, settings):
    settings = settings | {"power.bits": 3, "rounds": 2}
    for result in (local(settings), cfemu.run(SMALL.replace(settings), cpu=deployment.url)):
        assert sum(text.startswith("power.bits has no effect") for text in result["warnings"]) == 1


def test_bits_that_round_the_powers_of_steps_are_not_called_idle_beside_a_function_as_scheme():
    with cfemu.Emulator(SMALL.replace({"scheduler.scheme": restless, "power.bits": 1}), mode="inprocess") as network:
        assert network.step(tx_power_mw=[50] * UES).metrics["tx_power_avg_mw"] == 100
    assert not any("power.bits" in text for text in network.result()["warnings"])


def test_a_rule_is_asked_once_for_each_update_and_not_after_an_event_has_replaced_it():
    asked = []

    def rule(problem, schedule, terms):
        asked.append(problem.round)
        return terms.limit_mw / 2

    events = [{"round": 5, "set": {"power.uplink": "fractional"}}]
    local({"rounds": 8, "power.uplink": rule, "scheduler.update_every": 2, "events": events})
    assert asked == [0, 2, 4]
    with pytest.raises(cfemu.InputError, match="in mid-run"):
        SMALL.replace({"events": [{"round": 1, "set": {"power.uplink": "rule.py:mine"}}]})


def test_a_rule_may_write_to_all_that_it_gets():
    def vandal(problem, schedule, terms):
        power_mw = helps_the_weak(problem, schedule, terms)
        for array in (problem.rx_power_dbm, schedule.ue, schedule.offset, terms.ap, terms.gain):
            array[...] = 0
        return power_mw

    assert_same_results(local({"power.downlink": vandal}), local({"power.downlink": helps_the_weak}))


def test_a_sweep_gives_a_rule_its_options():
    drops = {"mobility": None, "power.uplink": balanced}
    table = cfemu.sweep(SMALL.replace(drops), {"options.steps": [0, 4]}, drops=SMALL.rounds, workers=1)
    # Without a step, the rule leaves every UE at full power.
    runs = local({"mobility": None}), local(drops | {"options.steps": 4})
    assert table["se_uplink_avg"].tolist() == pytest.approx([each["summary"]["se_uplink_avg"] for each in runs])
    assert table["se_uplink_avg"][0] != table["se_uplink_avg"][1]


def changed(index, value, of):
    def rule(problem, schedule, terms):
        power_mw = of(problem, schedule, terms)
        power_mw[index(schedule) if callable(index) else index] = value
        return power_mw

    return rule


def unserved_pair(schedule):
    return next(
        (k, ap) for k in range(UES) for ap in range(APS) if not ((schedule.ue == k) & (schedule.ap == ap)).any()
    )


@pytest.mark.parametrize(
    ("key", "rule", "others", "complaint"),
    [
        ("uplink", changed(2, 100.01, balanced), {}, "gives UE 2 100.01 mW, above its limit of 100 mW"),
        ("uplink", changed(3, -1, balanced), {}, "gives UE 3 -1 mW"),
        ("uplink", changed(1, np.nan, balanced), {}, "gives UE 1 nan mW"),
        ("uplink", lambda *_: np.ones(UES + 1), {}, r"the shape \(K,\).*here \(6,\), not \(7,\)"),
        ("uplink", lambda *_: 5.0, {}, r"the shape \(K,\)"),
        ("uplink", lambda *_: None, {}, "gave NoneType"),
        ("uplink", lambda *_: [True] * UES, {}, "where an array of powers in mW is needed"),
        ("uplink", lambda *_: np.ones(UES, complex), {}, "gave complex128 values"),
        ("uplink", lambda *_: [[1], [1, 2]], {}, "gave list"),
        ("downlink", lambda *_: np.ones(UES), {}, r"the shape \(K, L\)"),
        ("downlink", lambda *_: np.ones((UES, APS)), CENTRAL, r"the shape \(K,\)"),
        ("downlink", lambda *_: np.full(UES, 2000.0), CENTRAL, "above its limit of 1000 mW"),
        ("downlink", changed(lambda s: (s.ue[0], s.ap[0]), 1001, helps_the_weak), {}, "has AP 0 spend"),
        ("downlink", changed(unserved_pair, 1e-3, helps_the_weak), {"scheduler.scheme": "ci"}, "does not serve it"),
    ],
)
def test_powers_outside_the_limits_are_refused_by_name(key, rule, others, complaint):
    with pytest.raises(cfemu.InputError, match=f"^power.{key}: '.*(rule|<lambda>)' .*{complaint}"):
        local({f"power.{key}": rule} | others)


def test_a_rule_is_not_asked_where_it_has_no_effect(run):
    def never(problem, schedule, terms):
        raise AssertionError

    result = run(network={"aps": 2, "ues": 2}, power={"uplink": never, "downlink": never})
    assert result["status"] == "complete"
    assert [text.split()[0] for text in result["warnings"] if "no effect" in text] == ["power.uplink", "power.downlink"]


def test_a_name_alone_runs_no_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("def half(problem, schedule, terms):\n    return terms.limit_mw / 2\n")
    (tmp_path / "run.toml").write_text(
        'preset = "book"\nnetwork = { aps = 4, ues = 3 }\npower.uplink = "mine.py:half"\n'
        'spectral_efficiency.processing = "mr"\n'
    )
    status, _, errors = called("run", "run.toml", "--mode", "inprocess")
    assert (status, "--set power.uplink=mine.py:half" in errors) == (2, True)
    result = cfemu.run(cfemu.Scenario.load("run.toml", {"power.uplink": "mine.py:half"}), mode="inprocess", links=True)
    assert of_rows(result, "ues", "tx_power_mw") == [[50] * 3]


@pytest.mark.parametrize("mode", ["inprocess", pytest.param("processes", marks=pytest.mark.slow)])
def test_an_emulator_gives_the_terms_and_takes_the_powers(mode):
    scenario = SMALL.replace({"scheduler.scheme": restless})
    with cfemu.Emulator(scenario, mode=mode) as network:
        for _ in range(SMALL.rounds):
            schedule, uplink, downlink = network.terms(downlink=True)
            with pytest.raises(cfemu.InputError, match=r"^tx_power_mw gives UE 0 200 mW, above"):
                network.step(tx_power_mw=2 * uplink.limit_mw)
            up_mw, down_mw = balanced(None, schedule, uplink), helps_the_weak(None, schedule, downlink)
            network.step(tx_power_mw=up_mw, downlink_power_mw=down_mw)
        result = network.result(links=True)
    assert_same_results(result, local(OWN | {"scheduler.scheme": restless}))
    assert sum("stand in for power." in text for text in result["warnings"]) == 2


def test_terms_and_step_get_the_same_schedule_from_a_scheme_that_draws_at_random():
    generator = np.random.default_rng(0)

    def scheme(problem):
        return cfemu.Schedule([0], [int(generator.integers(UES))], [0])

    with cfemu.Emulator(SMALL.replace({"rounds": 10}), scheme=scheme, mode="inprocess") as network:
        for _ in range(10):
            assert network.terms().schedule.ue.tolist() == network.step().links["ue"].tolist()


def test_powers_need_something_to_act_on():
    with cfemu.Emulator({"network": {"aps": 2, "ues": 2}}, mode="inprocess") as network:
        for call in (network.terms, lambda: network.step(tx_power_mw=[1, 1])):
            with pytest.raises(cfemu.InputError, match=r"needs \[spectral_efficiency\] or \[data\]"):
                call()
        with pytest.raises(cfemu.InputError, match=r"^downlink_power_mw: needs \[spectral_efficiency\]"):
            network.step(downlink_power_mw=[1, 1])
    with cfemu.Emulator(SMALL.replace({"scheduler.update_every": 2}), mode="inprocess") as network:
        steps = [network.step(tx_power_mw=np.full(UES, power_mw)) for power_mw in (10, 20)]
        assert 20 not in steps[1].ues["tx_power_mw"].tolist()
        assert any("no effect between updates" in text for text in network.result()["warnings"])


@pytest.mark.parametrize("settings", [{}, CENTRAL])
def test_a_plan_without_links_has_terms_too(run, settings):
    def nothing(problem, schedule, terms):
        assert not terms.sinr(np.zeros(getattr(terms, "shape", UES))).any()
        return np.zeros(getattr(terms, "shape", UES))

    for rule in (nothing, "max-min"):
        scenario = SMALL.replace(settings | {"scheduler.threshold_dbm": 50}).model_dump(exclude_unset=True)
        summary = run(**scenario, power={"uplink": rule, "downlink": rule})["summary"]
        assert (summary["se_uplink_min"], summary["power_bits"], summary["power_unconverged"]) == (0, 0, 0)


def test_a_solver_that_does_not_converge_says_so(monkeypatch):
    assert UNCONVERGED not in local({"power.uplink": "max-min"})["warnings"]
    monkeypatch.setitem(plan.UPLINK_OPTIMISERS, "max-min", lambda terms: Solution(terms.limit_mw, converged=False))
    result = local({"power.uplink": "max-min", "scheduler.update_every": 2})
    assert UNCONVERGED in result["warnings"]
    assert [entry["metrics"]["power_unconverged"] for entry in result["rounds"]] == [1, 0, 1, 0]


@pytest.mark.slow
def test_a_controller_sends_powers_with_its_schedule_in_plain_json(bench):
    body = SMALL.model_dump(mode="json", exclude_unset=True) | {"power": {"uplink": "octave:mine"}}
    one_link = {"ap": [0], "ue": [1], "offset": [0]}
    with httpx.Client(base_url=bench.url, trust_env=False, verify=False, timeout=PATIENCE_S) as http:
        refusal = http.post("/v1/runs", json=body)
        assert (refusal.status_code, refusal.json()["problems"][0]["key"]) == (422, "power.uplink")
        run = http.post("/v1/runs?paused=true&uplink_digest=abc", json=body | {"control": {}}).headers["location"]
        assert http.post(f"{run}/resume").status_code == 409
        for bad, complaint in (
            ({}, "tx_power_mw: is needed for round 0"),
            ({"tx_power_mw": [1] * 5}, "not (5,)"),
            ({"tx_power_mw": [1, 1, 1, 101, 1, 1]}, "UE 3 101 mW"),
            ({"tx_power_mw": [True] * 6}, "tx_power_mw"),
            ({"tx_power_mw": [1] * 6, "downlink_power_mw": [[1], [1, 2]]}, "downlink_power_mw gave list"),
        ):
            answer = http.post(f"{run}/step", json=bad)
            assert (answer.status_code, complaint in answer.json()["error"]) == (422, True), answer.text

        assert len(http.post(f"{run}/terms").json()["schedule"]["ue"]) > 1
        answer = http.post(f"{run}/terms", json={"schedule": one_link}).json()
        assert (answer["round"], answer["schedule"]["ue"], answer["downlink"]) == (0, [1], None)
        terms, step = answer["uplink"], {"round": 0, "schedule": one_link, "tx_power_mw": [0, 1e-3, 0, 0, 0, 0]}
        entry = http.post(f"{run}/step", json=step).json()
        sinr = 1e-3 * terms["signal"][1] / (1e-3 * terms["interference"][1][1] + terms["noise"][1])
        assert entry["ues"][1]["se_uplink"] == pytest.approx((1 - APS / 200) * np.log2(1 + sinr), rel=1e-9)
        assert http.post(f"{run}/step", json=step).json() == entry
        assert http.post(f"{run}/step", json=step | {"tx_power_mw": [0] * 6}).status_code == 409
        assert http.get(run).json()["provenance"]["user_digests"] == {"power.uplink": "abc"}


def test_the_progress_of_a_round_goes_on_from_the_terms_to_the_solver_and_the_rates():
    shares = []
    with progress.watching(shares.append):
        local({"rounds": 1, "power.downlink": "max-min", "spectral_efficiency.estimator": "mmse"})
    assert shares == sorted(shares)
    assert shares[0] < 0.2 < 0.5 < shares[-1] < 1


def test_a_rule_may_read_the_options_of_the_scheduler(run):
    def rule(problem, schedule, terms):
        return terms.limit_mw * problem.options["share"]

    sections = SMALL.replace({"scheduler.options": {"share": 0.5, "shore": 1}}).model_dump(exclude_unset=True)
    warnings = run(**sections, power={"uplink": rule})["warnings"]
    assert [text.split()[0] for text in warnings if "options" in text] == ["scheduler.options.shore"]


@pytest.mark.parametrize(
    ("limit", "rule", "complaint"),
    [("POWER_UES", "uplink", "allow at most 5 UEs, not 6"), ("POWER_VALUES", "downlink", "the limit is 5: use fewer")],
)
def test_a_rule_past_a_limit_is_refused_also_as_a_live_change(monkeypatch, limit, rule, complaint):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(cfemu.InputError, match=complaint):
        local({f"power.{rule}": "max-min"})
    with cfemu.Emulator(SMALL, mode="inprocess") as network:
        with pytest.raises(cfemu.InputError, match=complaint):
            network.change({"set": {f"power.{rule}": "max-min"}})
        network.change({"set": {"power.uplink": "fractional"}})
        assert network.step().metrics["power_bits"] > 0


def test_a_scheme_whose_schedule_is_refused_beside_a_rule_is_asked_again():
    ues = iter([UES, UES, 1])

    def scheme(problem):
        return cfemu.Schedule([0], [next(ues)], [0])

    with cfemu.Emulator(SMALL.replace({"power.uplink": balanced}), scheme=scheme, mode="inprocess") as network:
        for call in (network.terms, network.step):
            with pytest.raises(cfemu.InputError, match="does not exist"):
                call()
        assert network.step().links["ue"].tolist() == [1]


@pytest.mark.parametrize(
    ("rule", "rates", "data", "warns"),
    [
        ("max-min", {}, {}, True),
        ("fractional", {}, {}, False),
        ("max-min", {"processing": "p-mmse"}, {}, False),
        ("max-min", {}, {"split": "local", "processing": "mr"}, True),
        ("max-min", {}, {"split": "local", "processing": "mr", "lsfd": "none"}, False),
    ],
)
def test_a_run_says_when_its_rates_have_another_receiver_than_its_terms(rule, rates, data, warns):
    scenario = SMALL.replace({"power.uplink": rule, "spectral_efficiency": rates, "data": data})
    assert any("terms of the data's receiver" in text for text in warnings_of([scenario])) == warns
