"""The examples, and the studies at a few drops."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from scipy import stats

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"
STUDIES = EXAMPLES / "studies"

# For each study: a metric, and the axis along which it must end higher than it starts.
TRENDS = {
    "control_loss": ("mse", "control.loss"),
    "fronthaul": ("mse_planned", "fronthaul.delay_ms"),
    "mobility": ("offset_bps", "mobility.speed_mps"),
    "timing_error": ("mse", "radio.timing_error_samples"),
}
CLASSICS = {"small_cells", "four_levels"}


def run(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, timeout=600, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture
def newest_run(deployment, monkeypatch, tmp_path):
    """Points the examples at a live deployment, and gives a way to read what they ran there."""
    monkeypatch.setenv("CFEMU_CPU", deployment.url)
    monkeypatch.chdir(tmp_path)
    with deployment.client() as cpu:
        before = cpu.runs(0, 1)["total"]
        yield lambda: cpu.result(cpu.runs(0, 1)["runs"][0]["id"], links=True)
        assert cpu.runs(0, 1)["total"] == before + 1


def assert_is_the_rule(result):
    assert (result["status"], result["scenario"]["scheduler"]["scheme"]) == ("complete", "__main__:strongest_first")
    assert max(ue["connectivity"] for ue in result["rounds"][0]["ues"]) == 4


def test_the_script_sweeps_a_rule_runs_it_on_a_deployment_and_plots_a_link(newest_run, tmp_path):
    rows = [line.split() for line in run(EXAMPLES / "own_rule.py").splitlines()[1:]]
    connectivity = {(scheme, int(most)): float(mean) for _, scheme, most, mean, *_ in rows}
    assert connectivity["aps", 2] == connectivity["aps", 8] > 6
    assert 1.9 < connectivity["strongest_first", 2] <= 2 < connectivity["strongest_first", 4] <= 4
    assert_is_the_rule(newest_run())
    assert (tmp_path / "taps.png").read_bytes().startswith(b"\x89PNG")


def test_the_example_of_own_blocks_is_its_page_and_prints_what_that_shows():
    page, example = (EXAMPLES.parent / "docs/blocks.md").read_text(encoding="utf-8"), EXAMPLES / "own_blocks.py"
    code, shown = (re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL) for language in ("python", "text"))
    assert example.read_text(encoding="utf-8").endswith("\n".join(code))
    assert run(example) == "".join(shown)


def test_the_notebook_does_the_same_in_a_kernel(newest_run, tmp_path):
    run("-m", "jupyter", "execute", EXAMPLES / "own_rule.ipynb", "--output", tmp_path / "done.ipynb")
    cells = [cell for cell in nbformat.read(tmp_path / "done.ipynb", 4).cells if cell.cell_type == "code"]
    _, rule, sweep, _, plot = cells
    (table,), (picture,) = sweep.outputs, plot.outputs
    assert "strongest_first" in table.data["text/html"]
    assert "image/png" in picture.data
    assert_is_the_rule(newest_run())
    assert ast.unparse(ast.parse(rule.source)) in ast.unparse(ast.parse((EXAMPLES / "own_rule.py").read_text()))


@pytest.mark.parametrize("study", sorted({path.stem for path in STUDIES.glob("*.toml")} - CLASSICS))
def test_a_sweep_study_ends_in_a_plot_that_shows_its_trend(study, tmp_path):
    repeats = ["--repeats", 1] if "[mobility]" in (STUDIES / f"{study}.toml").read_text() else []
    run("-m", "cfemu", "sweep", STUDIES / f"{study}.toml", "--drops", 3, *repeats, "--out", tmp_path)
    metric, axis = TRENDS[study]
    means = pd.read_csv(tmp_path / "sweep.csv").groupby(axis)[metric].mean()
    assert means.iloc[-1] > means.iloc[0]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_the_script_of_an_own_power_rule_gets_the_cdfs_and_the_paired_gain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script, out = EXAMPLES / "own_power.py", tmp_path / "out/own-power"
    shown = re.findall(r"(\S+) +(95 %-likely|mean) +(\S+) bit/s/Hz, gain (\S+) ± (\S+)", run(script))
    figures = {(rule, name): tuple(map(float, numbers)) for rule, name, *numbers in shown}
    samples = pd.read_csv(out / "samples.csv")
    rates = samples.pivot(index=["drop", "ue"], columns="power.uplink", values="se_uplink")

    for rule in ("max-min", "ease_off"):
        gains = (rates[rule] - rates["full"]).groupby("drop").mean()
        interval = stats.t.ppf(0.975, len(gains) - 1) * gains.sem()
        assert figures[rule, "mean"] == pytest.approx((rates[rule].mean(), gains.mean(), interval), abs=6e-4)
        likely, gain, interval = figures[rule, "95 %-likely"]
        assert (likely, likely - gain) == pytest.approx(rates[[rule, "full"]].quantile(0.05).tolist(), abs=1.1e-3)
        assert gain > interval > 0
    weakest = rates.groupby("drop").min()
    assert (weakest["max-min"] >= weakest["ease_off"]).all()
    assert (out / "cdf.png").read_bytes().startswith(b"\x89PNG")
    assert len(script.read_text(encoding="utf-8").splitlines()) <= 25


def classic(study, drops, out):
    run("-m", "cfemu", "sweep", STUDIES / f"{study}.toml", "--drops", drops, "--out", out)
    assert (out / "cdf.png").read_bytes().startswith(b"\x89PNG")
    return pd.read_csv(out / "sweep.csv")


def test_cell_free_serves_the_weak_better_than_small_cells_and_the_mean_worse(tmp_path):
    table = classic("small_cells", 10, tmp_path).set_index(["system", "power.uplink"]).loc["Cell-free"]
    assert (table["se_uplink_p5_pooled_diff"] > 0).all()
    assert table["se_uplink_avg_diff"]["full"] < 0 < table["se_uplink_avg_diff"]["max-min"]


def test_the_four_levels_rank_as_published(tmp_path):
    four, three, two, one = classic("four_levels", 2, tmp_path)["se_uplink_avg"]
    assert four > max(three, one)
    assert min(three, one) > two


def test_the_spectral_efficiency_study_charges_each_scheme_for_its_training(tmp_path):
    small = "--drops", 1, "--draws", 16, "--aps", 8
    run(STUDIES / "spectral_efficiency.py", *small, "--loads", 25, "--blocks", 100, "--out", tmp_path)
    table = pd.read_csv(tmp_path / "spectral_efficiency.csv")
    rate = table.pivot(index=["scheme", "setting"], columns="network", values="se_uplink_avg")
    for point, symbols in ((("APS", -60), 8), (("all / greedy", 24), 6)):
        ratio = rate["Block of 100"][point] / rate["Paper's network"][point]
        assert ratio == pytest.approx((100 - symbols) / (100 - symbols / 2))
    best = rate.groupby("scheme").max()
    assert (best["25 UEs"] > best["Paper's network"]).sum() == 9
    # APS trains for 4 of the 28 symbols. A pool with a pilot for each UE takes 8, or 2 with the short prefix.
    aps, pool = rate.loc["APS", -100], rate.loc["master-AP / master-AP", 32]
    assert pool["4 APs, prefix 4"] / pool["4 APs, prefix 16"] == pytest.approx(26 / 20, rel=0.01)
    assert pool["4 APs, prefix 16"] < aps["4 APs, prefix 16"] < pool["4 APs, prefix 4"]
    assert (tmp_path / "spectral_efficiency.png").read_bytes().startswith(b"\x89PNG")


def test_the_book_study_ranks_the_kinds_as_the_book_does(tmp_path):
    run(STUDIES / "book.py", "--drops", 1, "--out", tmp_path)
    means = pd.read_csv(tmp_path / "book.csv").groupby("kind", sort=False)[["uplink", "downlink"]].mean()
    assert means["uplink"].is_monotonic_decreasing
    assert means["downlink"].loc[["P-MMSE", "LP-MMSE, n-opt LSFD", "MR, n-opt LSFD"]].is_monotonic_decreasing
    assert (tmp_path / "book.png").read_bytes().startswith(b"\x89PNG")
