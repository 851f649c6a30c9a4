"""A saved result runs again as it was, or says why it may not."""

import functools
import importlib
import json
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app
from cfemu.testing.results import assert_same_results
from tests.rules import strongest_ue

SMALL = {"network": {"aps": 4, "ues": 4, "area_m": 20}, "radio": {"powers": "absolute"}}
RULE = """
import dataclasses
import cfemu

@dataclasses.dataclass
class Pilot:
    index: int = 0

def s(problem, served=4):
    return cfemu.Schedule(range(served), range(served), [Pilot().index] * served)

def other(problem):
    return cfemu.Schedule([0], [0], [0])

alias = s
combs = cfemu.Scheme(s, "comb")
"""
PINNED = tomllib.loads((Path(__file__).parents[1] / "pinned" / "scenarios.toml").read_text())


@pytest.fixture
def rule(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("rule.py", "renamed.py"):
        Path(name).write_text(RULE)
    yield importlib.import_module("rule")
    del sys.modules["rule"]


@pytest.fixture
def saved(rule):
    """Of a function on a pool. As shifts, its offsets would give no pilot contamination."""
    return cfemu.run(SMALL, scheme=cfemu.Scheme(rule.s, "pool"), mode="inprocess")


def again(result, scheme=None):
    return cfemu.run(json.loads(json.dumps(result)), scheme=scheme, mode="inprocess")


@pytest.mark.parametrize("name", ["rule:s", "rule.py:s", "./rule.py:s", "rule.py:alias", "renamed.py:s"])
def test_a_function_keeps_its_kind_of_pilot_under_any_name(saved, name):
    rerun = again(saved, name)
    assert_same_results(rerun, saved)
    assert rerun["warnings"] == []


@pytest.mark.parametrize("saved_name", ["rule:s", "__main__:s", "lab.rule:s", "C:\\lab\\rule.py:s"])
def test_so_it_does_in_a_result_without_provenance(saved, saved_name):
    del saved["provenance"]
    saved["scenario"]["scheduler"]["scheme"] = saved_name
    rerun = cfemu.run(cfemu.Scenario.load(saved), scheme="rule.py:s", mode="inprocess")
    assert_same_results(rerun, saved)
    assert [text.split(",")[0] for text in rerun["warnings"]] == ["the saved run has no provenance"]


def test_the_command_repeats_it_and_names_the_pilots(saved):
    Path("result.json").write_text(json.dumps(saved))
    done = CliRunner().invoke(app, "run result.json --set scheduler.scheme=rule.py:s --mode inprocess")
    assert done.stdout.startswith("rule.py:s (pool pilots): ")
    assert f"MSE          {saved['summary']['mse']:.3e}" in done.stdout


@pytest.mark.parametrize(("name", "kind"), [("rule.py:other", "shift"), ("rule.py:combs", "comb")])
def test_another_kind_of_pilot_is_named(saved, name, kind):
    rerun = again(saved, name)
    assert rerun["scenario"]["scheduler"]["pilot_kind"] == kind
    assert any(text.endswith(f"= pool, and this one has '{name}' with {kind}") for text in rerun["warnings"])


def test_an_edited_function_keeps_its_pilots_and_is_named(saved, run, caplog):
    Path("rule.py").write_text(RULE.replace("index: int = 0", "index: int = 1"))
    rerun = run({"scheme": "rule.py:s"}, **saved)
    assert rerun["scenario"]["scheduler"]["pilot_kind"] == "pool"
    (warning,) = rerun["warnings"]
    assert warning.startswith("scheduler.scheme: its code, or a value")
    assert caplog.messages == [f"warning: {warning}"]


def test_a_comment_is_no_edit(saved):
    Path("rule.py").write_text(f"# A comment\n{RULE}")
    assert again(saved, "rule.py:s")["warnings"] == []


def test_arguments_that_the_name_does_not_hold_are_missed(rule):
    saved = cfemu.run(SMALL, scheme=functools.partial(rule.s, served=2), mode="inprocess")
    assert "is not that of the saved run" in again(saved, "rule:s")["warnings"][0]


def test_an_array_that_the_function_reads_counts():
    table = np.zeros((3, 3))

    def looked_up(problem):
        return strongest_ue(problem) if table.size else None

    saved = cfemu.run(SMALL, scheme=looked_up, mode="inprocess")
    assert again(saved, looked_up)["warnings"] == []
    table[2, 2] = 1
    assert len(again(saved, looked_up)["warnings"]) == 1


@pytest.mark.parametrize(("field", "words"), [("cfemu_digest", "(code 1.0), and this one has"), ("numpy", "NumPy 1.0")])
def test_other_code_is_named_once(run, caplog, field, words):
    saved = run(**SMALL)
    assert run(**saved)["warnings"] == []
    saved["provenance"][field] = "1.0"
    (warning,) = run(**saved)["warnings"]
    assert words in warning
    assert caplog.messages == [f"warning: {warning}"]


@pytest.mark.slow
def test_an_emulator_and_a_sweep_name_other_code(caplog):
    saved = cfemu.run(SMALL, mode="inprocess")
    saved["provenance"]["cfemu_digest"] = "0123"
    with cfemu.Emulator(saved, mode="inprocess") as network:
        assert len(network.result()["warnings"]) == 1
    cfemu.sweep(saved, {"seed": [1, 2]}, workers=1)
    assert ["(code 0123)" in text for text in caplog.messages] == [True, True]


@pytest.mark.slow
def test_runs_start_names_other_code(caplog, deployment, tmp_path):
    saved = cfemu.run(SMALL, mode="inprocess")
    saved["provenance"]["cfemu_digest"] = "0123"
    (file := tmp_path / "result.json").write_text(json.dumps(saved))
    done = CliRunner().invoke(app, ["runs", "start", str(file), "--cpu", deployment.url])
    assert (done.exit_code, "(code 0123)" in caplog.text) == (0, True)


@pytest.mark.parametrize("provenance", [None, "text", {"cfemu": 1}])
def test_a_result_with_no_usable_provenance_runs(provenance):
    saved = cfemu.run(SMALL, mode="inprocess")
    assert_same_results(again(saved | {"provenance": provenance}), saved)


def test_given_powers_are_named():
    rated = {"radio": {"powers": "absolute"}, "spectral_efficiency": {}}
    with cfemu.Emulator(rated | {"network": {"rx_power_dbm": [[-40], [-45]]}}, mode="inprocess") as network:
        network.step(tx_power_mw=[1, 2])
    (given,) = again(network.result())["warnings"]
    assert "were given schedules or powers" in given


def test_given_schedules_and_missing_rounds_are_named():
    with cfemu.Emulator(SMALL | {"rounds": 3}, mode="inprocess") as network:
        network.step(cfemu.Schedule([0], [0], [0]))
    given, missing = again(network.result())["warnings"]
    assert "were given schedules" in given
    assert missing.endswith("has only 1 of its 3 rounds: for the same summary, set rounds = 1")


def test_a_result_with_unknown_keys_is_refused():
    saved = cfemu.run(SMALL, mode="inprocess")
    saved["scenario"]["radio"]["from_the_future"] = 1
    with pytest.raises(cfemu.InputError, match=r"(?s)radio\.from_the_future: unknown key.*newer cfemu"):
        again(saved)


@pytest.mark.parametrize("name", PINNED)
def test_a_scenario_comes_back_from_its_result_as_it_was(name, tmp_path):
    scenario = cfemu.Scenario(**PINNED[name])
    with cfemu.Emulator(scenario, mode="inprocess") as network:
        (file := tmp_path / "result.json").write_text(json.dumps(network.result()))
    assert cfemu.Scenario.load(file) == scenario
