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


def test_all_bits_of_a_round_with_slots_antennas_and_a_duplicate_of_every_message():
    # Three APs serve five UEs on seven links. A header has 3 + 16 + 2 bits, a UE 3, a count 4 and a slot 2.
    # An offset and taps have 5 each. Timeouts are too short, so every message goes twice and is answered twice.
    power_dbm = [[-50, -50, None], [None, -50, -50], [-50, None, None], [-50, None, None], [None, None, -50]]
    hasty = {"delay_ms": 1, "timeout_ms": 1.5, "retries": 1}
    summary = local(
        network={"rx_power_dbm": power_dbm, "taps": [[3, 3, 3]] * 5},
        radio={"subcarriers": 32, "antennas": 4},
        scheduler={"symbol_reuse": "colouring"},
        control=hasty,
        fronthaul=hasty | {"report_bits_per_tap": 10},
        timing={"round_ms": 20},
    )["summary"]
    expected = {
        "control_bits": 2 * 7 * 5,
        "control_bits_per_ue": 2 * 7 * 5 / 5,
        "control_bits_per_link": 5,
        "control_header_bits": 2 * 7 * (21 + 3 + 2),
        "control_ack_bits": 2 * 7 * (21 + 3),
        "control_retries": 7,
        "offset_bps": 2 * 7 * 5 / 0.02,
        "control_bps": 2 * 7 * (21 + 3 + 5 + 2) / 0.02,
        "allocation_bits": 2 * (3 * (21 + 4) + 7 * (3 + 5 + 2 + 5)),
        "allocation_ack_bits": 2 * 3 * 21,
        "report_bits": 2 * (3 * (21 + 4) + 7 * (3 + 16 + 3 * 4 * 10)),
        "report_ack_bits": 2 * 3 * 21,
        "fronthaul_retries": 3 + 3,
        "latency_median_ms": 2,
    }
    assert {name: summary[name] for name in expected} == pytest.approx(expected, rel=1e-12)


def test_a_link_without_a_report_counts_as_one_in_the_planned_mse_and_not_in_the_others():
    result = local(
        network={"rx_power_dbm": [[-50, -50], [-50, None]], "taps": [[4, 20], [12, 20]]},
        radio={"snr_db": 10},
        fronthaul={"per_ap": [{"ap": 1, "delay_ms": 4, "rate_mbps": 0.1}], "report_bits_per_tap": 128},
        timing={"round_ms": 10},
    )
    first, second, missing = column(result, "mse")
    summary = result["summary"]
    assert (missing, summary["unallocated_links"]) == (None, 0)
    assert summary["mse"] == summary["mse_median"] == pytest.approx((first + second) / 2)
    assert summary["mse_planned"] == pytest.approx((first + second + 1) / 3)
    assert summary["mse_theory"] == pytest.approx(0.1 * (4 + 12) / 2 / 64)


def test_the_pooled_percentile_of_thousands_of_rates_is_exact():
    result = local(
        rounds=16,
        network={"aps": 1, "ues": 250},
        radio={"powers": "absolute", "subcarriers": 4, "cyclic_prefix": 2},
        scheduler={"scheme": "master-ap", "pilots": 250},
        spectral_efficiency={},
    )
    rates = [ue["se_uplink"] for entry in result["rounds"] for ue in entry["ues"]]
    fifth = statistics.quantiles(rates, n=20, method="inclusive")[0]
    assert fifth > 0
    assert result["summary"]["se_uplink_p5_pooled"] == pytest.approx(fifth, rel=1e-12, abs=0)
