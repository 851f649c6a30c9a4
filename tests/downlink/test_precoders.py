"""What the APs send, and the measured SINR, against precoders that are computed anew from the received pilots."""

import numpy as np
import pytest

import cfemu
from tests.downlink.plain_precoding import PlainPrecoding, fitted_amplitudes, local_scattering
from tests.downlink.support import (
    LOCAL,
    NETWORK,
    POOL,
    SNR_DB,
    TAPS,
    first_step,
    link_powers,
    sinr_db,
    symbols,
    transmitted,
)

MANY = {"data.symbols": 800, "data.precoder_draws": 8000}
SCHEMES = {"shift": {}, "comb": {"scheduler.scheme": "ci"}, "pool": POOL}
UE_PLACES, AP_PLACES = np.split(np.random.default_rng(1).uniform(0, 100, (9, 2)), [5])


def assert_precodes_as(step, plain, processing, rule="fractional"):
    """The directions are exact. The powers have the errors of both sides' draws, and the SINR that of its symbols."""
    is_central = processing in ("mmse", "p-mmse", "p-rzf")
    combiners, mean_powers = plain.combiners(processing), plain.mean_powers(processing)
    shares, serves = plain.shares(rule, mean_powers, is_central), plain.serves
    expected = np.sqrt(np.divide(shares, mean_powers, out=np.zeros_like(shares), where=serves))

    amplitudes, left_over = fitted_amplitudes(combiners, symbols(step)[0], transmitted(step))
    assert left_over < 1e-9
    assert np.angle(amplitudes[serves]) == pytest.approx(0, abs=1e-4)
    assert amplitudes.real[serves] == pytest.approx(expected[serves], rel=0.05)
    assert link_powers(step) == pytest.approx(shares, rel=0.15 if is_central else 1e-9)
    if is_central:
        # One factor for all APs of a UE, or its nulls would fail.
        assert amplitudes.real == pytest.approx(serves * amplitudes.real.max(axis=1, keepdims=True), rel=1e-4, abs=1e-6)

    assert sinr_db(step) == pytest.approx(10 * np.log10(plain.sinr(combiners * amplitudes.real[..., None])), abs=0.2)
    assert sinr_db(step) == pytest.approx(10 * np.log10(plain.sinr(combiners * expected[..., None])), abs=0.4)


@pytest.mark.parametrize("pilot", SCHEMES)
@pytest.mark.parametrize(
    ("split", "processing", "rule"),
    [
        ("7.2", "p-mmse", "fractional"),
        ("8", "mmse", "equal"),
        ("taps", "p-rzf", "fractional"),
        ("local", "mr", "fractional"),
        ("local", "lp-mmse", "fractional"),
        ("local", "l-mmse", "equal"),
    ],
)
def test_every_split_and_scheme(pilot, split, processing, rule):
    changes = {"data.split": split, "data.processing": processing, "power.downlink": rule}
    step = first_step(NETWORK, MANY, SCHEMES[pilot], changes)
    assert_precodes_as(step, PlainPrecoding(step, SNR_DB, TAPS, 2, pilot), processing, rule)


@pytest.mark.parametrize(("split", "processing"), [("7.2", "p-mmse"), ("local", "lp-mmse"), ("local", "mr")])
def test_correlated_antennas(split, processing):
    places = {"network.ue_positions": UE_PLACES.tolist(), "network.ap_positions": AP_PLACES.tolist()}
    changes = {"radio.antennas": 3, "radio.correlation": "local-scattering", "data.processing": processing}
    step = first_step(NETWORK, MANY, POOL, places, changes, {"data.split": split})
    azimuths_rad = np.angle((UE_PLACES[:, None] - AP_PLACES) @ [1, 1j])
    correlation = np.array([[local_scattering(azimuth, 3) for azimuth in row] for row in azimuths_rad])
    assert_precodes_as(step, PlainPrecoding(step, SNR_DB, TAPS, 3, "pool", correlation), processing)


def own_mmse(estimates, covariance, wanted):
    return np.linalg.solve(covariance + estimates.mT @ estimates.conj(), estimates[..., wanted, :].mT).mT


def scaled_and_turned(estimates, covariance, wanted):
    return -300j * own_mmse(estimates, covariance, wanted)


def with_a_real_first_entry(estimates, covariance, wanted):
    """An eigenvector has such a phase, which differs from subcarrier to subcarrier."""
    combiners = own_mmse(estimates, covariance, wanted)
    return combiners * np.exp(-1j * np.angle(combiners[..., :1]))


def faint(estimates, covariance, wanted):
    return 1e-12 * own_mmse(estimates, covariance, wanted)


@pytest.mark.parametrize(("at", "split", "twin"), [("cpu", "7.2", "mmse"), ("ap", "local", "l-mmse")])
@pytest.mark.parametrize("function", [own_mmse, scaled_and_turned, with_a_real_first_entry, faint])
def test_a_users_combiner_precodes_whatever_its_phase_and_scale(function, at, split, twin):
    step = first_step(NETWORK, MANY, POOL, {"data.split": split, "data.processing": cfemu.Combiner(function, at=at)})
    assert_precodes_as(step, PlainPrecoding(step, SNR_DB, TAPS, 2, "pool"), twin)


def first_three_taps(taps, channel, disturbance):
    return taps * (np.arange(taps.shape[-2]) < 3)[:, None]


@pytest.mark.parametrize(("split", "processing"), [("8", "p-rzf"), ("local", "mr")])
@pytest.mark.parametrize(("estimator", "kept_taps"), [("ls", 99), (first_three_taps, 3)])
def test_another_estimator(estimator, kept_taps, split, processing):
    step = first_step(NETWORK, MANY, {"data.split": split, "data.processing": processing, "data.estimator": estimator})
    assert_precodes_as(step, PlainPrecoding(step, SNR_DB, TAPS, 2, kept_taps=kept_taps), processing)


def nothing_for_the_first(estimates, covariance, wanted):
    return estimates[..., wanted, :] * (wanted > 0)[:, None]


@pytest.mark.parametrize("changes", [{"data.split": "7.2"}, LOCAL | {"data.processing_at": "ap"}])
def test_a_combiner_of_zeros_gets_no_power_and_no_rate(changes):
    everyone = {"scheduler.scheme": "pool", "scheduler.association": "all", "scheduler.pilots": 4}
    step = first_step(NETWORK, everyone, changes, {"data.processing": nothing_for_the_first})
    assert not link_powers(step)[0].any()
    assert np.array_equal(step.ues["downlink_throughput_mbps"] > 0, [False, True, True, True, True])


@pytest.mark.parametrize(
    "changes",
    [
        {"scheduler.scheme": "ci", "radio.power_constraint": "total", "radio.symbols": 2},
        {"scheduler.symbol_reuse": "colouring", "radio.pilot_energy": "per-ue", "radio.power_control": 0.5},
        {"radio.profile": "tdl-b", "radio.timing_error_samples": 1.5, "radio.carrier_offset_hz": 30},
        {"radio.doppler_hz": 90, "radio.tap_error_std": 2, "control.loss": 0.3, "radio.ap_phase_error_deg": 20},
    ],
)
def test_without_a_quantiser_the_splits_of_the_cpu_send_the_same(changes):
    network = {"network.aps": 4, "network.ues": 5, "network.area_m": 45}
    taps, *others = (transmitted(first_step(network, changes, {"data.split": split})) for split in ("taps", 7.2, 8))
    assert taps.any()
    for other in others:
        assert np.abs(other - taps).max() < 1e-3
