"""Distances, shadowing, noise and the UEs' full powers."""

import numpy as np

from cfemu_shared.arrays import Floats
from cfemu_shared.scenario import Network, Radio


def wrapped_m(difference_m: Floats, network: Network) -> Floats:
    """Differences in x or y, taken to the nearest copy of the square if the network wraps around."""
    if not network.wrap_around:
        return difference_m
    return np.asarray(difference_m - network.area_m * np.rint(difference_m / network.area_m))


def squared_distances_m2(ue_positions_m: Floats, ap_positions_m: Floats, network: Network) -> Floats:
    """The squared distance from each UE to each AP. Shape (K, L), from positions of shape (K, 3) and (L, 3)."""
    total = np.zeros((len(ue_positions_m), len(ap_positions_m)))
    for axis, ue, ap in zip("xyz", ue_positions_m.T, ap_positions_m.T, strict=True):
        if ue.any() or ap.any():
            difference = ue[:, None] - ap
            if axis != "z":
                difference = wrapped_m(difference, network)
            difference *= difference
            total += difference
    return total


def correlated_between_ues(shadowing_db: Floats, squared_distance_m2: Floats, halving_m: float) -> Floats:
    """Gives independent values (K, L) the correlation 2^(−d/`halving_m`) between UEs that are d (K, K) apart.

    The symmetric root of that matrix changes smoothly as UEs move, and exists when two of them meet.
    """
    values, vectors = np.linalg.eigh(2 ** (-np.sqrt(squared_distance_m2) / halving_m))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    # On a small wrapped square the matrix has negative eigenvalues, and dropping them must not add variance.
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return np.asarray(root @ shadowing_db)


def noise_variance(radio: Radio) -> float:
    """The noise variance σ² per sample. With absolute powers it is 1, since gains are given over the noise."""
    if radio.powers == "absolute":
        return 1.0
    return 0.0 if radio.snr_db is None else 10 ** (-radio.snr_db / 10)


def full_power_dbm(rx_power_dbm: Floats, radio: Radio) -> Floats:
    """The power of each UE's pilot, and the limit for its data. Shape (K,), from (K, L)."""
    return radio.tx_power_dbm - power_backoff_db(rx_power_dbm, radio)


def power_backoff_db(rx_power_dbm: Floats, radio: Radio) -> Floats:
    """A UE's own open-loop power control: a·max(0, max_l P_kl − target). Shape (K,), from (K, L)."""
    excess_db = np.maximum(rx_power_dbm.max(axis=1) - radio.power_target_dbm, 0)
    return np.asarray(radio.power_control * excess_db)
