"""The gain of APs that send in phase, and what phase errors and ageing leave of it.

With MR, AP l sends conj(h_l)·s for a channel of the mean power 1. A UE whose links have the SNR b then gets
√b·Σ|h_l|²·s, and so the SINR b·(Σ|h_l|²)². That sum is Gamma(L), whose logarithm has the mean ψ(L) and the
variance ψ′(L).
"""

import numpy as np
import pytest
from scipy.special import digamma, j0, polygamma

from tests.downlink.support import (
    CLEAN,
    CLEAN_DB,
    MR,
    NETWORK,
    SIZE,
    SYMBOL_S,
    copies,
    first_step,
    sinr_db,
    standard_error,
    steps,
    symbols,
    transmitted,
)

DB_PER_NEPER = 20 / np.log(10)


def lone_ues(count, aps, snr_db):
    """Each has so many flat links of this SNR in the downlink, and clean pilots."""
    return copies(count, np.full((1, aps), snr_db + CLEAN_DB), 1) | CLEAN


def gains(step):
    """From s to z. Shape (K, symbols)."""
    sent, soft = symbols(step)
    return np.mean(soft * sent.conj(), axis=2)


@pytest.mark.parametrize(("aps", "published_db"), [(4, 20.9), (16, 33.8)])
def test_the_mean_coherent_gain(aps, published_db):
    expected_db = 10 + DB_PER_NEPER * digamma(aps)
    assert expected_db == pytest.approx(published_db, abs=0.05)
    played = steps(32, lone_ues(64 // aps, aps, 10), MR, {"data.symbols": 6})
    found_db = np.ravel([sinr_db(step) for step in played])
    deviation_db = DB_PER_NEPER * np.sqrt(polygamma(1, aps))
    assert found_db.mean() == pytest.approx(expected_db, abs=3 * deviation_db / np.sqrt(len(found_db)))
    assert found_db.std() == pytest.approx(deviation_db, rel=3 / np.sqrt(2 * len(found_db)))


@pytest.mark.parametrize("aps", [4, 16])
def test_the_coherent_gain_of_each_round(aps):
    """12,800 symbols measure the noise to 0.04 dB."""
    for step in steps(8, lone_ues(1, aps, 10), MR, {"data.symbols": 400}):
        fading = sum(np.abs(step.true_cir(0, ap).item()) ** 2 for ap in range(aps)) / 10 ** (1 + CLEAN_DB / 10)
        assert sinr_db(step) == pytest.approx(10 * np.log10(10 * fading**2), abs=0.15)


@pytest.mark.parametrize(("split", "error_deg"), [(MR, 45), ({}, 20), ({}, 120)])
def test_phase_errors_scale_the_mean_amplitude(split, error_deg):
    """The gain is Σ g_l·exp(jφ_l), and a Gaussian φ has E exp(jφ) = exp(−σ²/2)."""
    network = lone_ues(25, 8, 40) | split | {"data.symbols": 1, "data.precoder_draws": 16}
    exact, turned = (
        np.ravel([gains(step) for step in steps(12, network, {"radio.ap_phase_error_deg": each})])
        for each in (0, error_deg)
    )
    kept, expected = turned / exact, np.exp(-(np.radians(error_deg) ** 2) / 2)
    assert kept.real.mean() == pytest.approx(expected, abs=3 * standard_error(kept.real))
    assert kept.imag.mean() == pytest.approx(0, abs=3 * standard_error(kept.imag))


def test_an_ap_has_one_phase_error_a_round_for_all_antennas_ues_and_symbols():
    network = copies(40, [[60], [60]], 1) | {"radio.antennas": 4, "data.symbols": 3, "data.precoder_draws": 16}
    exact, turned = (
        np.array([symbols(step)[1] for step in steps(10, network, {"radio.ap_phase_error_deg": each})])
        for each in (0, 30)
    )
    phases_deg = np.angle(np.mean(turned * exact.conj(), axis=3), deg=True).reshape(10, 40, 2 * 3)
    assert np.ptp(phases_deg, axis=2).max() < 0.1
    by_round = phases_deg[..., 0]
    assert by_round.std() == pytest.approx(30, rel=0.1)
    for first, second in ((by_round[1:], by_round[:-1]), (by_round[:, 1:], by_round[:, :-1])):
        assert np.mean(first * second) / 30**2 == pytest.approx(0, abs=3 / np.sqrt(first.size))


def test_phase_errors_leave_the_uplink_and_the_precoders_alone():
    exact, turned = (
        first_step(NETWORK, {"data.direction": "both", "radio.ap_phase_error_deg": deg}) for deg in (0, 40)
    )
    assert turned.ues["sinr_db"].equals(exact.ues["sinr_db"])
    assert np.array_equal(transmitted(turned), transmitted(exact))
    assert turned.metrics["downlink_shannon_mbps"] < 0.9 * exact.metrics["downlink_shannon_mbps"]


@pytest.mark.parametrize(
    ("changes", "doppler_hz", "age_ms"),
    [
        (MR, 5000, 0),
        (MR | {"data.precoder_age_ms": 0.1}, 3000, 0.1),
        ({"data.split": "7.2"}, 300, 1),
        ({"data.split": "8", "data.window_ms": 0.05}, 3000, 0.1),
        ({"data.precoder_age_ms": 0.05}, 3000, 0.05),
    ],
)
def test_the_gain_ages_as_clarkes_correlation(changes, doppler_hz, age_ms):
    """The pilot lies one symbol before the end of the training. One symbol more or less is 0.1 to 0.2 at 3 to 5 kHz."""
    network = lone_ues(50, 1, 40) | changes | {"radio.antennas": 16, "data.symbols": 10, "data.precoder_draws": 16}
    fresh, aged = (
        np.concatenate([gains(step) for step in steps(4, network, {"radio.doppler_hz": each})]).real
        for each in (0, doppler_hz)
    )
    expected = j0(2 * np.pi * doppler_hz * (age_ms / 1e3 + np.arange(1, 11) * SYMBOL_S))
    assert aged.mean(axis=0) / fresh.mean() == pytest.approx(expected, abs=0.045)


def test_the_precoder_of_an_earlier_slot_is_older():
    network = lone_ues(12, 1, 40) | MR | {"scheduler.symbol_reuse": "none", "radio.antennas": 64, "data.symbols": 1}
    played = steps(20, network, {"radio.doppler_hz": 3000})
    expected = j0(2 * np.pi * 3000 * (12 - played[0].links["slot"].to_numpy()) * SYMBOL_S)
    # MR over 64 antennas has the mean gain √(64·b).
    assert np.mean([gains(step)[:, 0].real for step in played], axis=0) / 800 == pytest.approx(expected, abs=0.07)


@pytest.mark.parametrize("age_ms", [0, 0.4])
def test_a_carrier_offset_turns_the_pilot_one_way_and_the_data_the_other(age_ms):
    """The precoder takes off the pilot's phase ω·t_pilot, and the UE's mixer ω·t, so the two add up."""
    offsets_hz = np.array([200, -350])
    changes = {"radio.carrier_offset_hz": offsets_hz.tolist(), "data.precoder_age_ms": age_ms, "radio.antennas": 4}
    step = first_step(lone_ues(2, 1, 60), MR, changes)
    times_s = age_ms / 1e3 + np.arange(12) * SYMBOL_S - SYMBOL_S
    assert np.angle(gains(step)) == pytest.approx(-2 * np.pi * np.outer(offsets_hz, times_s), abs=0.02 / np.sqrt(SIZE))
