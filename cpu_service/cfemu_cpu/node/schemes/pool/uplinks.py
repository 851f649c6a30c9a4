"""The uplinks by which the greedy pilot assignment finds its worst UE: MR at full power, in flat fading."""

import numpy as np

from cfemu_cpu.node.schemes.pool.association import small_cells
from cfemu_cpu.node.schemes.pool.reach import Reach
from cfemu_shared.arrays import Floats, Ints


class CellFreeUplink:
    """All APs combine every UE."""

    def __init__(self, reach: Reach) -> None:
        self._radio = reach.problem.scenario.radio
        self._gain = reach.power_mw / 10 ** (self._radio.noise_power_dbm / 10)
        self._heard = self._gain.sum(axis=0) + 1
        self._summed_mw: Floats = reach.power_mw.sum(axis=1)

    def heard_mw(self, ue: int) -> Floats:
        """Each UE's power at the APs of `ue`. Shape (K,)."""
        return self._summed_mw

    def sinr(self, sharing: Ints) -> Floats:
        """The SINRs of the UEs `sharing` one pilot. With b the powers over the noise, and i among these UEs:

        SINR_k = (M·Σ_l γ_kl)² / (Σ_{i≠k} (M·Σ_l c_kl·b_il)² + M·Σ_l γ_kl·(Σ_j b_jl + 1)),
        where c_kl = b_kl/(Σ_i b_il + 1/(N·N_sym)) and γ = c·b.
        """
        radio, gain = self._radio, self._gain[sharing]
        weights = radio.antennas * gain / (gain.sum(axis=0) + 1 / (radio.subcarriers * radio.symbols))
        signal = np.sum(weights * gain, axis=1) ** 2
        # Σ_i (w_k·b_i)² is a diagonal of W·Bᵀ·B·Wᵀ, which needs a square of the UEs or one of the APs.
        if len(sharing) <= gain.shape[1]:
            coherent = np.sum((weights @ gain.T) ** 2, axis=1)
        else:
            coherent = np.sum(weights @ (gain.T @ gain) * weights, axis=1)
        return np.asarray(signal / (coherent - signal + (weights * gain) @ self._heard))


class SmallCellUplink:
    """Each UE has one AP of its own."""

    def __init__(self, reach: Reach) -> None:
        radio, serves = reach.problem.scenario.radio, small_cells(reach, reach.ue)
        self._power_mw, self._ap = reach.power_mw, serves.argmax(axis=1)
        self._is_served = np.asarray(serves.any(axis=1))
        self._heard_mw = reach.power_mw.sum(axis=0) + 10 ** (radio.noise_power_dbm / 10)
        self._pilot_noise_mw = 10 ** (radio.noise_power_dbm / 10) / (radio.subcarriers * radio.symbols)

    def heard_mw(self, ue: int) -> Floats:
        """Each UE's power at the AP of `ue`. Shape (K,)."""
        return self._power_mw[:, self._ap[ue]]

    def sinr(self, sharing: Ints) -> Floats:
        """The mean SINR at one antenna, γ_k/(Σ_j b_j − γ_k + 1), with b and γ as in `CellFreeUplink`, at the AP of k.

        No pilot helps a UE without an AP, so that is never the worst.
        """
        ap = self._ap[sharing]
        on_pilot_mw = self._power_mw[sharing].sum(axis=0) + self._pilot_noise_mw
        explained_mw = self._power_mw[sharing, ap] ** 2 / on_pilot_mw[ap]
        return np.where(self._is_served[sharing], explained_mw / (self._heard_mw[ap] - explained_mw), np.inf)
