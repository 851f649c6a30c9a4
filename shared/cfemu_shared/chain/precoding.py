"""Precoding. Channels are reciprocal, so conj(v_k) brings a symbol to UE i with the uplink's gain v_kᴴ·h_i."""

import numpy as np

from cfemu_shared.arrays import Complexes, Floats


def precoded(precoders: Complexes, symbols: Complexes) -> Complexes:
    """x = Σ_k conj(w_k)·s_k at one AP. From shapes (N, UEs, M) and (N, UEs, symbols) to (symbols, M, N)."""
    return np.asarray(precoders.conj().swapaxes(1, 2) @ symbols).T


def mean_powers(drawn: Floats, own: Floats, own_weight: Floats | float) -> Floats:
    """E‖v‖², from its mean over the draws and that over the round's `own` band.

    The rare deep fades that a precoder inverts are missing in most draws. Were it scaled by these alone, it would pass
    its power in the mean. With the round as one of the draws it cannot, since none of them is special.
    """
    return (1 - own_weight) * drawn + own_weight * own


def amplitudes(share: Floats, mean_power: Floats) -> Floats:
    """The factor √(ρ/E‖v‖²) that gives a precoder the mean power ρ. One that is 0 gets none."""
    return np.asarray(np.sqrt(np.divide(share, mean_power, out=np.zeros(len(share)), where=mean_power > 0)))
