"""Packets, reports and grants that do not come: an AP that is silent is not one that is absent."""

import numpy as np
import pytest

import cfemu
from tests.downlink.plain_precoding import PlainPrecoding, fitted_amplitudes
from tests.downlink.support import (
    CLEAN,
    CLEAN_DB,
    LOCAL,
    MR,
    NETWORK,
    SNR_DB,
    SYMBOL_S,
    TAPS,
    ap_powers,
    copies,
    first_step,
    link_powers,
    power,
    scenario,
    sinr_db,
    steps,
    subcarriers,
    symbols,
    transmitted,
)

# Reports have 4.5 ms, and packets 0.5.
PATIENT = NETWORK | {"data.precoder_age_ms": 5, "fronthaul.delay_ms": 0.4, "data.symbols": 400}
AP = 0


def with_delay(delay_ms):
    return {"fronthaul.per_ap": [{"ap": AP, "delay_ms": delay_ms}]}


def heard_of(step, ap):
    """What each UE gets of one AP. Shape (K, symbols, N)."""
    channels = PlainPrecoding(step, SNR_DB, TAPS, 2).channels()[:, :, ap]
    return np.einsum("nkm,msn->ksn", channels, subcarriers(transmitted(step)[ap]))


def assert_is_silence(missed, whole):
    others = np.arange(4) != AP
    assert not transmitted(missed)[AP].any()
    assert np.array_equal(transmitted(missed)[others], transmitted(whole)[others])
    assert np.abs(symbols(missed)[1] - (symbols(whole)[1] - heard_of(whole, AP))).max() < 1e-3
    assert link_powers(missed) == pytest.approx(link_powers(whole) * others)
    assert ap_powers(missed) == pytest.approx(ap_powers(whole) * others)


@pytest.mark.parametrize("split", ["7.2", "8", "taps", "local"])
@pytest.mark.parametrize(
    ("changes", "fate", "cause"),
    [(with_delay(0.6), "late", "propagation"), (with_delay(0.1) | {"data.early_ms": 0.2}, "early", "early")],
    ids=["late", "early"],
)
def test_an_ap_without_packets_is_silent_under_the_same_precoders(split, changes, fate, cause):
    missed, whole = (first_step(PATIENT, {"data.split": split}, each) for each in (changes, {}))
    assert_is_silence(missed, whole)
    assert (missed.metrics[f"downlink_packets_{fate}"], missed.metrics["downlink_packets_on_time"]) == (400, 1200)
    assert missed.metrics[f"downlink_missed_by_{cause}"] == 1 / 4
    assert (missed.aps["downlink_cause"][AP], missed.aps["downlink_link"][AP]) == (cause, f"ap{AP}")


@pytest.mark.parametrize("split", ["7.2", "local"])
def test_so_it_is_in_each_symbol_whose_packet_is_lost(split):
    """Retries bring the allocation and the report through, and data have none."""
    lossy = {"fronthaul.per_ap": [{"ap": AP, "loss": 0.5, "retries": 30, "timeout_ms": 0.1}]}
    missed, whole = (first_step(PATIENT, {"data.split": split}, each) for each in (lossy, {}))
    is_silent = ~subcarriers(transmitted(missed)[AP]).any(axis=(0, 2))
    assert is_silent.sum() == missed.metrics["downlink_packets_lost"] == pytest.approx(200, abs=35)
    assert np.abs(symbols(missed)[1] - (symbols(whole)[1] - heard_of(whole, AP) * is_silent[:, None])).max() < 1e-3


def test_an_ap_whose_report_is_missing_is_absent_from_all_precoders():
    """At 0.6 ms its report misses a precoding at 0.5 ms, and its packets would have had 1 ms."""
    changes = {"data.window_ms": 1, "data.precoder_age_ms": 1.5, "data.precoder_draws": 8000}
    step = first_step(PATIENT, changes, with_delay(0.6))
    plain = PlainPrecoding(step, SNR_DB, TAPS, 2)
    plain.serves[:, AP] = False
    combiners, mean_powers = plain.combiners("p-mmse"), plain.mean_powers("p-mmse")
    amplitudes, left_over = fitted_amplitudes(combiners, symbols(step)[0], transmitted(step))
    assert left_over < 1e-9
    assert link_powers(step) == pytest.approx(plain.shares("fractional", mean_powers, is_central=True), rel=0.15)
    assert sinr_db(step) == pytest.approx(10 * np.log10(plain.sinr(combiners * amplitudes.real[..., None])), abs=0.3)
    assert (step.metrics["downlink_reports_missing"], step.metrics["downlink_packets_on_time"]) == (1, 1200)
    assert step.metrics["downlink_packets_late"] == 0


def test_silence_breaks_the_nulls_that_absence_keeps():
    """Three APs of four antennas have enough left to separate four UEs, if they know that they must."""
    network = copies(1, np.full((4, 4), 30), 4) | {"radio.antennas": 4, "fronthaul.delay_ms": 0.4} | with_delay(0.6)
    silent, absent = first_step(network, {"data.precoder_age_ms": 5}), first_step(network)
    assert (silent.metrics["downlink_reports_missing"], absent.metrics["downlink_reports_missing"]) == (0, 1)
    assert ap_powers(silent)[AP] == ap_powers(absent)[AP] == 0
    assert sinr_db(silent).max() < 15 < 25 < sinr_db(absent).min()


