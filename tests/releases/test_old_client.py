"""The client and the hosts of commit 2c0407d, from the git history, against today's CPU."""

import io
import json
import os
import subprocess
import sys
import tarfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import cfemu
from cfemu.cli.summary import summary_text
from cfemu.output import write_outputs
from cfemu.testing.results import assert_same_results
from tests.rules import in_changing_slots, strongest_ue

pytestmark = pytest.mark.slow

COMMIT = "2c0407d"
ROOT = Path(__file__).parents[2]
FOLDERS = ("shared", "cpu_service", "ap_service", "ue_agent", "toolkit")
# Every section and every list of tables, so that a new key in any of them would reach the client.
SCENARIO = {
    "rounds": 3,
    "network": {"aps": 3, "ues": 4, "area_m": 20},
    "radio": {"powers": "absolute"},
    "control": {"per_ap": [{"ap": 0, "loss": 0.2}]},
    "fronthaul": {"per_ap": [{"ap": 1, "delay_ms": 0.1}]},
    "mobility": {},
    "spectral_efficiency": {"draws": 16},
    "data": {"split": "7.2", "quantiser": "bfp", "symbols": 2, "constellation_ue": 0},
    "events": [{"round": 1, "set": {"control.loss": 0.1}}, {"round": 2, "ap": 2, "state": "down"}],
}
STEPPING = """
import json, sys, cfemu
from tests.rules import strongest_ue

with cfemu.Emulator("scenario.json", scheme=strongest_ue, cpu=sys.argv[1]) as network:
    network.step()
    network.change({"ue": 3, "state": "down"})
    assert len(network.step().ues) == 4
    network.step()
    print(json.dumps(network.result(links=True)))
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp(COMMIT)
    try:
        archive = subprocess.check_output(["git", "archive", COMMIT, *FOLDERS, "tests/rules.py"], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs git, and a checkout with the commit {COMMIT}")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


@pytest.fixture
def old_python(source, deployment, tmp_path):
    """Runs Python with the old code in front of today's, and returns what it printed."""
    (tmp_path / "scenario.json").write_text(json.dumps(SCENARIO))
    path = os.pathsep.join(str(source / folder) for folder in (*FOLDERS, "."))
    environment = os.environ | {"PYTHONPATH": path, "CFEMU_CPU": deployment.url, "CFEMU_TOKEN": deployment.token}

    def output(*arguments):
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert output("-c", "import cfemu_shared; print(cfemu_shared.__file__)").startswith(str(source))
    return output


def test_it_runs_and_writes_its_files(old_python, deployment, tmp_path):
    command = f"-m cfemu run scenario.json --cpu {deployment.url} --out out --trace --iq --pcap"
    assert "status       complete" in old_python(*command.split())
    result = json.loads((tmp_path / "out/result.json").read_text())
    assert_same_results(result, cfemu.run(SCENARIO, mode="inprocess", links=True))
    assert result["provenance"]["cfemu_digest"]
    assert {"shannon_mbps", "ues_capped"} <= set(pd.read_csv(tmp_path / "out/rounds.csv"))
    written = {file.name for file in (tmp_path / "out").iterdir()}
    assert {"result.mat", "ues.csv", "map.png", "data_throughput.png", "iq.sigmf-data", "fronthaul.pcap"} <= written
    old_python("-c", "import cfemu; cfemu.Scenario.load('out/result.json')")


def test_it_steers_watches_and_exports_a_run(old_python, tmp_path):
    def runs(arguments):
        return old_python("-m", "cfemu", "runs", *arguments.split())

    run_id = runs("start scenario.json --paused").strip()
    assert runs(f"step {run_id}").startswith("round 0: ")
    assert runs(f"change {run_id} --ue 1 --state down") == "from round 1 on: UE 1 is down\n"
    runs(f"resume {run_id}")
    assert "is complete, with 3 of 3 rounds" in runs(f"watch {run_id}")
    assert run_id in runs("list")
    runs(f"export {run_id} --out out --no-links")
    assert len(pd.read_csv(tmp_path / "out/rounds.csv")) == 3


def test_todays_client_shows_its_results(old_python, tmp_path):
    printed = old_python(*["-m", "cfemu", "run", "scenario.json", "--mode", "inprocess", "--json", "--links"])
    result = json.loads(printed)
    assert "aps" not in result["rounds"][0]
    summary = summary_text(result)
    assert ("per sending AP\n" in summary, "  limit  " in summary) == (True, False)
    write_outputs(tmp_path / "out", result, None, None)
    assert {file.stem for file in (tmp_path / "out").glob("*.csv")} == {"rounds", "links", "ues"}


def test_it_steps_a_run_with_a_function(old_python, deployment):
    result = json.loads(old_python("-c", STEPPING, deployment.url))
    assert_same_results(result, cfemu.run(result, scheme=strongest_ue, mode="inprocess", links=True))


@pytest.mark.cfemu(ap_hosts=0, ue_hosts=0)
def test_its_hosts_play_chosen_slots_and_overlapping_windows(source, cfemu_bench, monkeypatch):
    monkeypatch.setenv("CFEMU_TOKEN", cfemu_bench.token)
    path = os.pathsep.join(str(source / folder) for folder in FOLDERS)
    for role in ("ap", "ue"):
        cfemu_bench.join(
            ["env", "-C", source, f"PYTHONPATH={path}", sys.executable, "-m", "cfemu", "serve", role, "--port=0"]
        )

    def crowded(problem):
        schedule = in_changing_slots(problem)
        return replace(schedule, offset=schedule.offset // 4)

    changes = {"rounds": 5, "network.ues": 11, "scheduler.scheme": crowded, "scheduler.allow_overlap": True}
    scenario = cfemu.Scenario.load(SCENARIO, changes)
    expected = cfemu.run(scenario, mode="inprocess", links=True)
    assert_same_results(cfemu.run(scenario, cpu=cfemu_bench.url, links=True), expected)
