"""The example studies, at a few drops."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

STUDIES = Path(__file__).parents[2] / "examples" / "studies"

# For each study: a metric, and the axis along which it must end higher than it starts.
TRENDS = {
    "control_loss": ("mse", "control.loss"),
    "fronthaul": ("mse_planned", "fronthaul.delay_ms"),
    "mobility": ("offset_bps", "mobility.speed_mps"),
    "timing_error": ("mse", "radio.timing_error_samples"),
}


def run(*arguments):
    subprocess.run([sys.executable, *map(str, arguments)], check=True, timeout=600)


@pytest.mark.parametrize("study", sorted(path.stem for path in STUDIES.glob("*.toml")))
def test_a_sweep_study_ends_in_a_plot_that_shows_its_trend(study, tmp_path):
    repeats = ["--repeats", 1] if "[mobility]" in (STUDIES / f"{study}.toml").read_text() else []
    run("-m", "cfemu", "sweep", STUDIES / f"{study}.toml", "--drops", 3, *repeats, "--out", tmp_path)
    metric, axis = TRENDS[study]
    means = pd.read_csv(tmp_path / "sweep.csv").groupby(axis)[metric].mean()
    assert means.iloc[-1] > means.iloc[0]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_the_spectral_efficiency_study_charges_each_scheme_for_its_training(tmp_path):
    run(STUDIES / "spectral_efficiency.py", "--drops", 2, "--out", tmp_path)
    table = pd.read_csv(tmp_path / "spectral_efficiency.csv")
    rate = table.pivot(index="scheme", columns="spectral_efficiency.coherence_symbols", values="se_uplink_avg")
    assert rate.loc["APS", 100] / rate.loc["APS", 200] == pytest.approx((1 - 75 / 100) / (1 - 75 / 200))
    assert len(rate) == 6
    assert (tmp_path / "spectral_efficiency.png").read_bytes().startswith(b"\x89PNG")
