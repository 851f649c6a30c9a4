"""A block is given as a scheme is, runs in the user's process, and is never imported for a file or a request."""

import json
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

import cfemu
from cfemu.cli import completion, single
from cfemu.cli.summary import summary_text
from cfemu.gym.environment import AssociationEnv
from cfemu_cpu.dashboard.uploads import uploaded_scenario
from cfemu_shared.scenario.blocks import BLOCK_KEYS, BUILT_IN
from tests.blocks.own import my_ls, my_mmse
from tests.blocks.plumbing import RATES, SMALL, SOURCE, WITH_DATA, matched, small, uplink, uplink_of

AT_AP = cfemu.Combiner(my_mmse, at="ap")
NAME = "mine.py:weighted"
IN_PROCESS = f"this run is in-process, as {RATES} is a function: services run only installed blocks"


@pytest.fixture(autouse=True)
def _folder_with_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(SOURCE)


@pytest.fixture
def no_services(monkeypatch):
    monkeypatch.setattr("cfemu.deployment.processes.Starter.__init__", lambda _: pytest.fail("services were started"))


def command(text):
    arguments = [sys.executable, "-P", "-m", "cfemu", *text.split()]
    return subprocess.run(arguments, capture_output=True, text=True, timeout=180)


@pytest.mark.parametrize(
    ("base", "key", "own", "built_in"),
    [
        ({}, RATES, my_mmse, "mmse"),
        ({}, RATES, NAME, "mmse"),
        ({}, RATES, "mine.py:local", "l-mmse"),
        ({RATES: "mmse"}, "spectral_efficiency.estimator", "mine:least_squares", "ls"),
        (WITH_DATA, "data.estimator", my_ls, "ls"),
        (WITH_DATA | {"data.split": "local"}, "data.processing", AT_AP, "l-mmse"),
    ],
)
def test_each_way_to_give_a_block_has_the_numbers_of_ours(base, key, own, built_in):
    result = cfemu.run(small(base).replace({key: own}).replace({"seed": 2}), mode="inprocess")
    assert uplink(result) == uplink_of(base | {key: built_in, "seed": 2})
    assert list(result["provenance"]["user_digests"]) == [key]
    assert result["warnings"] == cfemu.run(small(base | {key: built_in}), mode="inprocess")["warnings"]


def test_the_constructor_takes_every_block():
    rates, data = {"processing": AT_AP, "estimator": my_ls}, {"processing": matched, "estimator": my_ls}
    scenario = cfemu.Scenario(radio=SMALL["radio"], spectral_efficiency=rates, data=data | {"quantiser": abs})
    assert scenario.given_blocks == dict(zip(BLOCK_KEYS, [my_mmse, my_ls, matched, my_ls, abs], strict=True))
    assert scenario.replace({"data": None, RATES: "mr"}).given_blocks == {"spectral_efficiency.estimator": my_ls}


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"data.estimator": AT_AP}, "^data.estimator: must be a function, not Combiner"),
        ({RATES: cfemu.Scheme(matched)}, f"^{RATES}: must be a function or a cfemu.Combiner, not Scheme"),
        ({"scheduler.scheme": AT_AP}, "^scheduler.scheme: must be a function or a cfemu.Scheme, not Combiner"),
        ({"data.quantiser": "mine.py:other"}, "^data.quantiser: mine.py has no function 'other'. It has: weighted"),
        ({"data.quantiser": "gone.py:other"}, "^data.quantiser: cannot read gone.py"),
        ({RATES: cfemu.Combiner(matched), f"{RATES}_at": "ap"}, f"^{RATES}_at: must be left out"),
        ({"data.split": "local", "data.processing": matched}, r'cfemu.Combiner\(function, at="ap"\)'),
    ],
)
def test_a_wrong_block_is_refused_under_its_key(changes, complaint):
    with pytest.raises(cfemu.InputError, match=complaint):
        small(changes)


def test_a_place_stays_with_its_function():
    def rerun(source, block):
        result = cfemu.run(cfemu.Scenario.load(source, {RATES: block}), mode="inprocess")
        return result["scenario"]["spectral_efficiency"].get("processing_at", "cpu"), result["warnings"]

    scenario = small({RATES: AT_AP})
    saved = cfemu.run(scenario, mode="inprocess")
    assert rerun(saved, my_mmse) == ("ap", [])
    assert rerun(saved, "l-mmse") == rerun(scenario, matched) == ("cpu", [])
    place, (changed_code, changed_place) = rerun(saved, matched)
    assert place == "cpu"
    assert changed_code.startswith(f"{RATES}: its code, or a value or library that it uses, is not that of the saved")
    assert f"with {RATES}_at = ap, and this one has 'tests.blocks.plumbing:matched' with cpu" in changed_place


