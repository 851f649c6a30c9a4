"""What the CPU derives from statistics: the weights of large-scale fading decoding, and the downlink powers."""

import numpy as np

from cfemu_shared.arrays import Complexes, Floats
from cfemu_shared.protocol.table import LinkTable


def decoding_weights(means: Complexes, own: int, scattered: Floats) -> Complexes:
    """UE k's LSFD weights a = (Σ_i m_i·m_iᴴ + diag(scattered))⁻¹·m_k on each subcarrier. Shape (P, APs).

    m_i is E[v_klᴴ·h_il] over the UE's APs l. `means` (P, APs, UEs) has it for all that count, and m_k in column `own`.
    `scattered` (P, APs) is the sum of their variances and the noise E‖v_kl‖².
    """
    scale, (aps, ues) = np.sqrt(scattered), means.shape[1:]
    means = means / scale[..., None]
    adjoint = means.conj().swapaxes(1, 2)
    if aps <= ues:
        weights = np.linalg.solve(means @ adjoint + np.eye(aps), means[..., [own]])
    else:
        # (I + M·Mᴴ)⁻¹·M = M·(I + Mᴴ·M)⁻¹, which is the smaller system.
        weights = means @ np.linalg.solve(adjoint @ means + np.eye(ues), np.eye(ues)[None, :, [own]])
    return np.asarray(weights[..., 0] / scale)


def decoding_operations(aps: int, ues: int) -> int:
    """About how many multiplications one UE's LSFD weights take on one subcarrier."""
    return aps * ues * min(aps, ues)


def local_downlink_shares(links: LinkTable, gain: Floats) -> Floats:
    """Each link's share of its AP's power, √b_kl/Σ_i √b_il. `gain` is b of the links, in any unit."""
    root = np.sqrt(gain)
    return np.asarray(root / np.bincount(links.ap, root)[links.ap])


def central_downlink_shares(links: LinkTable, gain: Floats, norm: Floats, ues: int) -> Floats:
    """Each UE's power over that of one AP, such that no AP passes its own. Shape (K,).

    ρ_k = u_k/max_{l∈A_k} Σ_{i∈U_l} u_i·ω_i, with u_k = (ω_k·Σ_{l∈A_k} b_kl)^(−1/2). `gain` is b of the links, `norm`
    is E‖v_kl‖², and ω_k is the largest share of a UE's E‖v_k‖² that one AP has.
    """
    peak, busiest = np.zeros((2, ues))
    np.maximum.at(peak, links.ue, norm / np.bincount(links.ue, norm)[links.ue])
    claim = (peak * np.bincount(links.ue, gain, ues))[links.ue] ** -0.5
    np.maximum.at(busiest, links.ue, np.bincount(links.ap, claim * peak[links.ue])[links.ap])
    shares = np.zeros(ues)
    shares[links.ue] = claim / busiest[links.ue]
    return shares
