"""The downlink powers, which follow from statistics alone."""

import numpy as np

from cfemu_shared.arrays import Floats
from cfemu_shared.protocol.table import LinkTable


def local_downlink_shares(links: LinkTable, gain: Floats) -> Floats:
    """Each link's share of its AP's power, √b_kl/Σ_i √b_il. `gain` is b of the links, in any unit."""
    root = np.sqrt(gain)
    return np.asarray(root / np.bincount(links.ap, root)[links.ap])


def central_downlink_shares(links: LinkTable, gain: Floats, norm: Floats, ues: int) -> Floats:
    """Each UE's power over that of one AP, such that no AP passes its own. Shape (K,).

    ρ_k = u_k/max_{l∈A_k} Σ_{i∈U_l} u_i·ω_i, with u_k = (ω_k·Σ_{l∈A_k} b_kl)^(−1/2). `gain` is b of the links, `norm`
    is E‖v_kl‖², and ω_k is the largest share of a UE's E‖v_k‖² that one AP has.
    """
    # A UE whose combiner is 0 gets no power.
    is_used = np.bincount(links.ue, norm)[links.ue] > 0
    links, gain, norm = links[is_used], gain[is_used], norm[is_used]
    peak, busiest = np.zeros((2, ues))
    np.maximum.at(peak, links.ue, norm / np.bincount(links.ue, norm)[links.ue])
    claim = (peak * np.bincount(links.ue, gain, ues))[links.ue] ** -0.5
    np.maximum.at(busiest, links.ue, np.bincount(links.ap, claim * peak[links.ue])[links.ap])
    shares = np.zeros(ues)
    shares[links.ue] = claim / busiest[links.ue]
    return shares
