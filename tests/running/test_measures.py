"""Metrics of a round, against its link rows and against bits counted by hand."""

import statistics

import pytest

from tests.support import column, local, one_ap


@pytest.mark.parametrize("ues", [7, 8])
def test_the_mean_and_the_median_mse_are_those_of_the_links(ues):
    result = local(network=one_ap(range(1, ues + 1)))
    mse = column(result, "mse").tolist()
    assert len(mse) == ues
    assert result["summary"]["mse"] == pytest.approx(statistics.mean(mse))
    assert result["summary"]["mse_median"] == pytest.approx(statistics.median(mse))


@pytest.mark.parametrize("answering", [2, 1])
def test_each_direction_of_the_fronthaul_carries_its_messages_and_the_acknowledgements_of_the_other(answering):
    # AP 0 serves three UEs and AP 1 one. A header has 3 + 16 + 1 bits, a count 3, a UE 2, an offset and taps 6 each.
    allocations = [20 + 3 + links * (2 + 6 + 6) for links in (3, 1)]
    reports = [20 + 3 + links * (2 + 16 + 4 * 10) for links in (3, 1)]
    summary = local(
        network={"rx_power_dbm": [[-50, -50], [-50, None], [-50, None]], "taps": [[4, 4]] * 3},
        fronthaul={"report_bits_per_tap": 10},
        timing={"round_ms": 50},
        events=[{"round": 0, "ap": ap, "state": "down"} for ap in range(answering, 2)],
    )["summary"]
    assert summary["fronthaul_down_bps"] == pytest.approx((sum(allocations) + answering * 20) / 0.05)
    assert summary["fronthaul_up_bps"] == pytest.approx((sum(reports[:answering]) + answering * 20) / 0.05)


def test_only_what_arrives_is_acknowledged_and_in_the_other_direction():
    # Each of 32 APs serves the one UE. A header has 3 + 16 + 5 bits, and a count 1.
    summary = local(seed=2, network={"rx_power_dbm": [[-50] * 32]}, fronthaul={"loss": 0.5})["summary"]
    allocated, reported = 32 - summary["unallocated_links"], 32 - summary["reports_missing"]
    assert allocated != reported
    assert summary["fronthaul_down_bps"] == pytest.approx((32 * (25 + 6 + 6) + reported * 24) / 0.1)
    assert summary["fronthaul_up_bps"] == pytest.approx((32 * 25 + allocated * (16 + 24)) / 0.1)
