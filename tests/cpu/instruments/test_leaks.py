"""The interference between subcarriers and symbols in `uatf`, against closed forms."""

import numpy as np
import pytest

from tests.paths.support import ABSOLUTE, EVERY_LINK, UNIT_SNR, link
from tests.support import local

# One training symbol in a block of 200.
DATA_SHARE = 199 / 200
SIZE, PREFIX, SPACING_HZ = 64, 16, 120e3


def rates(network, radio, **settings):
    sections = {"network": network, "radio": ABSOLUTE | radio, "scheduler": EVERY_LINK}
    (entry,) = local(**sections, spectral_efficiency=settings)["rounds"]
    share = 1 - entry["metrics"]["training_symbols"] / 200
    return np.array([entry["ues"][0]["se_uplink"], entry["ues"][0]["se_downlink"]]) / share


def kept_power(offset_hz):
    epsilon = offset_hz / SPACING_HZ
    return (np.sinc(epsilon) / np.sinc(epsilon / SIZE)) ** 2


@pytest.mark.parametrize("processing", ["mr", "lp-mmse", "mmse"])
def test_a_carrier_offset_of_6_khz_halves_the_rate_of_an_unfaded_link_at_40_db(processing):
    network, kept = {"paths": [[link([100 * UNIT_SNR], [0])]]}, kept_power(6e3)
    on_carrier, _ = rates(network, {}, processing=processing)
    off_carrier = rates(network, {"carrier_offset_hz": [6e3]}, processing=processing)
    assert DATA_SHARE * on_carrier == pytest.approx(13.2, abs=0.05)
    assert off_carrier == pytest.approx(np.log2(1 + kept / (1 - kept + 1e-4)), abs=0.05)
    assert DATA_SHARE * off_carrier[0] == pytest.approx(6.9, abs=0.05)


def test_an_echo_past_the_prefix_leaves_no_more_than_a_receiver_has_that_knows_the_channel():
    inside = 1 - (30 - PREFIX) / SIZE
    signal = np.abs(1 + 0.5 * inside * np.exp(2j * np.pi * np.arange(360) / 360)) ** 2
    known = np.log2(1 + signal / (0.25 * (1 - inside**2) + 1e-4)).mean()
    # With v = 1/H, the bound takes the mean of the disturbance in place of the mean of the logarithm.
    zero_forced = np.log2(1 + 1 / np.mean(0.25 * (1 - inside**2) / signal))
    uplink, _ = rates({"paths": [[link([100 * UNIT_SNR, 50 * UNIT_SNR], [0, 30])]]}, {}, processing="mmse")
    assert known == pytest.approx(3.5, abs=0.05)
    assert zero_forced - 0.1 < uplink < known


@pytest.mark.parametrize(("aps", "antennas"), [(1, 64), (16, 4)])
@pytest.mark.parametrize("settings", [{}, {"lsfd": "opt"}], ids=["plain", "weighted"])
def test_more_antennas_do_not_take_away_a_ues_own_ici(aps, antennas, settings):
    """In flat fading it comes over the same channel: with MR, E|g|² = n·(n + 1) for n antennas in all."""
    network, count = {"rx_power_dbm": [[-30] * aps], "taps": [[1] * aps]}, aps * antennas
    kept = kept_power(18e3)
    measured = rates(network, {"antennas": antennas, "carrier_offset_hz": [18e3]}, **settings, draws=2048)
    assert measured == pytest.approx(np.log2(1 + kept * count / (count + 1 - kept * count)), abs=0.08)


@pytest.mark.parametrize("settings", [{}, {"processing": "l-mmse"}, {"processing": "mmse"}], ids=str)
def test_taps_within_the_prefix_leak_nothing(settings):
    """The least timing error has the leaks measured."""
    network = {"rx_power_dbm": [[-30]], "taps": [[4]]}
    radio = {"antennas": 4, "tap_error_mean": 3}
    late = rates(network, radio | {"timing_error_samples": [1e-9]}, **settings, draws=2000)
    assert late == pytest.approx(rates(network, radio, **settings, draws=2000), rel=0.02)
