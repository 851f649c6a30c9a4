"""Each UE's values in a sweep, against those of plain runs, and their CDFs."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app
from cfemu.output.labels import metric_quantity, ue_quantity
from cfemu.sweeps.cdf import draw_cdfs
from cfemu.sweeps.pool import Pool
from cfemu.sweeps.spill import spilled_floats
from cfemu.sweeps.stages import pooled_name, ue_columns
from cfemu.sweeps.study import load_study
from cfemu.sweeps.table import shown_metrics
from cfemu.sweeps.tasks import repeat_seed
from cfemu_shared.pieces import pieces
from tests.toolkit.sweeps.support import DATA, FLAGS, RATES, RULES, SMALL, sweep

pytestmark = pytest.mark.usefixtures("undrawn")

SIZES = {"network.ues": [3, 5]}
MOVING = RATES | {"mobility": {"speed_mps": 1}}


def of_a_run(base, settings, column, rounds):
    """The UEs' values in a plain run, shape (rounds, UEs)."""
    with cfemu.Emulator(cfemu.Scenario.load(base, settings | {"rounds": rounds})) as emulator:
        return np.array([emulator.step().ues[column] for _ in range(rounds)])


@pytest.mark.parametrize(("base", "column"), [(RATES, "se_downlink"), (DATA, "throughput_mbps")])
def test_the_samples_are_the_rows_of_a_run(base, column):
    table = sweep(base, SIZES, drops=4, samples=True)
    for row, ues in enumerate(SIZES["network.ues"]):
        expected = of_a_run(base, {"network.ues": ues}, column, 4)
        np.testing.assert_array_equal(table[f"{column}_samples"][row], expected)
        assert table[f"{column}_p5_pooled"][row] == np.percentile(expected, 5)


@pytest.mark.slow
def test_with_mobility_each_repeat_has_its_rounds(tmp_path):
    (values,) = sweep(MOVING, {"seed": [7]}, drops=3, repeats=2, samples="se_uplink", out=tmp_path)["se_uplink_samples"]
    np.testing.assert_array_equal(values[1], of_a_run(MOVING, {"seed": repeat_seed(7, 1)}, "se_uplink", 3))
    rows = pd.read_csv(tmp_path / "samples.csv")
    np.testing.assert_allclose(rows["se_uplink"], values[rows["repeat"], rows["round"], rows["ue"]], rtol=1e-12)
    np.testing.assert_array_equal(loadmat(tmp_path / "sweep.mat")["se_uplink_samples"][0, 0], values.T)


@pytest.mark.slow
def test_the_files_hold_every_value(tmp_path):
    cases = {"case": [{"label": "=few, of µ", "network.ues": 3}, {"label": "many"}]}
    table = sweep(RATES, cases, drops=4, samples=True, out=tmp_path)
    rows, cells = pd.read_csv(tmp_path / "samples.csv"), loadmat(tmp_path / "sweep.mat")
    assert list(rows) == ["case", "drop", "ue", "se_uplink", "se_downlink"]
    assert list(pd.read_csv(tmp_path / "sweep.csv")["case"]) == ["'=few, of µ", "many"] == list(rows["case"].unique())
    for row, (_, own) in enumerate(rows.groupby("case", sort=False)):
        values = table["se_downlink_samples"][row]
        np.testing.assert_allclose(own.pivot_table("se_downlink", "drop", "ue"), values, rtol=1e-12)
        np.testing.assert_array_equal(cells["se_downlink_samples"][row, 0], values.T)


@pytest.mark.slow
def test_octave_loads_the_samples(tmp_path):
    if not shutil.which("octave-cli"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Octave is not installed")
    table = sweep(DATA, {"data.direction": ["downlink", "uplink"]}, samples=["sinr_db", "evm"], out=tmp_path)
    script = (
        "load sweep.mat; assert(isempty(evm_samples{1})); printf('%.17g ', sinr_db_samples{2}(:, 2), evm_samples{2})"
    )
    command = ["octave-cli", "--norc", "--no-history", "--eval", script]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, timeout=120).stdout
    expected = [*table["sinr_db_samples"][1][1], *table["evm_samples"][1].ravel()]
    np.testing.assert_array_equal(list(map(float, printed.split())), expected)


