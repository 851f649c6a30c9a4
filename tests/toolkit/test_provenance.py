"""A result says which code computed it, and what that made of the keys that were not set."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from scipy.io import loadmat

import cfemu
from cfemu.cli.summary import summary_text
from cfemu.functions.digest import digest_of
from cfemu.testing.results import assert_same_results
from cfemu_shared.problems import known_fields, submodel
from tests.rules import strongest_ue
from tests.support import local, one_ap

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
LOSSY = {"delay_ms": 0.25, "jitter_ms": 0.125, "loss": 0.3, "retries": 3}
FULL = {
    "rounds": 2,
    "network": {"aps": 3, "ues": 4, "area_m": 20},
    "radio": {"powers": "absolute"},
    "control": LOSSY,
    "fronthaul": LOSSY,
    "data": {"split": "local", "symbols": 2, "direction": "both"},
}
# Left unset, these mean that there is no such thing, or leave the choice to each round.
WITHOUT_A_VALUE = """
    fronthaul.buffer_kb power.bits
    keep_rounds network.ap_positions network.ue_positions network.rx_power_dbm network.rx_power_for_tx_dbm network.taps
    network.paths network.ap_names network.ue_names control.rate_mbps control.burst_length fronthaul.rate_mbps
    fronthaul.burst_length mobility.trace data.constellation_ue data.early_ms network.rician_k_db
"""


def test_the_versions_are_those_in_use():
    found = local(network=one_ap([4]))["provenance"]
    assert (found["cfemu"], found["numpy"]) == (PROJECT["project"]["version"], np.__version__)
    assert sys.version.startswith(found["python"])
    assert found["user_digests"] == {}


def test_it_is_the_same_in_every_mode_and_in_the_store(run_over_http, deployment):
    here = cfemu.run(FULL, scheme=strongest_ue, mode="inprocess")["provenance"]
    served = run_over_http({"scheme": strongest_ue}, **FULL)
    assert list(here["user_digests"]) == ["scheduler.scheme"]
    with deployment.client() as cpu:
        assert here == served["provenance"] == cpu.result(served["id"])["provenance"]


def test_a_function_that_has_no_digest_runs(run):
    too_long_to_print = 10**5000
    result = run({"scheme": lambda problem: too_long_to_print and strongest_ue(problem)}, network=one_ap([4]))
    assert (result["status"], result["provenance"]["user_digests"]) == ("complete", {})


def test_our_digest_follows_the_source_alone(tmp_path):
    def digest():
        code = "from cfemu_cpu.results import provenance as p; print(p.__file__, p.own_code()['cfemu_digest'])"
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        file, found = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).rsplit(None, 1)
        assert Path(file).is_relative_to(tmp_path)
        return found

    # Side by side, as an installer lays them out, and with the line ends of a checkout on Windows.
    for package in PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        shutil.copytree(ROOT / package, tmp_path / Path(package).name, ignore=shutil.ignore_patterns("__pycache__"))
    air = tmp_path / "cfemu_shared/world/air.py"
    air.write_bytes(air.read_bytes().replace(b"\n", b"\r\n"))
    ours = local(network=one_ap([4]))["provenance"]["cfemu_digest"]
    assert digest() == ours
    air.write_bytes(air.read_bytes() + b"EDITED = True\n")
    assert digest() != ours


def test_setting_the_resolved_defaults_changes_no_number():
    result = local(**FULL)
    defaults = result["provenance"]["defaults"]
    # Free space at 1 m and 2.4 GHz, and thermal noise over 7.68 MHz with a noise figure of 7 dB.
    assert defaults["radio.reference_loss_db"] == pytest.approx(20 * np.log10(4 * np.pi * 2.4e9 / 299792458), abs=0.01)
    assert defaults["radio.noise_dbm"] == pytest.approx(-98.146, abs=1e-3)
    explicit = cfemu.run(cfemu.Scenario.load(FULL, defaults), mode="inprocess", links=True)
    assert_same_results(explicit, result)
    assert explicit["provenance"]["defaults"] == {}


def test_every_key_that_may_be_unset_is_resolved():
    fields = known_fields(cfemu.Scenario, in_lists=False)
    unset = {key for key, field in fields if field.default is None and not submodel(field.annotation)}
    # A trunk's keys stand for those of the section, which the result has.
    unset = {key for key in unset if not key.startswith("fronthaul.trunk.")}
    assert set(local(**FULL, spectral_efficiency={})["provenance"]["defaults"]) == unset - set(WITHOUT_A_VALUE.split())


def test_defaults_without_effect_are_left_out_and_the_summary_has_the_rest():
    measured = local(network=one_ap([4]))
    assert measured["provenance"]["defaults"] == {}
    assert "defaults" not in summary_text(measured)
    result = local(**FULL)
    assert "data.processing=lp-mmse, data.lsfd=n-opt" in " ".join(summary_text(result).split())
    assert "defaults" not in summary_text(result | {"provenance": None})


@pytest.mark.usefixtures("undrawn")
def test_the_files_of_a_run_and_of_a_sweep_have_it(tmp_path):
    provenance = cfemu.run(FULL, scheme=strongest_ue, mode="inprocess", out=tmp_path)["provenance"]
    assert json.loads((tmp_path / "result.json").read_text())["provenance"] == provenance
    assert loadmat(tmp_path / "result.mat", simplify_cells=True)["provenance"] == {
        name: {key.replace(".", "_"): inner for key, inner in value.items()} if isinstance(value, dict) else value
        for name, value in provenance.items()
    }
    cfemu.sweep(FULL, {"radio.cyclic_prefix": [8, 16]}, radio=False, workers=1, out=tmp_path)
    swept = json.loads((tmp_path / "points.json").read_text())
    assert swept["provenance"]["cfemu_digest"] == provenance["cfemu_digest"]
    assert [point["defaults"]["radio.tap_spread"] for point in swept["points"]] == [8, 16]


def test_the_digest_sees_an_edit_of_a_function_in_an_installed_package(tmp_path, monkeypatch):
    def digest(pilots):
        module = ModuleType("lab_rule")
        module.__file__ = str(tmp_path / "site-packages" / "lab_rule.py")
        monkeypatch.setitem(sys.modules, "lab_rule", module)
        exec(f"def rule(ue):\n    return ue % {pilots}", vars(module))
        return digest_of(module.rule)

    assert digest(3) == digest(3) != digest(1)
