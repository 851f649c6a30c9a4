"""`[options]` fills the keyword-only parameters of the user's functions."""

import functools
from functools import partial

import pytest

import cfemu
from cfemu.output.labels import key_quantity
from cfemu_cpu.dashboard.settings import single_values
from cfemu_shared import limits
from cfemu_shared.files.settings import parse_settings
from cfemu_shared.scenario.saved import saved_values, shown_scenario
from tests.blocks.plumbing import RATES, WITH_DATA, blended, first_aps, matched, small, uplink, uplink_of
from tests.support import series

NETWORK = {"aps": 4, "ues": 2, "area_m": 10}
NO_EFFECT = "has no effect without a function that has it as a keyword-only parameter, after a *"


def test_options_merge_by_name_and_keep_their_case(tmp_path):
    (tmp_path / "s.toml").write_text("[Options]\nAlpha = 1\nTable = {Key = ' Text '}\nalpha = 2")
    scenario = cfemu.Scenario.load(tmp_path / "s.toml", parse_settings(["OPTIONS.Beta=[1, 2]", "options.Table.B=3"]))
    expected = {"Alpha": 1, "alpha": 2, "Table": {"Key": " Text ", "B": 3}, "Beta": [1, 2]}
    assert scenario.options == expected
    assert scenario.replace({"options": {"Alpha": 5}}).options == expected | {"Alpha": 5}
    assert scenario.replace({"options": None}).options == {}
    shown = {key: value for key, value in single_values(scenario).items() if "options" in key}
    assert shown == {"options.Alpha": 1, "options.alpha": 2}
    assert key_quantity("options.Floor_db").label == "Option Floor_db (dB)"


def test_a_saved_scenario_has_options_only_if_they_are_set():
    assert "options" not in saved_values(cfemu.Scenario())
    scenario = cfemu.Scenario(options={"A": 1}, events=[{"round": 1, "set": {"options.A": 2}}])
    shown, unknown = shown_scenario(saved_values(scenario))
    assert (shown.options, shown.events, unknown) == (scenario.options, scenario.events, [])


@pytest.mark.parametrize(
    ("base", "key", "at", "built_in"),
    [({}, RATES, "cpu", "mmse"), (WITH_DATA | {"data.split": "local"}, "data.processing", "ap", "l-mmse")],
)
def test_events_and_live_changes_set_an_option(base, key, at, built_in):
    base = base | {"rounds": 3}
    events = [{"round": 1, "set": {"options": {"Share": 0}}}]
    scenario = small(base | {key: cfemu.Combiner(blended, at), "options.Share": 1, "events": events})
    with cfemu.Emulator(scenario, mode="inprocess") as network:
        network.step()
        network.step()
        network.change({"set": {"options.Share": 1}})
        network.step()
        result = network.result()
    best, plain = (uplink_of(base | {key: each}).expected for each in (built_in, cfemu.Combiner(matched, at)))
    assert best[1] != pytest.approx(plain[1], rel=1e-3)
    assert uplink(result) == pytest.approx([best[0], plain[1], best[2]], rel=1e-5)
    assert not [text for text in result["warnings"] if "options" in text]
    again = cfemu.Scenario.load(result, {key: blended})
    assert uplink(cfemu.run(again, mode="inprocess")) == uplink(result)


def test_a_scheme_takes_options_and_one_that_nobody_takes_is_named(run, caplog):
    events = [{"round": 1, "set": {"options.count": 3}}]
    result = run({"scheme": first_aps}, rounds=2, network=NETWORK, options={"count": 2, "Cuont": 1}, events=events)
    assert series(result, "links") == [2, 3]
    assert result["warnings"] == [f"options.Cuont {NO_EFFECT} (did you mean 'count'?)"]
    assert caplog.text.count("options.Cuont") == 1
    assert run(network=NETWORK, options={"count": 2})["warnings"] == [f"options.count {NO_EFFECT}"]


def test_an_event_that_sets_an_option_in_vain_is_named():
    events = [{"round": 0, "set": {"options.count": 3}}]
    scenario = {"rounds": 2, "network": NETWORK, "options": {"count": 2}, "events": events}
    with cfemu.Emulator(scenario, scheme=first_aps, mode="inprocess") as network:
        network.step()
        network.change({"set": {"options.other": 1}})
        assert network.result()["warnings"] == [
            "the scenario's own options.count has no effect beside an event that sets it in round 0",
            f"options.other {NO_EFFECT}, from round 1 on",
        ]


def test_a_missing_option_is_refused_before_anything_runs(monkeypatch):
    scenario = small({RATES: blended, "options.share": 1})
    at_once = scenario.replace({"events": [{"round": 0, "set": {"options.Share": 1}}]})
    assert uplink(cfemu.run(at_once)) == uplink_of({RATES: "mmse"})

    monkeypatch.setattr("cfemu.inprocess._opened", lambda *_: pytest.fail("the run began"))
    for start in (cfemu.run, cfemu.Emulator, lambda source: cfemu.sweep(source, {"seed": [1]}, workers=1)):
        with pytest.raises(cfemu.InputError, match=f"{RATES}: 'tests.blocks.plumbing:blended' needs options.Share"):
            start(scenario)


def test_a_decorator_may_fill_a_parameter_itself_or_pass_it_on():
    def needy(problem, *, count):
        return first_aps(problem, count=count)

    def links(wrapper, **options):
        scenario = {"network": NETWORK, "options": options}
        return cfemu.run(scenario, scheme=functools.wraps(needy)(wrapper), mode="inprocess")["summary"]["links"]

    assert links(lambda problem: needy(problem, count=2), count=3) == 2
    assert links(lambda *arguments, **keywords: needy(*arguments, count=2, **keywords)) == 2
    assert links(lambda *arguments, **keywords: needy(*arguments, **keywords), count=3) == 3


def test_events_cannot_copy_large_options_without_end():
    options = {f"entry{index}": 0 for index in range(10_000)}
    count = limits.EVENT_VALUES // len(options) + 1
    with pytest.raises(cfemu.InputError, match="set these keys less often"):
        cfemu.Scenario(options=options, events=[{"round": 1, "set": {"options.entry0": 1}}] * count)


def test_a_bound_keyword_stays_bound_and_a_null_option_is_not_set():
    seen = set()

    def noting(taps, channel, disturbance, *, alpha=1, beta=2):
        seen.add((alpha, beta))
        return taps

    sections = {"network": {"aps": 1, "ues": 1, "area_m": 5}, "radio": {"powers": "absolute"}}
    sections |= {"data": {"estimator": partial(noting, alpha=5)}, "options": {"alpha": 3, "beta": None}}
    result = cfemu.run(sections, mode="inprocess")
    assert seen == {(5, 2)}
    assert any(text.startswith("options.alpha has no effect") for text in result["warnings"])
