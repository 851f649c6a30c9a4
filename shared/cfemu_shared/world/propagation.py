"""Large-scale propagation and noise."""

import math

import numpy as np

from cfemu_shared.arrays import Floats
from cfemu_shared.scenario import Radio

THERMAL_NOISE_DBM_PER_HZ = -174.0


def squared_distances_m2(ue_positions_m: Floats, ap_positions_m: Floats) -> Floats:
    """Shape (K, L), from positions of shape (K, 3) and (L, 3)."""
    total = np.zeros((len(ue_positions_m), len(ap_positions_m)))
    for ue, ap in zip(ue_positions_m.T, ap_positions_m.T, strict=True):
        if ue.any() or ap.any():
            difference = ue[:, None] - ap
            difference *= difference
            total += difference
    return total


def median_rx_power_dbm(squared_distance_m2: Floats, radio: Radio) -> Floats:
    """P = P_t − PL(d₀) − 10·α·log₁₀(d/d₀), with PL(d₀) = 20·log₁₀(d₀·f) − 147.55 and d ≥ d₀."""
    d0_m = radio.reference_distance_m
    power_dbm = np.log10(np.maximum(squared_distance_m2 / d0_m**2, 1))
    power_dbm *= -5 * radio.path_loss_exponent
    power_dbm += radio.tx_power_dbm - (20 * math.log10(d0_m * radio.carrier_hz) - 147.55)
    return np.asarray(power_dbm)


def noise_dbm(radio: Radio) -> float:
    """Noise power over the band: −174 dBm/Hz + 10·log₁₀(N·Δf) + noise figure, unless it is given."""
    if radio.noise_dbm is not None:
        return radio.noise_dbm
    bandwidth_hz = radio.subcarriers * radio.subcarrier_spacing_hz
    return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_hz) + radio.noise_figure_db


def noise_variance(radio: Radio) -> float:
    """σ² per sample. With absolute powers it is 1, since gains are given over the noise."""
    if radio.powers == "absolute":
        return 1.0
    return 0.0 if radio.snr_db is None else 10 ** (-radio.snr_db / 10)


def power_backoff_db(rx_power_dbm: Floats, radio: Radio) -> Floats:
    """Fractional power control: a·max(0, max_l P_kl − target). Shape (K,), from (K, L)."""
    excess_db = np.maximum(rx_power_dbm.max(axis=1) - radio.power_target_dbm, 0)
    return np.asarray(radio.power_control * excess_db)