@pytest.mark.parametrize("key", BLOCK_KEYS)
def test_a_block_that_is_only_named_is_refused_and_not_imported(key):
    named = {"radio.powers": "absolute", key: NAME}
    Path("named.json").write_text(json.dumps(named))
    for start in (cfemu.run, cfemu.Emulator, AssociationEnv, lambda source: cfemu.sweep(source, {"seed": [1]})):
        with pytest.raises(cfemu.InputError, match=f"never makes cfemu run code. If you trust it, add --set {key}="):
            start("named.json")
    with pytest.raises(cfemu.InputError, match=f"add --vary {key}={NAME}"):
        cfemu.sweep(SMALL | {"sweep": {"grid": {key: [NAME]}}})
    with pytest.raises(cfemu.InputError, match="services import no code"):
        uploaded_scenario(json.dumps(named).encode(), "named.json", [])
    with pytest.raises(cfemu.InputError, match="in mid-run"):
        small({"data": {}, "events": [{"round": 0, "set": {key: NAME}}]})
    assert not Path("imported").exists()


@pytest.mark.slow
def test_no_request_starts_a_run_with_a_function(deployment, tmp_path):
    body = SMALL | {"spectral_efficiency": {"processing": str(tmp_path / NAME)}}
    for query in ("", "?paused=true"):
        answer = httpx.post(f"{deployment.url}/v1/runs{query}", json=body, trust_env=False, timeout=60)
        assert (answer.status_code, answer.json()["problems"][0]["key"]) == (422, RATES)
    Path("named.json").write_text(json.dumps(body))
    started = command(f"runs start named.json --cpu {deployment.url}")
    assert (started.returncode, "entry point in the group cfemu.combiners" in started.stderr) == (2, True)
    assert not Path("imported").exists()


@pytest.mark.usefixtures("no_services")
def test_with_no_mode_a_function_runs_in_process_and_says_so(caplog, capsys):
    scenario, expected = small({RATES: my_mmse}), uplink_of({RATES: "mmse"})
    result = cfemu.run(scenario)
    assert (uplink(result), result["warnings"]) == (expected, [IN_PROCESS])
    with cfemu.Emulator(scenario) as network:
        network.step()
        assert (uplink(network.result()), network.result()["warnings"]) == (expected, [IN_PROCESS])
    with AssociationEnv(scenario) as environment:
        for seed in (1, 2):
            environment.reset(seed=seed)
        assert IN_PROCESS in environment.emulator.result()["warnings"]
    Path("small.json").write_text(json.dumps(SMALL))
    single.run("small.json", [f"{RATES}={NAME}"])
    assert f"{NAME} at the CPU" in capsys.readouterr().out
    assert caplog.text.count(IN_PROCESS) == 4


@pytest.mark.usefixtures("no_services")
@pytest.mark.parametrize("start", [cfemu.run, cfemu.Emulator, AssociationEnv])
@pytest.mark.parametrize(
    "asked", [{"mode": "processes"}, {"cpu": "http://127.0.0.1:1"}, {"ap_hosts": 2}, {"ue_hosts": 1}]
)
def test_services_that_are_asked_for_are_refused(start, asked):
    with pytest.raises(cfemu.InputError, match=r"entry point in the group cfemu.combiners, or run it in-process"):
        start(small({RATES: my_mmse}), **asked)


@pytest.mark.slow
def test_the_command_shows_the_users_traceback():
    done = command(f"run book --set network.aps=4 --set network.ues=3 --set {RATES}={NAME} --set options.Weight=0")
    assert done.returncode == 2
    assert 'mine.py", line 8, in weighted' in done.stderr
    assert "cfemu_cpu" not in done.stderr


@pytest.mark.parametrize("key", BLOCK_KEYS)
def test_built_in_names_are_spelt_leniently_and_completed(key):
    names, (section, _, name) = BUILT_IN[BLOCK_KEYS[key]], key.partition(".")
    typed = f" {names[-1].upper()} "
    scenario = small({key: typed, "events": [{"round": 0, "set": {key: typed}}]})
    assert getattr(getattr(scenario, section), name) == scenario.events[0].set[key] == names[-1]
    assert completion.settings(f"{key}=") == [f"{key}={each}" for each in names]


def test_the_summary_names_own_blocks_and_a_chosen_estimator():
    changes = {RATES: AT_AP, "spectral_efficiency.estimator": "ls", "data.symbols": 1, "data.estimator": my_ls}
    text = summary_text(cfemu.run(small(changes), mode="inprocess"))
    assert "tests.blocks.own:my_mmse at the APs, estimator ls, UatF bound" in text
    assert "p-mmse at the CPU, estimator tests.blocks.own:my_ls" in text
    assert ", estimator" not in summary_text(cfemu.run(small({"data.symbols": 1}), mode="inprocess"))
