"""The uplink of small cells: a UE's one AP knows its estimate of that UE, and of all else only the mean power.

This is the rate of Ngo et al., "Cell-Free Massive MIMO Versus Small Cells", for MR at one antenna. With b_i
the power of UE i at the AP of UE k, over the noise, and γ_k the part of b_k that the estimate explains:

    SINR_k = γ_k·X / (Σ_i b_i − γ_k + 1),    X ~ Exp(1)
"""

import numpy as np

from cfemu_cpu.instruments.spectral.local import LocalMoments
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_shared.arrays import Floats, last_of_each, sums_by_index
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.table import LinkTable

_SERIES_BELOW = 0.002


def require_one_ap_a_ue(links: LinkTable, round_index: int) -> None:
    if (aps := np.bincount(links.ue, minlength=1)).max() > 1:
        raise InputError(
            f'spectral_efficiency.bound: "own-estimate" is for UEs with one AP, but in round {round_index} UE '
            f'{aps.argmax()} has {aps.max()}. Use scheduler.association = "small-cell", or the bound "uatf"'
        )


def own_estimate_rates(trained: TrainedRound, moments: LocalMoments) -> Floats:
    """The mean of log₂(1 + SINR) over the fading and the band. Shape (K,)."""
    held = trained.links
    # An AP that has missed its allocation may still hold a UE that has moved on. The stronger AP then decodes it.
    by_gain = np.lexsort((trained.gain[held.ue, held.ap], held.ue))
    decoding = by_gain[last_of_each(held.ue[by_gain])]
    links, norm, weights = held[decoding], moments.norm[decoding], np.zeros(moments.norm.shape, dtype=np.complex128)
    weights[decoding] = 1

    # |E vᴴ·h|²/E‖v‖² is γ, whatever the scale of the estimate.
    signal = moments.uplink(weights).signal[links.ue]
    explained = np.divide(signal, norm, out=np.zeros_like(signal), where=norm > 0)
    heard = (trained.sent_shares @ trained.gain)[links.ap, None]
    sinr = explained / (np.maximum(heard - explained, 0) + 1)
    return sums_by_index(links.ue, _ergodic_rate(sinr).mean(axis=1), len(trained.sends))


def own_estimate_interference(links: LinkTable, gain: Floats, signal: Floats) -> Floats:
    """b_i − [i = k]·γ_k in row k, from the `gain` b (K, L) and the `signal` γ (K,). Shape (K, K)."""
    interference = np.zeros((len(gain), len(gain)))
    interference[links.ue] = gain[:, links.ap].T
    return np.asarray(np.maximum(interference - np.diag(signal), 0))


def _ergodic_rate(sinr: Floats) -> Floats:
    """E log₂(1 + s·X) = exp(1/s)·E₁(1/s)/ln 2, or its series where the first factor would overflow."""
    from scipy.special import exp1

    inverse = 1 / np.maximum(sinr, _SERIES_BELOW)
    nats = np.where(sinr < _SERIES_BELOW, sinr - sinr**2 + 2 * sinr**3 - 6 * sinr**4, np.exp(inverse) * exp1(inverse))
    return np.asarray(nats / np.log(2))
