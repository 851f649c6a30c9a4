"""A plain function as a scheme: what it is given, where it runs, and what a bug in it looks like."""

import functools
import json
import traceback

import httpx
import numpy as np
import pytest

import cfemu
from cfemu.testing.results import assert_same_results
from cfemu_cpu.node.schemes import aps, ci, master_ap
from tests.faults.scenarios import STATEFUL
from tests.rules import restless, strongest_ue
from tests.support import column, local, one_ap

SMALL = {"network": {"aps": 4, "ues": 9, "area_m": 45}, "rounds": 3}


def problems(run, **sections):
    seen = []
    result = run({"scheme": lambda problem: seen.append(problem) or strongest_ue(problem)}, **SMALL | sections)
    return seen, result


@pytest.mark.parametrize(("name", "module"), [("aps", aps), ("ci", ci), ("master-ap", master_ap)])
def test_a_built_in_scheme_as_a_function_gives_its_own_numbers(run, name, module):
    sections = STATEFUL.replace({"rounds": 6, "radio.tap_error_std": 1}).model_dump(exclude_unset=True)
    expected = local(**sections | {"scheduler": sections["scheduler"] | {"scheme": name}})
    assert_same_results(run({"scheme": module.SCHEME}, **sections), expected)


@pytest.mark.usefixtures("undrawn")
def test_a_function_gives_the_same_result_and_files_on_services(run_over_http, tmp_path):
    sections, options = STATEFUL.model_dump(exclude_unset=True), {"scheme": restless, "trace": True}
    result = run_over_http(options | {"out": tmp_path / "http"}, **sections)
    assert_same_results(result, cfemu.run(STATEFUL, mode="inprocess", out=tmp_path / "local", **options))
    assert (tmp_path / "http" / "trace.jsonl").read_text() == (tmp_path / "local" / "trace.jsonl").read_text()
    assert result["summary"]["handovers"] > 0


def test_a_problem_has_the_round_the_last_plan_and_the_positions(run):
    moving = {"mobility": {"speed_mps": 20}, "radio": {"shadowing_db": 0}, "scheduler": {"update_every": 2}}
    seen, result = problems(run, **moving, rounds=5)
    assert [problem.round for problem in seen] == [0, 2, 4]
    assert seen[0].previous is None
    for problem in seen[1:]:
        before = result["rounds"][problem.round - 1]["links"]
        for name in ("ap", "ue", "offset"):
            assert getattr(problem.previous, name).tolist() == [link[name] for link in before]
        assert np.linalg.norm(problem.ue_positions_m - seen[0].ue_positions_m, axis=1).max() > 3.9
        distance_m = np.linalg.norm(problem.ue_positions_m[:, None] - problem.ap_positions_m, axis=2)
        assert np.ptp(problem.rx_power_dbm + 30 * np.log10(np.maximum(distance_m, 1))) < 1e-9


def test_drops_have_no_last_plan_and_measured_powers_no_positions(run):
    seen, _ = problems(run, network=one_ap([4, 7, None]))
    assert {(p.previous, p.ap_positions_m, p.ue_positions_m) for p in seen} == {(None, None, None)}
    assert seen[0].rx_power_dbm.tolist() == [[-50], [-50], [-np.inf]]
    assert (seen[0].taps(1, 0), np.ndim(seen[0].taps(1, 0))) == (7, 0)


def test_the_generator_follows_the_seed_and_the_round_alone(run):
    def draws(**sections):
        return [problem.rng.random() for problem in problems(run, **sections)[0]]

    assert draws() == draws(control={"loss": 0.5})
    assert len({*draws(), *draws(seed=2)}) == 6


def test_options_arrive_as_they_were_written_and_one_that_is_never_read_is_named(run, caplog):
    written = {"K": np.int64(2), "k": (1, 2.5), "w.x": {"Near": np.arange(2)}, "text": " A ", "off": None}
    read = []

    def rule(problem):
        read.append({name: problem.options[name] for name in written})
        problem.options["k"].append(0)
        return strongest_ue(problem)

    result = run({"scheme": rule}, **SMALL, scheduler={"options": written | {"max_ap": 1}})
    assert read == 3 * [{"K": 2, "k": [1, 2.5, 0], "w.x": {"Near": [0, 1]}, "text": " A ", "off": None}]
    assert result["scenario"]["scheduler"]["options"]["k"] == [1, 2.5]
    assert result["warnings"] == ["scheduler.options.max_ap has no effect: nothing read it from problem.options"]
    assert caplog.text.count("max_ap has no effect") == 1


