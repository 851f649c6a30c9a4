"""A traced UE in the rounds before its first row and after its last."""

import gc
import re

import httpx
import pytest
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app
from cfemu.testing.results import assert_same_results
from cfemu_cpu.caveats import warnings_of
from cfemu_cpu.runs.features import Needs
from cfemu_shared.scenario.script import Script
from cfemu_shared.world import presence
from cfemu_shared.world.outages import Outages
from tests.live.scenarios import ABSOLUTE, numbers, played
from tests.support import series

KEY = "mobility.outside_trace"
DOWN = {KEY: "down"}


def rows(*times_s):
    """UE k has a row at each of `times_s[k]`."""
    return [[time_s, ue, 5 + 4 * ue + time_s, 9] for ue, own_s in enumerate(times_s) for time_s in own_s]


def switch(round_index, ue, state):
    return {"round": round_index, "ue": ue, "state": state}


# Rounds are 100 ms apart. The taxi is there in rounds 0 to 3, the bus in all, and the lorry in 3 to 5.
# The kiosk has no rows.
STREET = {
    "rounds": 8,
    "network": {"aps": 2, "area_m": 25, "ue_names": ["taxi", "bus", "lorry", "kiosk"], "ues": 4},
    "mobility": {"trace": rows([0, 0.3], [-1, 0.7], [0.25, 0.4, 0.59])},
}
AS_EVENTS = [switch(4, 0, "down"), switch(0, 2, "down"), switch(3, 2, "up"), switch(6, 2, "down")]


def street(settings=None):
    return cfemu.Scenario.load(STREET, settings or {})


def ues_down(scenario):
    script = Script(scenario)
    return [Outages.at(index, script).ue.tolist() for index in range(scenario.rounds)]


def test_by_default_all_are_up():
    assert ues_down(street()) == [[]] * 8
    assert "outside_trace" not in played(STREET)["scenario"]["mobility"]


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"scheduler.update_every": 3, "control": {"loss": 0.3, "retries": 2, "signalling": "delta"}},
        ABSOLUTE | {"data.symbols": 2, "spectral_efficiency.draws": 16},
    ],
    ids=["plain", "lossy", "data"],
)
def test_a_ue_outside_its_rows_is_as_one_that_events_switch_off(more):
    result = played(STREET, more | DOWN)
    assert series(result, "ues_down") == [1, 1, 1, 0, 1, 1, 2, 2]
    assert numbers(result) == numbers(played(STREET, more, AS_EVENTS))


@pytest.mark.parametrize("round_ms", [100, 10, 0.7, 1000 / 3])
def test_a_row_at_the_start_of_a_round_counts_however_it_was_rounded(round_ms):
    trace = rows(*([round(ue * round_ms / 1e3, 7)] for ue in range(30)))
    timing = {"round_ms": round_ms, "deadline_ms": 0.5}
    scenario = cfemu.Scenario(rounds=30, timing=timing, mobility={"trace": trace, "outside_trace": "down"})
    assert [set(range(30)) - set(down) for down in ues_down(scenario)] == [{ue} for ue in range(30)]


def test_a_ue_is_up_only_if_both_its_rows_and_the_events_have_it_up():
    events = [switch(1, 2, "down"), switch(5, 2, "up"), switch(6, 0, "up"), switch(2, 3, "down")]
    events.append({"round": 1, "ue": 0, "position_m": [1, 1]})
    scenario = street(DOWN | {"events": events})
    assert ues_down(scenario) == [[2], [2], [2, 3], [2, 3], [0, 2, 3], [0, 3], [0, 2, 3], [0, 2, 3]]
    (warning,) = warnings_of([scenario])
    assert warning.startswith("an event switches on UE taxi in a round outside the rows")
    longer = scenario.replace({"mobility.trace": [*STREET["mobility"]["trace"], [0.6, 0, 5, 9]]})
    assert (warnings_of([longer]), ues_down(longer)[6]) == ([], [2, 3])


def test_an_event_may_set_the_key():
    scenario = street({"events": [{"round": 2, "set": DOWN}, {"round": 7, "set": {KEY: "up"}}]})
    assert ues_down(scenario) == [[], [], [2], [], [0], [0], [0, 2], []]
    assert warnings_of([street({"events": [{"round": 0, "set": DOWN}]})]) == []
    assert ", UE lorry will" in warnings_of([street({"events": [{"round": 3, "set": DOWN}]})])[0]


def test_the_warning_names_the_ues_and_its_advice_ends_it():
    (warning,) = played(STREET)["warnings"]
    assert ", UEs taxi, lorry will stand still and be served" in warning
    key, value = re.search(r'Set (\S+) = "(\w+)"', warning).groups()
    followed = played(STREET, {key: value})
    assert followed["warnings"] == []
    assert [{link["ue"] for link in entry["links"]} & {0, 2} for entry in followed["rounds"][2:5]] == [{0}, {0, 2}, {2}]


@pytest.mark.parametrize(
    ("times_s", "rounds", "named"),
    [
        ([[0, 0.7], [-3, 9]], 8, None),
        ([[0, 0.2], [0, 9]], 3, None),
        ([[0, 0.2], [0, 9]], 4, "UE 0"),
        ([[0, 0.2], [0, 9]], "endless", "UEs 0, 1"),
        ([[0, 9], [0.01, 9]], 1, "UE 1"),
        ([[0, 9], [0]], 8, None),
        ([[0, 9], [0.5]], 8, "UE 1"),
        ([[0, 0.2], [0], [0, 9]], 8, "UEs 0, 1"),
        ([[-2, -1]], 8, "UE 0"),
        ([[-1e10, 1e10], [1e10]], 8, "UE 1"),
        ([[0.1, 9]] * 8, 8, "UEs 0, 1, 2, 3, 4 and 3 more"),
    ],
)
def test_who_is_named(times_s, rounds, named):
    trace = [[time_s, ue, 1, 1] for time_s, ue, *_ in rows(*times_s)]
    warnings = warnings_of([cfemu.Scenario(rounds=rounds, mobility={"trace": trace})])
    assert [re.search(r", (UEs? .*) will", text)[1] for text in warnings] == ([named] if named else [])


