import re
import subprocess
import sys

import pandas as pd
import pytest

import cfemu

DROPS = 30


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    command = [sys.executable, "-m", "cfemu", "reproduce", "--drops", str(DROPS), "--out", folder]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", timeout=600, check=True)
    # On a busy machine the command lasts long enough to report its progress.
    assert [line for line in done.stderr.splitlines() if not line.startswith("progress: ")] == []
    assert "fails: An AP serves at least" in done.stdout
    return folder


def test_the_fitted_preset_meets_all_but_the_ratios_at_the_stated_k(out):
    numbers = pd.read_csv(out / "numbers.csv").query("preset == 'paper-fitted'")
    assert len(numbers) == 78
    misses = numbers[(numbers.ours / numbers.published - 1).abs() > numbers.tolerance_percent / 100]
    assert misses[["ues", "aps", "published"]].values.tolist() == [[75, 60, 2.29], [75, 60, 2.92], [75, 60, 3.69]]
    assert numbers.index[~numbers.met].equals(misses.index)


def test_the_stated_parameters_are_reported_to_miss(out):
    numbers = pd.read_csv(out / "numbers.csv").query("preset == 'paper' and scheme == 'aps'")
    assert not numbers[numbers.quantity != "Control bits per link"].met.any()


def test_a_point_is_a_run(out):
    where = "preset == 'paper-fitted' and beta == 10 and ues == 75 and aps == 40"
    (row,) = pd.read_csv(out / "association.csv").query(where).to_dict("records")
    changes = {"rounds": DROPS, "scheduler.beta": 10, "network.ues": 75, "network.aps": 40}
    summary = cfemu.run(cfemu.Scenario.load("paper-fitted", changes), mode="inprocess")["summary"]
    for name in ("jain", "connectivity_p5", "control_bits_per_ue"):
        assert row[name] == pytest.approx(summary[name], rel=1e-12)


def test_with_equal_g_both_schemes_have_one_closed_form(out):
    points = pd.read_csv(out / "mse.csv").query("power == 'total, equal G'")
    expected = points.cyclic_prefix / 2 * 10 ** (-points.snr_db / 10) / 64
    assert set(points.scheme) == {"aps", "ci"}
    assert points.mse_theory.tolist() == pytest.approx(expected.tolist())
    assert (points.mse / expected).mean() == pytest.approx(1, abs=0.02)


def test_the_report_is_self_contained_and_shows_every_miss(out):
    page = (out / "report.html").read_text(encoding="utf-8")
    assert all(target.startswith(("#", "data:")) for target in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert page.count("<img") == len(list(out.glob("*.png"))) == len(list(out.glob("*.pdf"))) == 7
    assert page.count('"fails">✗') == (~pd.read_csv(out / "numbers.csv").met).sum()
    failed = pd.read_csv(out / "claims.csv").query("verdict == 'fails'").drop_duplicates(["preset", "claim"])
    assert page.count('"fails">fails<') == len(failed)
    assert not list(out.glob("progress-*"))