@pytest.mark.parametrize("read", [lambda o: {**o}, lambda o: {"a": 0} | o, lambda o: o.copy(), json.dumps, dict])
def test_reading_all_options_at_once_counts(read):
    def rule(problem):
        read(problem.options)
        return strongest_ue(problem)

    assert local(scheduler={"scheme": rule, "options": {"a": 1}})["warnings"] == []


@pytest.mark.parametrize(
    "value",
    [np.nan, np.array([np.inf]), print, {1, 2}, "\ud800", functools.reduce(lambda inner, _: [inner], range(20), [])],
)
def test_an_option_that_a_result_cannot_hold_is_refused(value):
    with pytest.raises(cfemu.InputError, match=r"scheduler\.options: must"):
        cfemu.Scenario(scheduler={"options": {"a": value}})


def test_a_scenario_keeps_its_function_until_the_scheme_is_replaced():
    def offset_bits(scenario):
        return cfemu.run(scenario, mode="inprocess")["summary"]["control_bits_per_link"]

    combs = cfemu.Scenario(**SMALL, scheduler={"scheme": cfemu.Scheme(strongest_ue, "comb")})
    assert combs.scheduler.scheme == "tests.rules:strongest_ue"
    assert offset_bits(combs.replace({"seed": 2})) == 2
    assert offset_bits(combs.replace({"scheduler.scheme": functools.partial(strongest_ue)})) == 6
    assert combs.replace({"scheduler.scheme": "aps"}) == cfemu.Scenario(**SMALL)
    saved = cfemu.run(combs, mode="inprocess")
    assert offset_bits(cfemu.Scenario.load(saved, {"scheduler.scheme": strongest_ue})) == 2
    assert offset_bits(cfemu.Scenario.load(saved, {"scheduler.scheme": lambda problem: strongest_ue(problem)})) == 6
    with pytest.raises(cfemu.InputError, match="pilot_kind: must be left out"):
        combs.replace({"scheduler.pilot_kind": "pool"})


def test_a_bug_is_the_users_own_exception_and_leaves_no_run_waiting(run, deployment):
    def rule(problem):
        return strongest_ue(problem) if problem.round < 1 else [][problem.round]

    with pytest.raises(IndexError) as raised:
        run({"scheme": rule}, **SMALL)
    assert traceback.extract_tb(raised.value.__traceback__)[-1].name == "rule"
    assert raised.value.__notes__[0].endswith(":rule in round 1.")
    with deployment.client() as cpu:
        assert "running" not in {head["status"] for head in cpu.runs(0, 1000)["runs"]}


@pytest.mark.parametrize(
    ("schedule", "complaint"),
    [
        (None, "gave NoneType, where a cfemu.Schedule is needed"),
        (cfemu.Schedule([0], [0], [0.5]), "gave no schedule of three equally long integer arrays"),
        (cfemu.Schedule([0], [0], [0], np.nan), "gave nan operations"),
        (cfemu.Schedule([0], [-1], [0]), "serves UE -1 at AP 0 but one of them does not exist"),
        (cfemu.Schedule([0], [0], [63]), "serves UE 0 at AP 0 in a window that passes N"),
    ],
)
def test_a_wrong_schedule_is_blamed_on_the_function(run, schedule, complaint):
    with pytest.raises(cfemu.InputError, match=f"scheduler.scheme: '.*<lambda>' {complaint}"):
        run({"scheme": lambda _: schedule}, network=one_ap([4]))


def test_the_result_names_the_function_opens_without_it_and_keeps_its_delay_profiles(run_over_http, deployment):
    result = run_over_http(
        {"scheme": cfemu.Scheme(strongest_ue, "comb")}, **SMALL, scheduler={"options": {"a": [1], "b": 2}}
    )
    assert cfemu.Scenario.load(json.loads(json.dumps(result))).scheduler.scheme == "tests.rules:strongest_ue"
    with httpx.Client(base_url=f"{deployment.url}/v1/runs/{result['id']}", trust_env=False) as http:
        assert http.get("/view").json()["settings"]["scheduler.options.b"] == 2
        (slot,) = http.get(f"/view/rounds/0/aps/{column(result, 'ap')[0]}").json()["slots"]
    assert len(slot["power_db"]) == 64
    assert [(window["ue"], window["pilot"]) for window in slot["windows"]] == [(column(result, "ue")[0], "present")]