@pytest.mark.parametrize(
    ("age_ms", "delay_ms", "missing", "late"),
    [
        (None, 0.5, 0, 0),
        (None, 0.54, 4, 0),
        (0.8, 0.3, 0, 0),
        (0.8, 0.315, 2, 0),
        (2, 0.501, 0, 48),
        (0.3, 0.001, 1, 0),
    ],
)
def test_reports_have_the_age_less_the_window(age_ms, delay_ms, missing, late):
    """An AP reports after its own slot, so each earlier one has 10.4 µs more."""
    metrics = first_step(NETWORK, {"data.precoder_age_ms": age_ms, "fronthaul.delay_ms": delay_ms}).metrics
    assert (metrics["downlink_reports_missing"], metrics["downlink_packets_late"]) == (missing, late)
    assert (metrics["downlink_throughput_mbps"] > 0) == (missing < 4 and not late)


def test_a_missing_report_is_its_aps_cause_and_can_be_the_bottleneck():
    slow = {"fronthaul.per_ap": [{"ap": 2, "delay_ms": 3}], "data.split": "7.2"}
    result = cfemu.run(scenario(NETWORK, slow), mode="inprocess", links=True)
    blamed = [(row["downlink_cause"], row["downlink_link"]) for row in result["rounds"][0]["aps"]]
    assert blamed == [(None, None), (None, None), ("report", "ap2"), (None, None)]
    assert result["downlink_bottleneck"] == {"cause": "report", "link": "ap2", "links": 1}
    assert any("leaves the reports 0.5 ms" in text for text in result["warnings"])


def test_local_precoders_need_no_report():
    slow = first_step(NETWORK, LOCAL, {"data.window_ms": 4, "fronthaul.delay_ms": 4})
    assert np.array_equal(transmitted(slow), transmitted(first_step(NETWORK, LOCAL)))


@pytest.mark.parametrize("split", [{}, MR], ids=["central", "local"])
@pytest.mark.parametrize("jitter_ms", [0.55, 1])
def test_a_lone_aps_late_packets_cost_just_their_share(split, jitter_ms):
    lone = copies(20, [[12]], 1) | split | {"radio.antennas": 4, "data.symbols": 199, "data.modulation": "64qam"}
    whole, jittery = (
        first_step(lone, {"data.precoder_age_ms": 5, "fronthaul.jitter_ms": each}) for each in (0, jitter_ms)
    )
    kept = jittery.ues["downlink_throughput_mbps"] / whole.ues["downlink_throughput_mbps"]
    assert kept.to_numpy() == pytest.approx(jittery.aps["downlink_packets_on_time"].to_numpy() / 199, abs=0.01)
    assert kept.mean() == pytest.approx(0.5 / jitter_ms, abs=0.025)


def test_with_several_aps_each_symbol_has_the_rate_of_those_that_sent():
    changes = {"data.precoder_age_ms": 5, "fronthaul.jitter_ms": 0.7, "data.symbols": 199, "data.modulation": "256qam"}
    step = first_step(copies(1, np.full((1, 5), 5 + CLEAN_DB), 1), CLEAN, MR, changes)
    on_air = subcarriers(transmitted(step)).any(axis=(1, 3))
    fading = np.abs([step.true_cir(0, ap).item() for ap in range(5)]) ** 2 / 10 ** (0.5 + CLEAN_DB / 10)
    bits = np.log2(1 + 10**0.5 * (fading @ on_air) ** 2).mean()
    assert step.metrics["downlink_shannon_mbps"] == pytest.approx((1 - 5 / 200) * 32 / SYMBOL_S / 1e6 * bits, rel=0.015)


@pytest.mark.parametrize("split", ["7.2", "local"])
def test_a_ue_that_is_down_gets_nothing_and_has_no_figures(split):
    step = first_step(NETWORK, {"data.split": split, "events": [{"round": 0, "ue": 3, "state": "down"}]})
    assert np.array_equal(np.isnan(sinr_db(step)), np.arange(5) == 3)
    assert step.metrics["downlink_throughput_min_mbps"] == step.ues["downlink_throughput_mbps"][3] == 0
    assert not link_powers(step)[3].any()
    with pytest.raises(cfemu.InputError, match="UE 3 did not listen in round 0"):
        step.soft_symbols(3)


def test_a_link_whose_grant_is_lost_has_its_power_and_no_coherent_gain():
    """Its AP precodes with an estimate of noise. Only a UE without any grant stops listening."""
    network = copies(30, np.full((1, 2), 20 + CLEAN_DB), 1) | CLEAN | MR | {"radio.antennas": 16, "control.loss": 0.5}
    by_grants = {0: [], 1: [], 2: []}
    for step in steps(2, network):
        assert link_powers(step).sum(axis=0) == pytest.approx(1)
        for ue, grants in enumerate(step.ues["working_connectivity"]):
            assert np.isnan(sinr_db(step)[ue]) == (grants == 0)
            by_grants[grants].append(np.mean(step.soft_symbols(ue) * step.sent_symbols(ue).conj()) if grants else 0)
    assert min(map(len, by_grants.values())) > 8
    # Each working link adds √(b·M) = 40 in the mean, and a silent one a random part of the power b.
    assert [np.mean(by_grants[grants]).real for grants in (1, 2)] == pytest.approx([40, 80], rel=0.15)
    assert power(np.imag(by_grants[1])) > 20 > 1 > power(np.imag(by_grants[2]))