def test_ues_that_events_switch_off_outside_their_rows_are_not_named():
    assert warnings_of([street({"events": AS_EVENTS})]) == []
    assert ", UE taxi will" in warnings_of([street({"events": [switch(5, 0, "down"), *AS_EVENTS[1:]]})])[0]


def test_a_run_that_outlasts_the_whole_trace_is_told_where_to_end():
    scenario = cfemu.Scenario(rounds=9, mobility={"trace": rows([0, 0.45], [0, 0.45])})
    (warning,) = warnings_of([scenario])
    assert "outlasts mobility.trace" in warning
    assert "rounds = 5," in warning
    assert warnings_of([scenario.replace({"rounds": 5})]) == warnings_of([scenario.replace(DOWN)]) == []
    assert series(cfemu.run(scenario.replace(DOWN), mode="inprocess"), "ues_down") == [0] * 5 + [2] * 4


def test_a_run_that_ends_before_any_ue_comes_says_so():
    scenario = cfemu.Scenario(rounds=9, mobility={"trace": rows([60, 61]), "outside_trace": "down"})
    assert "has them all down" in warnings_of([scenario])[0]
    assert warnings_of([scenario.replace({"rounds": 601})]) == []


@pytest.mark.parametrize("trace", [None, rows([0, 0.7])])
def test_the_key_is_called_idle_where_it_changes_nothing(trace):
    result = played(STREET, DOWN | {"mobility.trace": trace})
    assert [text.partition(" has no effect")[0] for text in result["warnings"]] == [KEY]
    assert numbers(result) == numbers(played(STREET, {"mobility.trace": trace}))


def test_retries_act_on_a_ue_that_has_left():
    result = played(STREET, DOWN | {"control.retries": 2})
    assert result["warnings"] == []
    assert numbers(result) != numbers(played(STREET, DOWN))


def test_what_an_outage_needs_is_asked_for():
    class OldHost:
        kind, id, url, features = "ap", "old", "http://old", ()

    assert "switches UEs off" in Needs.of_run(Script(street(DOWN))).missed_by(OldHost)[0]
    assert Needs.of_run(Script(street())).missed_by(OldHost) == []
    with pytest.raises(cfemu.InputError, match=KEY):
        street(DOWN | ABSOLUTE | {"spectral_efficiency": {"bound": "known-estimate", "processing": "mmse"}})


def test_nothing_is_kept_of_a_scenario_that_is_gone():
    gc.collect()
    before = len(presence._known_s)
    ues_down(street(DOWN))
    gc.collect()
    assert len(presence._known_s) <= before


def test_inspect(tmp_path):
    (path := tmp_path / "cars.csv").write_text("time,ue,x,y\n0,taxi,3,40\n2,taxi,50,40\n1,lorry,80,9\n2,lorry,60,9\n")
    arguments = ["inspect", f"--set=mobility.trace={path}"]
    assert re.search(f"warning: .*UE lorry .*{KEY}", CliRunner().invoke(app, arguments).output)
    text = CliRunner().invoke(app, [*arguments, f"--set={KEY}=down"]).output
    assert "down        1 of 2 UEs" in text
    assert "warning" not in text


@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_a_sweep():
    table = cfemu.sweep(STREET, {KEY: ["up", "down"]}, metrics=["ues_down", "links"], workers=1)
    assert table["ues_down"].tolist() == [0, 9 / 8]
    with_events = cfemu.sweep(street({"events": AS_EVENTS}), {KEY: ["up"]}, metrics=["links"], workers=1)
    assert table["links"][1] == with_events["links"][0] < table["links"][0]


@pytest.mark.slow
@pytest.mark.cfemu(checkpoint_every=3)
def test_services_agree_across_the_loss_of_each(cfemu_bench):
    bench, scenario = cfemu_bench, street(DOWN | {"scheduler.update_every": 2})
    run = bench.start(scenario, paused=True)
    for role in ("ue", "cpu", "ap"):
        bench.step(run, rounds=2)
        with bench.killed(role):
            pass
    bench.resume(run)
    assert_same_results(bench.result(run), cfemu.run(scenario, mode="inprocess", links=True))


@pytest.mark.slow
def test_the_dashboard_shows_who_is_down(deployment):
    run = cfemu.run(street(DOWN), cpu=deployment.url, links=True)["id"]
    with httpx.Client(base_url=deployment.url, trust_env=False, timeout=60) as http:
        views = [http.get(f"/v1/runs/{run}/view/rounds/{index}").json() for index in (0, 3, 6)]
    assert [view["ues_down"] for view in views] == [[2], [], [0, 2]]


@pytest.mark.parametrize(("before", "after"), [("down", "up"), ("up", "down")])
def test_a_live_change_of_the_key_leaves_the_warnings_of_its_replay(before, after):
    trace = rows([0, 0.3], [0, 0.7])
    scenario = {"rounds": 8, "network": {"aps": 2, "area_m": 25}, "mobility": {"trace": trace, "outside_trace": before}}
    with cfemu.Emulator(scenario, mode="inprocess") as network:
        network.step()
        network.change({"set": {KEY: after}})
        warnings = network.result()["warnings"]
    assert ["UE 0 will stand still and be served" in text for text in warnings] == [True] * (after == "up")
