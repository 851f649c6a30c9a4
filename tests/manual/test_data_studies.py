"""The studies of the data, on a small network."""

import pandas as pd
import pytest

from tests.manual.test_examples import STUDIES, run

pytestmark = pytest.mark.slow


@pytest.fixture
def study(tmp_path):
    def tables(name, *options):
        run(STUDIES / f"{name}.py", "--drops", 2, "--aps", 12, "--ues", 10, "--out", tmp_path, *options)
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        return (pd.read_csv(tmp_path / f"{name}{part}.csv", dtype={"split": str}) for part in ("", "_summary"))

    return tables


def test_the_least_rate_keeps_95_percent_and_the_step_below_it_does_not(study):
    points, summary = study("data_rate", "--widths", 1, 8)
    summary = summary.set_index(["split", "bits"])
    assert summary.loc[("7.2", 8), "offered_mbps"] == pytest.approx((2 * 8 * 64 + 8 * 34) * 0.096)
    assert summary.xs(1, level="bits")["least_mbps"].isna().all()
    for split in ("8", "7.2", "taps", "local"):
        curve = points[(points["split"] == split) & (points["bits"] == 8)].set_index("step")
        (step,) = curve.index[curve["rate_mbps"] == summary.loc[(split, 8), "least_mbps"]]
        assert curve["percent"][step - 1] < 95 <= curve["percent"][step]


def test_packets_are_late_by_the_share_of_the_jitter_past_the_window(study):
    points, summary = study("data_delay", "--jitters-ms", 0.2)
    jittery = points[points["jitter_ms"] > 0]
    assert list(jittery["late_percent"]) == pytest.approx(list(100 * (jittery["delay_ms"] - 0.3) / 0.2), abs=8)
    longest_ms = summary.set_index(["jitter_ms", "split"])["longest_ms"]
    assert list(longest_ms[0]) == [0.5, 0.5]
    assert longest_ms[0.2].between(0.3, 0.32).all()


def test_at_rest_the_longest_block_is_best_and_at_speed_a_shorter_one(study):
    _, summary = study("data_speed", "--speeds-mps", 0, 30)
    by_speed = summary.set_index(["speed_mps", "choice", "scheme"]).sort_index()
    rest, fast = by_speed.loc[0], by_speed.loc[30]
    assert (rest["training_symbols"] + rest["data_symbols"]).eq(200).all()
    assert (fast.loc["best", "data_symbols"] <= 50).all()
    assert (fast.loc["fixed", "throughput_mbps"] < fast.loc["best", "throughput_mbps"]).all()
    assert (fast["throughput_mbps"] < rest["throughput_mbps"]).all()
