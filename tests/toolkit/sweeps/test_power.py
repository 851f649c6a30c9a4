"""Sweeps over `[power]`."""

import json

import pytest
from typer.testing import CliRunner

from cfemu.cli.commands import app
from cfemu.sweeps.study import load_study
from cfemu.sweeps.table import plotted_metrics, shown_metrics
from cfemu_cpu.caveats.power import UNCONVERGED
from cfemu_cpu.node.power import plan
from cfemu_shared.errors import InputError
from tests.toolkit.sweeps.support import DATA, FLAGS, RATES, RULES, SMALL, sweep


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_functions_sweep_beside_built_in_rules(workers):
    def backed_off(problem, schedule, terms, *, share):
        return share * terms.limit_mw

    def silent(problem, schedule, terms):
        return [[0] * 4] * 5

    grid = {"power.uplink": ["full", backed_off], "options.share": [0.25, 0.5], "power.downlink": ["equal", silent]}
    table = sweep(RATES, grid, workers=workers)
    assert list(table["tx_power_avg_mw"]) == pytest.approx([100] * 4 + [25, 25, 50, 50])
    assert list(table["se_downlink_avg"] == 0) == list(table["power.downlink"] == "silent") == [False, True] * 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "power"), [("uplink", "terms.limit_mw / {}"), ("downlink", "np.zeros(terms.shape) / {}")]
)
def test_an_edited_rule_does_not_resume_its_old_sweep(key, power, tmp_path, monkeypatch):
    def swept(number):
        source = f"import numpy as np\n\ndef mine(problem, schedule, terms):\n    return {power.format(number)}\n"
        (tmp_path / "rule.py").write_text(source)
        rules = f"--set spectral_efficiency.processing=mr --vary power.{key}=fractional,rule.py:mine"
        return CliRunner().invoke(app, f"sweep {FLAGS} {rules} --drops 2 --workers 2 --out out".split())

    monkeypatch.chdir(tmp_path)
    assert swept(2).exit_code == 0
    assert "Resuming: out holds 4 of 4 rounds" in swept(2).output
    assert "a power rule or a block of yours, or NumPy's version, has changed" in str(swept(40).exception)


@pytest.mark.parametrize("base", [RATES | {"power": {"downlink": "max-min"}}, DATA], ids=["rates", "data"])
@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_sweep_without_the_radio_signals_the_same_powers(base, loss):
    base = base | {"control": {"loss": loss}}
    metrics = ["power_bits", "power_header_bits", "allocation_bits", "stale_powers", "tx_power_avg_mw", "control_bits"]
    whole, quick = (sweep(base, RULES, radio=radio) for radio in (True, False))
    assert "mse" not in quick
    assert quick[metrics].equals(whole[metrics])
    assert quick["allocation_bits"][0] < quick["allocation_bits"][1]
    assert quick["stale_powers"].any() == bool(loss)


def test_only_signalled_powers_need_more_than_the_association():
    assert load_study(DATA, grid={"seed": [1, 2]}, radio=False).stage == "association"
    assert load_study(DATA, grid={"seed": [1, 2]}, metrics=["power_bits"]).stage == "signalling"
    assert load_study(DATA, grid=RULES, radio=False).stage == "signalling"


@pytest.mark.parametrize(
    ("metric", "hint"),
    [
        ("power_bits", "a [spectral_efficiency] section or a [data] section"),
        ("se_uplink_min", "a [spectral_efficiency] section"),
        ("throughput_min_mbps", "a [data] section"),
    ],
)
def test_a_metric_names_the_sections_that_would_give_it(metric, hint):
    with pytest.raises(InputError) as raised:
        load_study(SMALL, grid=RULES, metrics=[metric])
    assert str(raised.value).endswith(f"It needs {hint}")


def test_a_sweep_of_rules_shows_the_weakest_ue_beside_the_mean():
    study, table = load_study(RATES, grid=RULES, drops=2), sweep(RATES, RULES)
    assert plotted_metrics(study, table) == ["se_uplink_min", "se_uplink_avg", "tx_power_avg_mw", "power_bits"]
    assert shown_metrics(study, table)[:4] == ["se_uplink_min", "se_uplink_avg", "se_downlink_min", "se_downlink_avg"]
    assert load_study(DATA, grid=RULES).shown[:2] == ["throughput_min_mbps", "throughput_mbps"]


def test_an_unconverged_solver_is_told_once_whatever_the_metrics(monkeypatch, caplog, tmp_path):
    sweep(RATES, RULES, metrics=["jain"])
    assert UNCONVERGED not in caplog.text
    solve = plan.UPLINK_OPTIMISERS["max-min"]
    monkeypatch.setitem(plan.UPLINK_OPTIMISERS, "max-min", lambda terms: solve(terms)._replace(converged=False))
    sweep(RATES, RULES | {"seed": [1, 2]}, metrics=["jain"], out=tmp_path)
    assert caplog.text.count(UNCONVERGED) == 1
    assert json.loads((tmp_path / "points.json").read_text())["warnings"] == [UNCONVERGED]
