"""The moments of the gains g_ki = v_kᴴ·h_i between combiners and channels, and the weights and rates that they give.

All are taken on each of P subcarriers. As a precoder, v_k reaches UE i with the conjugate gain.
"""

from typing import NamedTuple

import numpy as np

from cfemu_shared.arrays import Complexes, Floats


class SinrTerms(NamedTuple):
    """Each UE's wanted power, and the power of the interference beside it. Shapes (K, P)."""

    signal: Floats
    interference: Floats

    def rates(self, noise: Floats) -> Floats:
        """The mean of log₂(1 + signal/(interference + noise)) over the band. 0 for a UE without a combiner. (K,)."""
        disturbance = self.interference + noise
        sinr = np.divide(self.signal, disturbance, out=np.zeros_like(self.signal), where=disturbance > 0)
        return np.asarray(np.log2(1 + sinr).mean(axis=-1))


class Gains(NamedTuple):
    """The moments that the use-and-then-forget bound needs. It takes all but the mean of g_kk for interference."""

    signal: Floats  # (K, P): |E g_kk|²
    power: Floats  # (K, P, K): E|g_ki|²

    def uplink(self, share: Floats) -> SinrTerms:
        """s_k·|E g_kk|² beside Σ_i s_i·E|g_ki|² − s_k·|E g_kk|², if UE i sends with the share s_i of its power."""
        signal = share[:, None] * self.signal
        return SinrTerms(signal, self.power @ share - signal)

    def downlink(self, scale: Floats) -> SinrTerms:
        """s_k·|E g_kk|² beside Σ_i s_i·E|g_ik|² − s_k·|E g_kk|², for the precoders √s_k·v_k."""
        signal = scale[:, None] * self.signal
        return SinrTerms(signal, np.tensordot(scale, self.power, axes=1).T - signal)


def squared(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


def outer_sums(combiners: Complexes) -> Complexes:
    """Σ conj(v)·vᵀ over the draws. Its trace is Σ‖v‖². From shape (P, draws, ..., M) to (..., P, M, M)."""
    by_draw = np.moveaxis(combiners, (0, 1), (-3, -2))
    return by_draw.conj().swapaxes(-1, -2) @ by_draw


def mean_power_through(outer_means: Complexes, covariance: Complexes) -> Floats:
    """E[vᴴ·C·v]: what combiners let through of channels that are independent of them.

    From shapes (links, P, M, M) and (K, P or 1, M, M) to (links, P, K).
    """
    by_link = outer_means.reshape(*outer_means.shape[:2], -1).swapaxes(0, 1)
    by_ue = covariance.reshape(*covariance.shape[:2], -1).transpose(1, 2, 0)
    return np.asarray((by_link @ by_ue).real.swapaxes(0, 1))


def decoding_weights(means: Complexes, own: int, scattered: Floats) -> Complexes:
    """UE k's LSFD weights a = (Σ_i m_i·m_iᴴ + diag(scattered))⁻¹·m_k on each subcarrier. Shape (P, APs).

    m_i is E[v_klᴴ·h_il] over the UE's APs l. `means` (P, APs, UEs) has it for all that count, and m_k in column `own`.
    `scattered` (P, APs) is the sum of their variances and the noise E‖v_kl‖².
    """
    # A combiner can be 0, or too weak for a float to hold its square.
    scale, (aps, ues) = np.sqrt(np.maximum(scattered, 1e-300)), means.shape[1:]
    means = means / scale[..., None]
    adjoint = means.conj().swapaxes(1, 2)
    if aps <= ues:
        weights = np.linalg.solve(means @ adjoint + np.eye(aps), means[..., [own]])
    else:
        # (I + M·Mᴴ)⁻¹·M = M·(I + Mᴴ·M)⁻¹, which is the smaller system.
        weights = means @ np.linalg.solve(adjoint @ means + np.eye(ues), np.eye(ues)[None, :, [own]])
    return np.asarray(weights[..., 0] / scale)
