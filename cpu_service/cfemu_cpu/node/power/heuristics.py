"""The rules `fractional` and `equal`, which need only the links' gains. Each gives shares of a full power.

They are those of Demir, Björnson and Sanguinetti, "Foundations of User-Centric Cell-Free Massive MIMO", chapter 7.
`gain` is the mean power b_kl of each of the `links`, in any unit. UE k has the APs A_k, and AP l the UEs U_l.
"""

import numpy as np

from cfemu_shared.arrays import Floats, Ints
from cfemu_shared.protocol.table import LinkTable


def fractional_uplink(links: LinkTable, gain: Floats, exponent: float) -> Floats:
    """x_k over the largest x_i of the UEs that share an AP with k, with x_k = (Σ_{l∈A_k} b_kl)^υ. Shape (links,)."""
    claim = _sum_by(links.ue, gain) ** exponent
    return np.asarray(claim / _largest_by(links.ue, _largest_by(links.ap, claim)))


def fractional_by_link(links: LinkTable, gain: Floats, exponent: float) -> Floats:
    """Each link's share of its AP's power, b_kl^υ/Σ_{i∈U_l} b_il^υ. Shape (links,)."""
    claim = gain**exponent
    return np.asarray(claim / _sum_by(links.ap, claim))


def fractional_by_ue(links: LinkTable, gain: Floats, ap_share: Floats, exponent: float) -> Floats:
    """The power of each link's UE over that of one AP: u_k/max_{l∈A_k} Σ_{i∈U_l} u_i·ω_i. Shape (links,).

    u_k = (Σ_{l∈A_k} b_kl)^υ/√ω_k, and ω_k is the largest `ap_share`: the part of a UE's power that one AP sends.
    """
    peak = _largest_by(links.ue, ap_share)
    claim = _sum_by(links.ue, gain) ** exponent / np.sqrt(peak)
    return np.asarray(claim / _largest_by(links.ue, _sum_by(links.ap, claim * peak)))


def equal_by_link(links: LinkTable, pilots: int) -> Floats:
    """1/τ_p for each link, or 1/|U_l| at an AP that has more UEs than there are `pilots`. Shape (links,)."""
    return np.asarray(1 / np.maximum(np.bincount(links.ap)[links.ap], pilots))


def equal_by_ue(links: LinkTable, pilots: int) -> Floats:
    """The power of each link's UE over that of one AP: the least `equal_by_link` of its links. Shape (links,)."""
    return 1 / _largest_by(links.ue, 1 / equal_by_link(links, pilots))


def scale_to_the_limits(links: LinkTable, spent: Floats, together: Ints) -> Floats:
    """The factor, up to 1, by which each link's share `spent` of its AP's power must shrink so that no AP passes 1.

    Links with the same index in `together` shrink alike. Shape (links,).
    """
    return 1 / np.maximum(_largest_by(together, _sum_by(links.ap, spent)), 1)


def _sum_by(group: Ints, values: Floats) -> Floats:
    """For each value, the sum over its group."""
    return np.asarray(np.bincount(group, values)[group], dtype=float)


def _largest_by(group: Ints, values: Floats) -> Floats:
    """For each value, the largest of its group."""
    largest = np.zeros(group.max(initial=0) + 1)
    np.maximum.at(largest, group, values)
    return largest[group]
