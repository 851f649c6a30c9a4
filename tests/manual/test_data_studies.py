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
        return (pd.read_csv(tmp_path / f"{name}{part}.csv") for part in ("", "_summary"))

    return tables


def test_the_least_rates_and_buffers_lie_near_their_closed_forms_and_a_trunk_costs_its_share(study, tmp_path):
    points, summary = study("data_fronthaul", "--aps", 24, "--ues", 32, "--window-ms", 0.2)
    # 176 packets of 912 bits, of which the last is due after 175 symbols and may take 200 µs.
    in_time_mbps = 176 * 912 / (175 / 0.096 + 200)
    rates = summary.query("varied == 'rate_mbps' and bits == 5 and discard == 'expired'")
    assert list(rates["closed_form"]) == pytest.approx([in_time_mbps] * 4)
    assert rates["least"].between(0.96 * in_time_mbps, in_time_mbps).all()
    by_rate = points.query("varied == 'rate_mbps' and bits == 5 and discard == 'expired'")
    share = by_rate["rate_mbps"] / in_time_mbps
    assert list(by_rate["missed_percent"]) == pytest.approx(list(100 * (1 - share).clip(lower=0)), abs=1.5)
    buffers = summary.query("varied == 'buffer_kb'")
    assert len(buffers) == 4
    assert (buffers["least"] / buffers["closed_form"]).between(0.7, 1).all()

    trunk = pd.read_csv(tmp_path / "data_fronthaul_trunk.csv", index_col="figure")
    assert list(trunk.loc["throughput_lost_percent", ["neighbours", "scattered"]]) == pytest.approx(
        [100 / 3] * 2, abs=3
    )
    assert trunk.loc["ues_losing_all_percent", "difference"] > 0 > trunk.loc["ues_losing_a_tenth_percent", "difference"]


def test_at_rest_the_longest_block_is_best_and_at_speed_a_shorter_one(study):
    _, summary = study("data_speed", "--speeds-mps", 0, 30)
    by_speed = summary.set_index(["speed_mps", "choice", "scheme"]).sort_index()
    rest, fast = by_speed.loc[0], by_speed.loc[30]
    assert (rest["training_symbols"] + rest["data_symbols"]).eq(200).all()
    assert (fast.loc["best", "data_symbols"] <= 50).all()
    assert (fast.loc["fixed", "throughput_mbps"] < fast.loc["best", "throughput_mbps"]).all()
    assert (fast["throughput_mbps"] < rest["throughput_mbps"]).all()
