"""The uplink of small cells: a UE's one AP knows its estimate of that UE, and of all else only the mean power.

This is the rate of Ngo et al., "Cell-Free Massive MIMO Versus Small Cells", for MR at M independent antennas. With b_i
the power of UE i at the AP of UE k, over the noise, and γ_k the part of b_k that the estimate explains:

    SINR_k = γ_k·X / (Σ_i b_i − γ_k + 1),    X = Σ_m |z_m|²,    z_m ~ CN(0, 1)
"""

import numpy as np

from cfemu_cpu.instruments.spectral.local import LocalMoments
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_shared.arrays import Floats, last_of_each, sums_by_index
from cfemu_shared.errors import InputError
from cfemu_shared.pieces import in_pieces
from cfemu_shared.protocol.table import LinkTable

# The trapezoid rule over ln t is exact to rounding at this step, for every SINR that the rates allow.
_STEP = 0.25
_T = np.exp(np.arange(-70, 4, _STEP))


def require_one_ap_a_ue(links: LinkTable, round_index: int) -> None:
    if (aps := np.bincount(links.ue, minlength=1)).max() > 1:
        raise InputError(
            f'spectral_efficiency.bound: "own-estimate" is for UEs with one AP, but in round {round_index} UE '
            f'{aps.argmax()} has {aps.max()}. Use scheduler.association = "small-cell", or the bound "uatf"'
        )


def own_estimate_rates(trained: TrainedRound, moments: LocalMoments) -> Floats:
    """The mean of log₂(1 + SINR) over the fading and the band. Shape (K,)."""
    held, antennas = trained.links, trained.air.radio.antennas
    # An AP that has missed its allocation may still hold a UE that has moved on. The stronger AP then decodes it.
    by_gain = np.lexsort((trained.gain[held.ue, held.ap], held.ue))
    decoding = by_gain[last_of_each(held.ue[by_gain])]
    links, norm, weights = held[decoding], moments.norm[decoding], np.zeros(moments.norm.shape, dtype=np.complex128)
    weights[decoding] = 1

    # |E vᴴ·h|²/E‖v‖² is M·γ, whatever the scale of the estimate.
    signal = moments.uplink(weights).signal[links.ue]
    explained = np.divide(signal, antennas * norm, out=np.zeros_like(signal), where=norm > 0)
    heard = (trained.sent_shares @ trained.gain)[links.ap, None]
    sinr = explained / (np.maximum(heard - explained, 0) + 1)
    rates = in_pieces(lambda rows: _ergodic_rate(sinr[rows], antennas), len(sinr), sinr.shape[1] * len(_T))
    return sums_by_index(links.ue, rates.mean(axis=1), len(trained.sends))


def own_estimate_interference(links: LinkTable, gain: Floats, signal: Floats, antennas: int) -> Floats:
    """b_i − [i = k]·γ_k in row k, from the `gain` b (K, L) and the `signal` M·γ (K,). Shape (K, K)."""
    interference = np.zeros((len(gain), len(gain)))
    interference[links.ue] = gain[:, links.ap].T
    return np.asarray(np.maximum(interference - np.diag(signal / antennas), 0))


def _ergodic_rate(sinr: Floats, antennas: int) -> Floats:
    """E log₂(1 + s·X) = ∫ (1 − (1 + s·t)^−M)·exp(−t)/t dt/ln 2. For M = 1 that is exp(1/s)·E₁(1/s)/ln 2."""
    integrand = -np.expm1(-antennas * np.log1p(sinr[..., None] * _T)) * np.exp(-_T)
    return np.asarray(integrand.sum(axis=-1) * _STEP / np.log(2))
