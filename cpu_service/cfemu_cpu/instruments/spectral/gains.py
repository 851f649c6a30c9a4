"""The use-and-then-forget bound, from the moments of the gains g_ki = v_kᴴ·h_i between combiners and channels."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cfemu_shared.arrays import Bools, Complexes, Floats


class Leaks(NamedTuple):
    """The ICI and ISI power at each UE's output: what other subcarriers and symbols put into it. Shapes (K, P)."""

    uplink: Floats | float = 0
    downlink: Floats | float = 0


@dataclass(frozen=True)
class Gains:
    """The moments of g_ki on each of P subcarriers. As a precoder, v_k reaches UE i with the conjugate gain."""

    signal: Floats  # (K, P): |E g_kk|²
    power: Floats  # (K, P, K): E|g_ki|²
    noise: Floats  # (K, P): E‖v_k‖²

    @classmethod
    def zeros(cls, ues: int, subcarriers: int) -> Self:
        return cls(np.zeros((ues, subcarriers)), np.zeros((ues, subcarriers, ues)), np.zeros((ues, subcarriers)))

    def uplink_rates(self, sends: Bools, leaks: Leaks) -> Floats:
        """SINR_k = |E g_kk|² / (Σ_i E|g_ki|² − |E g_kk|² + leak_k + E‖v_k‖²), over the UEs i that send. Shape (K,)."""
        return rate(self.signal, self.power @ sends - self.signal + leaks.uplink + self.noise)

    def downlink_rates(self, scale: Floats, noise: Floats, leaks: Leaks) -> Floats:
        """SINR_k = s_k·|E g_kk|² / (Σ_i s_i·E|g_ik|² − s_k·|E g_kk|² + leak_k + noise_k), for precoders √s_k·v_k."""
        signal, received = scale[:, None] * self.signal, np.tensordot(scale, self.power, axes=1).T
        return rate(signal, received - signal + leaks.downlink + noise[:, None])


def rate(signal: Floats, disturbance: Floats) -> Floats:
    """The mean of log₂(1 + SINR) over the last axis. It is 0 where there is no combiner."""
    sinr = np.divide(signal, disturbance, out=np.zeros_like(signal), where=disturbance > 0)
    return np.asarray(np.log2(1 + sinr).mean(axis=-1))


def squared(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


def outer_sums(combiners: Complexes) -> Complexes:
    """Σ conj(v)·vᵀ over the draws. From shape (P, draws, ..., M) to (..., P, M, M)."""
    by_draw = np.moveaxis(combiners, (0, 1), (-3, -2))
    return by_draw.conj().swapaxes(-1, -2) @ by_draw


def mean_power_through(outer_means: Complexes, covariance: Complexes) -> Floats:
    """E[vᴴ·C·v]: what combiners let through of channels that are independent of them.

    From shapes (links, P, M, M) and (K, P or 1, M, M) to (links, P, K).
    """
    by_link = outer_means.reshape(*outer_means.shape[:2], -1).swapaxes(0, 1)
    by_ue = covariance.reshape(*covariance.shape[:2], -1).transpose(1, 2, 0)
    return np.asarray((by_link @ by_ue).real.swapaxes(0, 1))