@pytest.mark.slow
def test_samples_too_large_for_matlab_are_left_to_the_csv(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("cfemu.output.mat._MOST_VARIABLE_BYTES", 200)
    sweep(RATES, SIZES, samples="se_uplink", out=tmp_path)
    assert "sweep.mat has no se_uplink_samples" in caplog.text
    assert "se_uplink_samples" not in loadmat(tmp_path / "sweep.mat")
    assert len(pd.read_csv(tmp_path / "samples.csv")) == 2 * (3 + 5)


@pytest.mark.slow
def test_each_cdf_is_of_its_point_and_is_marked_at_the_tables_percentile():
    options = {"drops": 6, "samples": "se_uplink"}
    table = sweep(RATES, RULES, **options)
    figure = draw_cdfs(load_study(RATES, grid=RULES, **options), table)
    (panel,) = figure.axes
    curves, marks = panel.lines[:3], panel.lines[-3:]
    for row, (curve, mark) in enumerate(zip(curves, marks, strict=True)):
        np.testing.assert_array_equal(curve.get_xdata()[1:], np.sort(table["se_uplink_samples"][row], axis=None))
        np.testing.assert_allclose(curve.get_ydata(), np.arange(31) / 30)
        assert mark.get_xydata().tolist() == [[table["se_uplink_p5_pooled"][row], 0.05]]
        assert mark.get_color() == curve.get_color()
    listed = [float(text.get_text()) for text in panel.get_legend().texts]
    assert listed == pytest.approx(list(table["se_uplink_p5_pooled"]), rel=5e-3)
    assert [text.get_text() for text in figure.legends[0].texts] == RULES["power.uplink"]


@pytest.mark.slow
def test_workers_resuming_and_samples_on_disk_change_no_byte(tmp_path, monkeypatch):
    def files(out, **options):
        sweep(RATES, RULES, drops=8, samples=True, baseline="full", out=out, **options)
        return [(out / name).read_bytes() for name in ("sweep.csv", "samples.csv", "sweep.mat")]

    def interrupt(done, total):
        if done >= total / 2:
            raise KeyboardInterrupt

    expected = files(tmp_path / "plain")
    monkeypatch.setattr("cfemu.sweeps.tasks._TASK_MS", 100)
    monkeypatch.setattr("cfemu.sweeps.spill._MOST_BYTES_IN_MEMORY", 0)
    for module in ("sweeps.pool", "output.mat"):
        monkeypatch.setattr(f"cfemu.{module}.pieces", lambda rows, values: pieces(rows, values * 2**20 // 11))
    monkeypatch.setattr("cfemu.sweeps.ue_samples._ROWS_A_PIECE", 7)
    with pytest.raises(KeyboardInterrupt):
        files(tmp_path / "resumed", progress=interrupt)
    assert files(tmp_path / "resumed", workers=2) == expected


@pytest.mark.slow
def test_only_a_new_column_runs_a_finished_sweep_again(tmp_path):
    def rounds_at_start(samples):
        reports = []
        sweep(RATES, SIZES, samples=samples, out=tmp_path, progress=lambda done, _: reports.append(done))
        return reports[0]

    assert list(map(rounds_at_start, [None, True, "connectivity", "se_uplink", "connectivity"])) == [0, 4, 0, 4, 4]


def test_ues_without_a_value_are_counted_in_a_warning(caplog):
    table = sweep(DATA, {"network.area_m": [80]}, drops=4, samples="sinr_db")
    values = table["sinr_db_samples"][0]
    assert 0 < np.isnan(values).mean() < 1
    assert f"up to {100 * np.isnan(values).mean():g} % of a point's UEs have no sinr_db" in caplog.text
    assert table["sinr_db_p5_pooled"][0] == np.nanpercentile(values, 5)


def test_every_column_of_the_ues_has_words_for_its_plot():
    scenario = cfemu.Scenario.load(RATES | {"data": {"direction": "both"}})
    columns = ue_columns("radio", [scenario])
    assert len({ue_quantity(name).label for name in columns}) == len(columns)
    assert all("5th" in metric_quantity(pooled_name(name)).label for name in columns)


@pytest.mark.parametrize("percent", [0, 5, 37.5, 100])
def test_a_pool_has_numpys_percentiles(percent):
    values = np.random.default_rng(1).normal(size=(9, 7))
    values[values > 1] = np.nan
    assert Pool(values).percentile(percent) == pytest.approx(np.nanpercentile(values, percent), rel=1e-14)


def test_a_folder_without_room_is_named(tmp_path):
    with pytest.raises(cfemu.CfemuError, match=r"samples need 8\.0 GB in .*gone"):
        spilled_floats(10**9, tmp_path / "gone")


@pytest.mark.parametrize(
    ("base", "options", "message"),
    [
        (SMALL, {"samples": True}, "has no rates or throughputs"),
        (DATA, {"samples": True, "radio": False}, "need the radio"),
        (SMALL, {"samples": "se_uplink"}, r"needs a \[spectral_efficiency\] section"),
        (RATES, {"samples": "se_uplnk"}, "Did you mean 'se_uplink'"),
        (RATES, {"samples": 3}, "must be true, or names"),
        (RATES, {"samples": True, "grid": {"ue": [{"label": "one"}]}}, "name of another column"),
    ],
)
def test_samples_that_cannot_be_had_are_refused(base, options, message):
    with pytest.raises(cfemu.InputError, match=message):
        load_study(base, **{"grid": SIZES} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "columns"),
    [
        ("--samples paper", "se_uplink,se_downlink"),
        ("--samples --no-radio", "se_uplink,se_downlink"),
        ("paper --samples", "se_uplink,se_downlink"),
        ("--samples se_downlink,connectivity paper", "se_downlink,connectivity"),
    ],
)
def test_the_flag_stands_alone_or_takes_names(words, columns, tmp_path):
    flags = f"sweep {FLAGS} --set spectral_efficiency.processing=mr --vary seed=1 --drops 1 --workers 1 --out"
    assert CliRunner().invoke(app, [*flags.split(), str(tmp_path), *words.split()]).exit_code == 0
    assert (tmp_path / "samples.csv").read_text().startswith(f"seed,drop,ue,{columns}\n")


@pytest.mark.parametrize(
    ("base", "grid", "first"),
    [
        (RATES, SIZES, ["se_uplink_avg", "se_downlink_avg", "se_uplink_p5_pooled", "se_downlink_p5_pooled"]),
        (SMALL | {"data": {"quantiser": "uniform"}}, {"data.bits": [1, 8]}, ["throughput_mbps"]),
    ],
)
def test_the_printed_table_begins_with_the_result(base, grid, first):
    assert shown_metrics(load_study(base, grid=grid), sweep(base, grid))[: len(first)] == first
