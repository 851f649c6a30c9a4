"""Blocks from other packages, which services run."""

import shutil
import sys

import httpx
import pytest

import cfemu
from cfemu.cli.summary import summary_text
from cfemu.output import write_outputs
from cfemu.sweeps.study import load_study
from cfemu.sweeps.tasks import split
from cfemu.testing.bench import Bench
from cfemu_shared.chain.own import installed_function
from cfemu_shared.scenario.names import installed_names
from tests.blocks.plumbing import RATES, SMALL, SOURCE, WITH_DATA, small, uplink, uplink_of

ENTRY_POINTS = """
[cfemu.combiners]
weighted = lab_blocks:weighted
local = lab_blocks:local
[cfemu.estimators]
least-squares = lab_blocks:least_squares
leaving = lab_blocks:leaving
[cfemu.schemes]
first-aps = lab_blocks:first_aps
"""
AT_THE_APS = WITH_DATA | {"data.split": "local", "data.processing": "local"}
BOTH = {RATES: "local", "spectral_efficiency.estimator": "least-squares"}


@pytest.fixture(autouse=True)
def package(tmp_path, monkeypatch):
    """Lays a package out as an installer would, for this process and its children. Gives the file of its code."""
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    (tmp_path / "lab_blocks.py").write_text(SOURCE)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    forget_the_package()
    yield tmp_path / "lab_blocks.py"
    forget_the_package()


def forget_the_package():
    sys.modules.pop("lab_blocks", None)
    installed_function.cache_clear()
    installed_names.cache_clear()


def edit(file):
    file.write_text(f"{file.read_text()}\nEDITED = True\n")


def test_an_installed_combiner_brings_its_place_and_takes_it_along():
    scenario = small({RATES: "local"})
    assert uplink(cfemu.run(scenario.replace({"seed": 1}), mode="inprocess")) == uplink_of({RATES: "l-mmse"})
    assert uplink(cfemu.run(scenario.replace({RATES: "weighted"}), mode="inprocess")) == uplink_of({RATES: "mmse"})


def test_an_edit_is_named_in_this_process_and_in_a_rerun(package):
    saved = cfemu.run(small(BOTH), mode="inprocess")
    assert (saved["warnings"], list(saved["provenance"]["user_digests"])) == ([], list(BOTH))
    edit(package)
    stale = cfemu.run(saved, mode="inprocess")["warnings"]
    assert [text.partition(" has changed on disk")[0] for text in stale] == [
        "the code of the combiner 'local'",
        "the code of the estimator 'least-squares'",
    ]
    (task,) = split(load_study(SMALL, grid={RATES: ["local"]}, drops=1))
    with pytest.raises(cfemu.CfemuError, match="a worker has other code for the combiner 'local'"):
        task.compute()
    forget_the_package()
    changed = cfemu.run(saved, mode="inprocess")["warnings"]
    assert [text.partition(": its code, or a value")[0] for text in changed] == list(BOTH)


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_sweep_does_not_resume_after_an_edit(package, tmp_path):
    def sweep():
        return cfemu.sweep(SMALL, {RATES: ["weighted", "mmse"]}, drops=1, workers=2, out=tmp_path / "out")

    own, ours = sweep()["se_uplink_avg"]
    assert own == pytest.approx(ours, rel=1e-5)
    edit(package)
    with pytest.raises(cfemu.InputError, match="has changed since"):
        sweep()


def test_an_installed_scheme_takes_options():
    scenario = cfemu.Scenario(network={"aps": 4, "ues": 2}, scheduler={"scheme": "first-aps"})
    result = cfemu.run(scenario.replace({"options.count": 3}), mode="inprocess")
    assert (result["summary"]["links"], result["warnings"]) == (3, [])
    with pytest.raises(cfemu.InputError, match=r"^at seed = 1: scheduler.scheme: 'first-aps' needs options.count"):
        load_study(scenario, grid={"seed": [1]})


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_services_run_them_outlive_their_bugs_and_show_their_runs_once_they_are_gone(package, tmp_path):
    with Bench(1, 1) as bench:
        for changes, complaint in [
            ({RATES: "weighted", "options.Weight": 0}, 'lab_blocks.py", line 8, in weighted'),
            (AT_THE_APS | {"options.Weight": 0}, 'lab_blocks.py", line 8, in weighted'),
            (AT_THE_APS | {"data.estimator": "leaving"}, "SystemExit: enough"),
            ({"scheduler.scheme": "first-aps"}, "needs options.count"),
        ]:
            failed = bench.run(small(changes))
            assert (failed["status"], failed["cause"], failed["incidents"]) == ("failed", "input", [])
            assert complaint in failed["error"]
            assert "cfemu_shared" not in failed["error"]

        scenario = small(AT_THE_APS | {"options": {"Weight": 1, "weigth": 2}})
        served, here = bench.run(scenario), cfemu.run(scenario, mode="inprocess")
        assert uplink(served) == uplink_of(AT_THE_APS | {"data.processing": "l-mmse"})
        assert list(served["provenance"]["user_digests"]) == ["data.processing"]
        assert (served["provenance"], served["warnings"]) == (here["provenance"], here["warnings"])
        assert "did you mean 'Weight'?" in served["warnings"][0]

        with cfemu.Emulator(small({RATES: "weighted", "rounds": 2}), cpu=bench.url) as network:
            network.step()
            edit(package)
            with bench.killed("cpu"):
                pass
            network.step()
            warning = "the code of the combiner 'weighted' changed at round 1: run it again"
            assert network.result()["warnings"] == [warning]

        shutil.rmtree(tmp_path / "lab-1.dist-info")
        stored = bench.cpu.result(served["id"], True)
        assert "local at the APs" in summary_text(stored)
        (tmp_path / "out").mkdir()
        write_outputs(tmp_path / "out", stored, None, None, None)
        with httpx.Client(base_url=f"{bench.url}/v1/runs/{served['id']}", trust_env=False, timeout=60) as http:
            assert http.get("/view").json()["settings"]["data.processing"] == "local"
