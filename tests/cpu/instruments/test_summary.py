"""What a run says of all its rounds together, and of a network that is broken."""

import numpy as np
import pytest

import cfemu
from cfemu.cli.summary import summary_text
from cfemu.inprocess import records
from cfemu.testing.results import assert_same_results
from cfemu_cpu.instruments.record import Capture
from tests.support import local, one_ap, series

CHURN = ("handovers", "links_added", "links_dropped", "offsets_changed")
RATES = {"network": {"aps": 5, "ues": 7, "area_m": 35}, "radio": {"powers": "absolute"}, "spectral_efficiency": {}}


def lines(result):
    return {line[:15].strip(): line[15:] for line in summary_text(result).splitlines()[1:]}


def test_the_means_of_churn_leave_out_round_0(run):
    sections = {"rounds": 4, "network": {"aps": 10, "ues": 20, "area_m": 50}, "mobility": {"speed_mps": 30}}
    result = run(**sections)
    table = cfemu.sweep(sections, {"seed": [1]}, repeats=1, radio=False)
    for name in CHURN:
        first, *later = series(result, name)
        assert first == 0
        assert result["summary"][name] == table[name][0] == pytest.approx(sum(later) / 3)
        assert min(later) > 0
    assert result["summary"]["links"] == pytest.approx(np.mean(series(result, "links")))


def test_one_round_of_a_moving_network_has_no_churn_to_report_and_independent_drops_have_none():
    moving, drops = local(network=one_ap([4]), mobility={"speed_mps": 0}), local(network=one_ap([4]))
    assert [moving["summary"][name] for name in CHURN] == [None] * 4
    assert [drops["summary"][name] for name in CHURN] == [0] * 4
    assert "handovers" not in summary_text(moving)


@pytest.mark.parametrize("rounds", [1, 3, 30])
def test_the_pooled_percentile_is_over_all_ues_of_all_rounds(run, rounds):
    result = run(rounds=rounds, **RATES)
    for way in ("uplink", "downlink"):
        pooled = np.percentile([ue[f"se_{way}"] for entry in result["rounds"] for ue in entry["ues"]], 5)
        assert result["summary"][f"se_{way}_p5_pooled"] == pytest.approx(pooled)
        assert lines(result)[f"SE {way}"].endswith(f"pooled 5th percentile {pooled:.4g}")


def test_the_pooled_percentile_and_the_churn_outlast_a_restart_of_the_cpu(bench):
    sections = RATES | {"rounds": 300, "mobility": {"speed_mps": 10}}
    run = bench.start(sections)
    bench.wait(run, rounds=10)
    with bench.killed("cpu"):
        pass
    result = bench.result(run)
    assert "the CPU restarted" in [incident["reason"] for incident in result["incidents"]]
    assert_same_results(result, local(**sections))


@pytest.mark.parametrize("mobility", [None, {"speed_mps": 0}])
def test_with_nine_of_ten_aps_down_only_the_links_of_the_last_one_work(run, mobility):
    # UE k is heard by the APs k and k + 1.
    power_dbm = [[-50 if ap in (ue, ue + 1) else None for ap in range(10)] for ue in range(9)]
    events = [{"round": 1, "ap": ap, "state": "down"} for ap in range(10) if ap != 4]
    result = run(rounds=2, network={"rx_power_dbm": power_dbm}, mobility=mobility, events=events)
    assert (series(result, "links"), series(result, "unserved_ues")) == ([18, 18], [0, 0])
    assert series(result, "working_links") == [18, 2]
    assert series(result, "working_unserved_ues") == [0, 7]
    assert series(result, "working_connectivity_avg") == pytest.approx([2, 2 / 9])
    assert series(result, "aps_down") == [0, 9]
    broken = result["rounds"][1]
    assert [(row["ap"], row["ue"]) for row in broken["links"] if row["working"]] == [(4, 3), (4, 4)]
    assert [row["working_connectivity"] for row in broken["ues"]] == [0, 0, 0, 1, 1, 0, 0, 0, 0]

    shown = lines(result)
    assert shown["links"].startswith("18 planned, with 0 UEs unserved")
    assert shown["working"] == "10 links, with 3.5 UEs unserved, 1.111 APs per UE"
    assert shown[""].startswith(f"{result['summary']['mse_planned']:.3e} over all planned links")
    assert shown["damage"].startswith("4.5 APs down")


def test_a_link_works_if_its_ue_holds_the_aps_offset_whatever_the_cpu_plans_now():
    sections = {"rounds": 12, "network": {"aps": 8, "ues": 20, "area_m": 50}, "mobility": {"speed_mps": 30}}
    lossy = local(**sections, control={"loss": 0.3})
    for entry in lossy["rounds"]:
        metrics = entry["metrics"]
        assert metrics["working_links"] == metrics["links"] - metrics["silent_links"] - metrics["stale_links"]
        assert [row["working"] for row in entry["links"]] == [row["state"] == "ok" for row in entry["links"]]
    assert min(sum(series(lossy, name)) for name in ("silent_links", "stale_links")) > 0

    # Each allocation comes after the deadline, so APs and UEs agree on the plan of the round before.
    late = local(**sections, fronthaul={"delay_ms": 50})
    assert series(late, "working_links") == [0, *series(late, "links")[:-1]]
    assert series(late, "working_unserved_ues") == [20, *series(late, "unserved_ues")[:-1]]


def test_a_mean_that_a_few_links_carry_comes_with_its_median():
    result = local(network=one_ap([4] * 9), control={"loss": 0.2})
    assert 0 < result["summary"]["silent_links"] < 4
    assert lines(result)[""].endswith(f"the median is {result['summary']['mse_median']:.3e}")


@pytest.mark.parametrize("asked_ns", [30, 300])
def test_the_real_delay_spread_of_an_exponential_profile_is_that_of_a_geometric_law(asked_ns):
    sample_ns = 1e9 / (64 * 120e3)
    decay = np.exp(-sample_ns / asked_ns)
    sections = {
        "network": one_ap([4]) | {"taps": None},
        "radio": {"profile": "exponential", "delay_spread_ns": asked_ns},
    }
    result, table = local(**sections), cfemu.sweep(sections, {"seed": [1]}, drops=1, radio=False)
    real_ns = result["summary"]["rms_delay_spread_ns"]
    assert real_ns == table["rms_delay_spread_ns"][0] == pytest.approx(sample_ns * decay**0.5 / (1 - decay), rel=1e-3)
    assert lines(result)["channel"] == f"exponential, RMS delay spread {real_ns:.4g} ns ({asked_ns} asked)"
    assert any("RMS delay spread of 15.1 ns" in text for text in result["warnings"]) == (asked_ns == 30)


def test_the_real_delay_spread_of_a_tdl_profile_is_that_of_the_received_taps():
    radio = {"profile": "tdl-a", "delay_spread_ns": 30, "snr_db": None, "antennas": 64}
    scenario = cfemu.Scenario(network={"rx_power_dbm": np.full((1, 60), -50)}, radio=radio)
    record = next(records(scenario, Capture(iq=True)))
    spectrum = np.fft.fft(record.arrays["iq.samples"][..., 16:]) * np.exp(1j * np.pi * np.arange(64) ** 2 / 64)
    power = np.mean(np.abs(np.fft.ifft(spectrum)) ** 2, axis=(0, 1))
    measured_ns = np.sqrt(np.cov(np.arange(64) / (64 * 120e3) * 1e9, aweights=power, ddof=0))
    assert record.metrics["rms_delay_spread_ns"] == pytest.approx(measured_ns, rel=0.03)
