"""Bit error rates against closed forms. Each AP hears one UE, so a round is as many independent trials."""

from math import comb

import numpy as np
import pytest
from scipy import integrate
from scipy.special import j0, ndtr

from cfemu.inprocess import records
from tests.data.support import SYMBOL_S, given, scenario

PAIRS, TAPS, SIZE = 40, 15, 64


def measured(snr_db, rounds, changes):
    """The BER of each UE in each round. Shape (rounds, UEs). UE k sends its pilot in slot k."""
    network = given(np.where(np.eye(PAIRS), snr_db, np.nan), TAPS)
    return np.array([record.group("ues")["ber"] for record in records(scenario(network, {"rounds": rounds}, changes))])


def correlation(snr_db, pilot_symbols=1):
    """ρ between what is received and the estimate times the symbol."""
    snr = 10 ** (snr_db / 10)
    return np.sqrt(snr / (snr + 1) * snr / (snr + TAPS / SIZE / pilot_symbols))


def qpsk_ber(rho, antennas=1):
    """Proakis, "Digital Communications", appendix C: four phases, with diversity and a noisy reference."""
    mu = rho / np.sqrt(2 - rho**2)
    return (1 - mu * sum(comb(2 * k, k) * ((1 - mu**2) / 4) ** k for k in range(antennas))) / 2


def assert_meets(ber, expected):
    """Within four standard errors, which must be small enough to tell something."""
    error = (ber - expected).ravel()
    standard_error = error.std() / np.sqrt(len(error))
    assert abs(error.mean()) < 4 * standard_error < 0.06 * np.mean(expected)


@pytest.mark.parametrize(
    ("snr_db", "antennas", "changes"),
    [
        (0, 1, {}),
        (10, 1, {"data.split": 8}),
        (20, 1, {"data.split": 7.2, "data.processing": "p-rzf"}),
        (5, 2, {"data.processing": "mmse"}),
        (0, 4, {}),
        (5, 1, {"data.split": "local"}),
        (0, 3, {"data.split": "local", "data.processing": "mr", "data.lsfd": "none"}),
        (-3, 1, {"radio.symbols": 3}),
    ],
)
def test_qpsk(snr_db, antennas, changes):
    # At a high SNR a few deep fades make all the errors.
    rounds = 130 if snr_db >= 20 else 20
    ber = measured(snr_db, rounds, changes | {"radio.antennas": antennas, "data.symbols": 4})
    assert_meets(ber, qpsk_ber(correlation(snr_db, changes.get("radio.symbols", 1)), antennas))


@pytest.mark.parametrize(
    ("doppler_hz", "antennas", "symbols", "rounds"), [(500, 1, 2, 100), (2000, 1, 12, 25), (400, 2, 40, 70)]
)
def test_pilots_age_from_their_slot_to_each_symbol(doppler_hz, antennas, symbols, rounds):
    """At 2 kHz the older pilots are past the first zero of J₀, where more than half of the bits are wrong."""
    ber = measured(15, rounds, {"radio.doppler_hz": doppler_hz, "radio.antennas": antennas, "data.symbols": symbols})
    age_s = (PAIRS - np.arange(PAIRS)[:, None] + np.arange(symbols)) * SYMBOL_S
    expected = qpsk_ber(correlation(15) * j0(2 * np.pi * doppler_hz * age_s), antennas).mean(axis=1)
    for ues in np.split(np.arange(PAIRS), 2):
        assert_meets(ber[:, ues], expected[ues])


def test_a_carrier_offset_turns_the_data_against_the_pilot():
    """With no noise to speak of, QPSK loses one bit of two past 45°, and both past 135°."""
    offset_hz = 1100
    ber = measured(70, 1, {"radio.carrier_offset_hz": [offset_hz] * PAIRS, "data.symbols": 1})[0]
    turn_deg = 360 * offset_hz * (PAIRS - np.arange(PAIRS)) * SYMBOL_S
    is_clear = np.abs(turn_deg % 90 - 45) > 10
    assert ber[is_clear] == pytest.approx(((turn_deg + 45) // 90 / 2)[is_clear], abs=0.04)


def test_16qam_is_decided_without_the_bias_of_mmse():
    """Given its estimate, a subcarrier is a fixed gain in noise, except that the estimate's error grows with |s|²."""
    snr, levels = 10.0, np.array([-3, -1, 1, 3]) / np.sqrt(10)
    known = snr**2 / (snr + TAPS / SIZE)

    def ber_at(power):
        total = 0
        for i in levels[2:]:
            for q in levels:
                deviation = np.sqrt((1 + (snr - known) * (i**2 + q**2)) / (2 * known * power))
                inner = ndtr((2 / np.sqrt(10) - i) / deviation) - ndtr((-2 / np.sqrt(10) - i) / deviation)
                total += ndtr(-i / deviation) + (inner if i > 0.5 else 1 - inner)
        return total / 16 * np.exp(-power)

    expected, _ = integrate.quad(ber_at, 0, 40, points=[0.01, 1])
    assert_meets(measured(10, 30, {"data.modulation": "16qam", "data.symbols": 4}), expected)
