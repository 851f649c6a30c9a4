"""Paired differences from a baseline: against SciPy's paired test, and by the coverage of their intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app
from cfemu.sweeps.statistics import percentile_difference, resampled_percentile
from cfemu.sweeps.study import load_study
from cfemu.sweeps.table import as_text
from tests.toolkit.sweeps.support import RATES, RULES, sweep

pytestmark = pytest.mark.usefixtures("undrawn")

CASES = """
[network]
aps = 6
ues = 4

[sweep]
drops = 3
samples = "se_uplink"
baseline = "small cells, full power"

[[sweep.grid.case]]
label = "cell-free, max-min"
power.uplink = "max-min"

[[sweep.grid.case]]
label = "small cells, full power"
scheduler.association = "small-cell"
spectral_efficiency.bound = "own-estimate"
"""


def halved(problem, schedule, terms):
    return terms.limit_mw / 2


@pytest.mark.parametrize("values_a_piece", [2**20, 20])
def test_each_point_is_paired_with_its_own_baseline(values_a_piece, monkeypatch):
    monkeypatch.setattr("cfemu_shared.pieces._VALUES_AT_ONCE", values_a_piece)
    grid = {"power.uplink": [halved, "max-min", "full"], "network.ues": [3, 5]}
    table = sweep(RATES, grid, drops=6, samples="se_uplink", baseline="full")
    rates = table["se_uplink_samples"]
    for row, partner in enumerate([4, 5, 4, 5]):
        low, high = stats.ttest_rel(rates[row].mean(axis=1), rates[partner].mean(axis=1)).confidence_interval()
        gain, width = table.loc[row, ["se_uplink_avg_diff", "se_uplink_avg_diff_ci95"]]
        assert (gain - width, gain + width) == pytest.approx((low, high))
        assert table["se_uplink_avg"][row] == pytest.approx(rates[row].mean())
        likely_gain = np.percentile(rates[row], 5) - np.percentile(rates[partner], 5)
        assert table["se_uplink_p5_pooled_diff"][row] == pytest.approx(likely_gain)
    assert not table.filter(like="_diff")[4:].fillna(0).to_numpy().any()


def paired_rates(rng, drops, ues, own_share):
    """Log-normal rates of two schemes that share most of their luck, and the true gain of the 5th percentile."""
    luck = np.sqrt(1 - own_share) * rng.normal(size=(drops, 1)) + np.sqrt(own_share) * rng.normal(size=(drops, ues))
    other_luck = 0.9 * luck + np.sqrt(1 - 0.9**2) * rng.normal(size=(drops, ues if own_share else 1))
    at_5_percent = stats.norm.ppf(0.05)
    return (
        np.exp(0.2 + 0.4 * other_luck),
        np.exp(0.5 * luck),
        np.exp(0.2 + 0.4 * at_5_percent) - np.exp(0.5 * at_5_percent),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drops", "ues", "own_share"),
    [(20, 20, 0.8), (100, 10, 0.5), (100, 5, 0), (1200, 2, 0.5)],
    ids=["few drops", "UEs alike", "UEs equal", "grouped drops"],
)
def test_the_interval_of_a_percentiles_gain_holds_the_truth_in_at_least_95_percent(drops, ues, own_share):
    rng, studies, errors, widths = np.random.default_rng(1), 500, [], []
    for _ in range(studies):
        rates, baseline, truth = paired_rates(rng, drops, ues, own_share)
        gain, width = percentile_difference(resampled_percentile(rates, 5), resampled_percentile(baseline, 5))
        errors.append(abs(gain - truth))
        widths.append(width)
    # Two standard errors of a share of 95 %.
    assert np.mean(np.less_equal(errors, widths)) > 0.95 - 2 * np.sqrt(0.95 * 0.05 / studies)
    # A bootstrap of percentiles errs on the wide side, but by less than one that forgets the pairs.
    assert np.mean(widths) < 1.5 * np.percentile(errors, 95)


@pytest.mark.parametrize("baseline", ["full", None])
def test_a_tail_that_lies_in_too_few_drops_is_told(caplog, baseline):
    options = {"drops": 24, "baseline": baseline, "metrics": ["se_uplink_p5_pooled"]}
    sweep(RATES, {"power.uplink": ["full", halved]}, **options)
    assert "too narrow" not in caplog.text
    sweep(RATES, {"power.uplink": ["full", "max-min"]}, **options)
    assert "se_uplink_p5_pooled may be too narrow: at 1 of 2 points" in caplog.text


def test_points_of_unequal_size_are_paired_as_far_as_both_go(caplog):
    table = sweep(RATES, {"rounds": [3, 5]}, drops=None, baseline=3)
    assert "1 of 2 points have another number of drops" in caplog.text
    assert table["se_uplink_avg"][0] != table["se_uplink_avg"][1]
    assert table["se_uplink_avg_diff"][1] == table["se_uplink_p5_pooled_diff"][1] == 0


@pytest.mark.slow
def test_a_finished_sweep_takes_any_baseline_without_a_round(tmp_path, monkeypatch):
    grid = {"power.uplink": [halved, "max-min", "full"]}
    sweep(RATES, grid, out=tmp_path)
    before = list(pd.read_csv(tmp_path / "sweep.csv"))
    monkeypatch.setattr("cfemu.sweeps.tasks.Task.compute", lambda _: pytest.fail("a round was run"))
    assert list(sweep(RATES, grid, out=tmp_path, baseline="full")["tx_power_avg_mw_diff"])[::2] == [-50, 0]
    assert list(sweep(RATES, grid, out=tmp_path, baseline=halved)["tx_power_avg_mw_diff"])[::2] == [0, 50]
    after = list(pd.read_csv(tmp_path / "sweep.csv"))
    assert after[: len(before)] == before
    metrics = [name for name in before if f"{name}_ci95" in before]
    assert set(after[len(before) :]) == {name + suffix for name in metrics for suffix in ("_diff", "_diff_ci95")}


GRID = {
    "power.uplink": [halved, "full"],
    "seed": [1, 2],
    "radio.shadowing_db": [2, 0.5],
    "mobility": [None, {"speed_mps": 1}],
}


@pytest.mark.parametrize(
    ("given", "labels"),
    [
        (halved, {"power.uplink": "halved"}),
        ("halved", {"power.uplink": "halved"}),
        ("0.5", {"radio.shadowing_db": 0.5}),
        (np.int64(1), {"seed": 1}),
        ("seed=2", {"seed": 2}),
        ({"radio": {"shadowing_db": 2}}, {"radio.shadowing_db": 2}),
        ({"mobility": None}, {"mobility": "null"}),
        ("{speed_mps=1}", {"mobility": '{"speed_mps": 1}'}),
        (["full", "seed=2"], {"power.uplink": "full", "seed": 2}),
    ],
)
def test_a_baseline_is_spelt_as_its_value_is(given, labels):
    assert load_study(RATES, grid=GRID, baseline=given).baseline == labels


@pytest.mark.parametrize(
    ("grid", "given", "message"),
    [
        (RULES, "maxmin", "no axis has 'maxmin'. power.uplink has 'full', 'fractional', 'max-min'"),
        (GRID, 2, "seed and radio.shadowing_db both have 2. Name the axis, as in seed=2"),
        (RULES, "seed=1", "'seed' is not an axis"),
        (RULES, "power.uplink=none", "'none' is not on its axis"),
        (RULES, ["full", "max-min"], "two values of power.uplink"),
        (RULES | {"seed": [1]}, 1, "seed has no other value"),
    ],
)
def test_an_unclear_baseline_is_refused(grid, given, message):
    with pytest.raises(cfemu.InputError, match=message):
        load_study(RATES, grid=grid, baseline=given)


@pytest.mark.slow
def test_the_cases_of_a_file_are_printed_against_the_one_that_it_names(tmp_path, monkeypatch):
    def printed(*flags):
        output = CliRunner().invoke(app, ["sweep", "cases.toml", "--workers", "1", "--out", "out", *flags]).stdout
        return output.partition("Paired differences from ")[2].splitlines()

    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases.toml").write_text('preset = "ngo"\n' + CASES)
    title, header, row, _ = printed()
    likely = pd.read_csv("out/samples.csv").groupby("case")["se_uplink"].quantile(0.05)
    assert title == "case = small cells, full power:"
    assert "se_uplink_p5_pooled_diff" in header
    assert row.startswith("cell-free, max-min")
    assert f"{likely['cell-free, max-min'] - likely['small cells, full power']:+.4g} ± " in row
    assert printed("--baseline", "cell-free, max-min")[2].startswith("small cells, full power")


def test_a_narrow_terminal_gets_every_number_in_blocks_with_their_labels():
    study, table = load_study(RATES, grid=RULES, baseline="full"), sweep(RATES, RULES, baseline="full")
    wide, narrow = as_text(study, table, 60), as_text(study, table, 60, most_characters=80)
    assert max(map(len, narrow.splitlines())) <= 80 < max(map(len, wide.splitlines()))
    assert set(narrow.split()) == set(wide.split())
    assert narrow.count("±") == wide.count("±")
    assert all(line.split()[0] in RULES["power.uplink"] for line in narrow.splitlines() if "±" in line)
