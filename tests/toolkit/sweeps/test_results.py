import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.io import loadmat

import cfemu
from cfemu.sweeps.plot import draw
from cfemu.sweeps.statistics import half_width, is_heavy_tailed, pooled_percentile
from cfemu.sweeps.study import load_study
from cfemu.sweeps.table import as_text
from cfemu.sweeps.tasks import split
from tests.support import series

SMALL = {"network": {"aps": 8, "ues": 20, "area_m": 40}}
MOVING = SMALL | {"mobility": {"speed_mps": 20}, "control": {"signalling": "delta"}}


def run(base, changes):
    return cfemu.run(cfemu.Scenario.load(base, changes), mode="inprocess")


def assert_is_the_run(row, result, names):
    expected = {name: np.nan if result["summary"][name] is None else result["summary"][name] for name in names}
    assert {name: row[name] for name in names} == pytest.approx(expected, rel=1e-12, abs=0, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("radio", [True, False])
@pytest.mark.parametrize(
    "faults",
    [
        {},
        {"control": {"loss": 0.3, "burst_length": 3, "retries": 1}},
        {"fronthaul": {"rate_mbps": 0.002, "jitter_ms": 4}},
        {"events": [{"round": 2, "ap": 1, "state": "down"}]},
    ],
)
def test_a_point_equals_the_run_of_its_scenario_however_it_is_sliced(monkeypatch, radio, faults):
    monkeypatch.setattr("cfemu.sweeps.tasks._TASK_MS", 3)
    grid = {"scheduler.scheme": ["aps", "ci", "master-ap"], "radio.cyclic_prefix": [8, 16]}
    table = cfemu.sweep(SMALL | faults, grid, drops=5, radio=radio, workers=1)
    names = [name.removesuffix("_ci95") for name in table if name.endswith("_ci95")]
    assert "control_bits" in names
    assert ("mse" in names) == radio
    for row in table.to_dict("records"):
        assert_is_the_run(row, run(SMALL | faults, {key: row[key] for key in grid} | {"rounds": 5}), names)


def test_a_drop_is_shared_only_by_points_that_would_draw_it():
    grid = {"radio.shadowing_db": [0, 8], "seed": [1, 2], "scheduler.threshold_dbm": [-60, -50]}
    assert [len(task.points) for task in split(load_study(SMALL, grid=grid, drops=3, radio=False))] == [2] * 4
    for row in cfemu.sweep(SMALL, grid, drops=3, radio=False, workers=1).to_dict("records"):
        assert_is_the_run(row, run(SMALL, {key: row[key] for key in grid} | {"rounds": 3}), ["links", "jain"])


def test_the_interval_is_students_over_the_drops():
    (row,) = cfemu.sweep(SMALL, {"radio.snr_db": [10]}, drops=7).to_dict("records")
    values = series(run(SMALL, {"radio.snr_db": 10, "rounds": 7}), "mse")
    interval = stats.ttest_1samp(values, 0).confidence_interval()
    assert row["mse"] + row["mse_ci95"] == pytest.approx(interval.high)


def test_null_samples_count_for_nothing():
    samples = np.array([[1, np.nan, np.nan], [np.nan, 2, np.nan], [3, np.nan, np.nan]])
    np.testing.assert_allclose(half_width(samples), [stats.t.ppf(0.975, 1), np.nan, np.nan])


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_with_mobility_the_samples_are_whole_runs(tmp_path):
    table = cfemu.sweep(MOVING, {"seed": [1, 2]}, drops=6, repeats=3, metrics=["handovers"], workers=1, out=tmp_path)
    first, second = json.loads((tmp_path / "points.json").read_text())["points"]
    assert first["seeds"][0] == 1
    assert len({*first["seeds"], *second["seeds"]}) == 6
    means = [run(first["scenario"], {"seed": seed})["summary"]["handovers"] for seed in first["seeds"]]
    assert table["handovers"][0] == pytest.approx(np.mean(means))
    assert table["handovers_ci95"][0] == pytest.approx(stats.t.ppf(0.975, 2) * stats.sem(means))
    assert table["handovers_ci95"][0] > 0


def test_one_repeat_is_the_run_and_has_no_interval():
    (row,) = cfemu.sweep(MOVING, {"scheduler.beta": [2]}, drops=6, repeats=1).to_dict("records")
    assert_is_the_run(row, run(MOVING, {"scheduler.beta": 2, "rounds": 6}), ["mse", "control_bits"])
    assert np.isnan(row["mse_ci95"])


@pytest.mark.parametrize(
    ("options", "stage"),
    [
        ({}, "radio"),
        ({"radio": False}, "association"),
        ({"metrics": ["jain"]}, "association"),
        ({"metrics": ["jain"], "radio": True}, "radio"),
        ({"metrics": ["jain", "allocation_bits"]}, "signalling"),
        ({"metrics": "jain, MSE"}, "radio"),
    ],
)
def test_a_sweep_runs_only_as_much_of_a_round_as_its_metrics_need(options, stage):
    assert load_study(SMALL, grid={"scheduler.beta": [0, 1]}, **options).stage == stage


def test_a_metric_that_only_some_points_have_is_empty_in_the_others():
    cases = [{"label": "unit"}, {"label": "rates", "radio.powers": "absolute", "spectral_efficiency": {}}]
    table = cfemu.sweep(SMALL, {"case": cases}, drops=2, metrics=["se_uplink_avg"], workers=1)
    assert table["se_uplink_avg"].isna().tolist() == [True, False]


@pytest.mark.slow
def test_the_files_hold_the_table_and_keep_labels_as_text(tmp_path):
    cases = [{"label": "=1+1", "scheduler.scheme": "ci"}, {"label": r"_$\frac$"}]
    grid = {"case": cases, "network.area_m": [30, 10, 20]}
    table = cfemu.sweep(SMALL, grid, drops=3, metrics=["jain"], workers=1, out=tmp_path)
    saved = pd.read_csv(tmp_path / "sweep.csv")
    assert saved["case"].unique().tolist() == ["'=1+1", r"_$\frac$"]
    pd.testing.assert_frame_equal(saved.drop(columns="case"), table.drop(columns="case"), check_exact=True)
    assert loadmat(tmp_path / "sweep.mat")["jain_ci95"].ravel().tolist() == table["jain_ci95"].tolist()
    assert (tmp_path / "sweep.pdf").read_bytes().startswith(b"%PDF")

    figure = draw(load_study(SMALL, grid=grid, drops=3, metrics=["jain"]), table)
    (panel,) = figure.axes
    assert panel.containers[1][0].get_xydata().tolist() == sorted(table[["network.area_m", "jain"]][3:].values.tolist())
    assert len(figure.legends[0].texts) == 2


@pytest.mark.slow
@pytest.mark.parametrize("mobility", [None, {"speed_mps": 20}])
@pytest.mark.usefixtures("undrawn")
def test_a_pooled_percentile_is_over_all_ues_of_all_rounds_and_runs(monkeypatch, tmp_path, mobility):
    monkeypatch.setattr("cfemu.sweeps.tasks._TASK_MS", 100)
    base = SMALL | {"radio": {"powers": "absolute"}, "spectral_efficiency": {}, "mobility": mobility}
    options = {"drops": 7, "repeats": 3, "metrics": ["se_uplink_p5_pooled"], "workers": 1, "out": tmp_path}
    table = cfemu.sweep(base, {"network.ues": [9, 20]}, **options)
    for row, point in enumerate(json.loads((tmp_path / "points.json").read_text())["points"]):
        results = [cfemu.run(point["scenario"] | {"seed": s}, mode="inprocess", links=True) for s in point["seeds"]]
        ues = pd.DataFrame([ue for result in results for entry in result["rounds"] for ue in entry["ues"]])
        for name in ("se_uplink", "se_downlink"):
            assert table[f"{name}_p5_pooled"][row] == pytest.approx(np.percentile(ues[name], 5))
            assert table[f"{name}_p5_pooled_ci95"][row] > 0
    pd.testing.assert_frame_equal(cfemu.sweep(base, {"network.ues": [9, 20]}, **options), table, check_exact=True)


def test_the_interval_of_a_pooled_percentile_covers_the_truth_though_the_ues_of_a_drop_are_alike():
    generator, truth = np.random.default_rng(0), stats.norm.ppf(0.05) * np.sqrt(2)
    studies = generator.standard_normal((400, 100, 1)) + generator.standard_normal((400, 100, 20))
    values, widths = np.array([pooled_percentile(study, 5) for study in studies]).T
    assert 0.93 <= np.mean(np.abs(values - truth) <= widths) <= 0.99
    assert np.isnan(pooled_percentile(studies[0, :1], 5)[1])


def test_means_are_marked_where_their_intervals_fail_and_not_where_they_hold():
    generator = np.random.default_rng(0)
    shape = (100, 500)
    for samples, truth in ((generator.lognormal(0, 3, shape), np.exp(4.5)), (generator.pareto(1.1, shape), 10)):
        assert np.mean(np.abs(samples.mean(axis=0) - truth) <= half_width(samples)) < 0.6
        assert is_heavy_tailed(samples).mean() > 0.95
    for samples in (generator.normal(5, 1, shape), generator.exponential(1, shape), generator.random((5000, 9)) < 0.1):
        assert is_heavy_tailed(samples.astype(float)).mean() < 0.02
    assert not is_heavy_tailed(np.array([[0, 3, np.nan]] * 9)).any()


@pytest.mark.slow
def test_a_heavy_tailed_mse_is_named_in_the_table_and_the_plot_with_the_median_beside_it(caplog):
    base = {"network": {"aps": 4, "ues": 20}, "radio": {"powers": "absolute"}}
    options = {"grid": {"radio.timing_error_samples": [0, 0.5]}, "drops": 100, "metrics": ["mse"]}
    table, study = cfemu.sweep(base, workers=1, **options), load_study(base, **options)
    assert table["mse_heavy_tail"].tolist() == [False, True]
    assert not table["mse_median_heavy_tail"].any()
    assert "see mse_median" in caplog.text

    heading, sound, heavy, note = as_text(study, table, 60).splitlines()
    assert heading.split()[1:] == ["mse", "mse_median"]
    assert ("*" in sound, "*" in heavy) == (False, True)
    assert "mse is heavy-tailed at 1 of 2 points" in note
    mean, median = draw(study, table).axes
    assert "the median" in mean.get_title("left")
    assert mean.lines[-1].get_xydata().tolist() == [[0.5, table["mse"][1]]]
    assert median.get_ylabel() == "Median normalised MSE"


def test_what_works_is_shown_beside_the_plan_only_where_it_differs():
    def headings(grid, **options):
        table = cfemu.sweep(SMALL, grid, drops=2, workers=1, **options)
        return as_text(load_study(SMALL, grid=grid, drops=2, **options), table, 60).splitlines()[0].split()[1:]

    planned = ["connectivity_avg", "connectivity_p5", "jain", "mse"]
    assert headings({"seed": [1, 2]}) == planned
    assert headings({"fronthaul.loss": [0, 0.5]}) == [
        planned[0],
        "working_connectivity_avg",
        *planned[1:],
        "mse_planned",
    ]
    assert headings({"control.loss": [0, 1]}, metrics=["jain"]) == ["jain", planned[0], "working_connectivity_avg"]
