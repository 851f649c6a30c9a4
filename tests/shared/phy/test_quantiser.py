"""The uniform quantiser against its published table, and against its own samples."""

import numpy as np
import pytest

from cfemu_shared.chain.quantisers import best_step, distortion, quantise, quantise_taps, tap_noise_share

STEPS = [1.596, 0.9957, 0.5860, 0.3352, 0.1881, 0.1041, 0.05687, 0.03076, 0.01650, 0.008785]
SIGNAL_TO_NOISE_DB = [2.43, 8.70, 14.10, 19.33, 24.55, 29.83, 35.17, 40.57, 46.03, 51.55]


@pytest.mark.parametrize("bits", range(1, 11))
def test_steps_and_distortions_meet_the_table(bits):
    assert best_step(bits) == pytest.approx(STEPS[bits - 1], rel=5e-4)
    assert 10 * np.log10(1 / distortion(bits) - 1) == pytest.approx(SIGNAL_TO_NOISE_DB[bits - 1], abs=0.006)


@pytest.mark.parametrize("bits", [1, 2, 5, 10, 12])
def test_it_has_its_levels_and_its_distortion_on_a_gaussian_input(bits):
    values = np.linspace(-9, 9, 3_000_001)
    density, levels = np.exp(-(values**2) / 2), quantise(values, bits)
    assert len(np.unique(levels)) == 2**bits
    assert np.average((levels - values) ** 2, weights=density) == pytest.approx(distortion(bits), rel=1e-3)


@pytest.mark.parametrize("bits_per_tap", [1, 2, 5, 8])
def test_reported_taps_are_the_true_ones_plus_uncorrelated_noise(bits_per_tap):
    power = np.array([1e-6, 1, 1e9])
    taps = np.random.default_rng(0).standard_normal((400_000, 3, 2)) @ [1, 1j] * np.sqrt(power / 2)
    error = quantise_taps(taps, power, bits_per_tap) - taps
    assert np.abs(np.mean(error * taps.conj(), axis=0) / power).max() < 0.01
    assert np.mean(np.abs(error) ** 2, axis=0) / power == pytest.approx(tap_noise_share(bits_per_tap), rel=0.03)
