"""Precoding. Channels are reciprocal, so conj(v_k) brings a symbol to UE i with the uplink's gain v_kᴴ·h_i."""

import numpy as np

from cfemu_shared.arrays import Complexes, Floats


def precoded(precoders: Complexes, symbols: Complexes) -> Complexes:
    """x = Σ_k conj(w_k)·s_k at one AP. From shapes (N, UEs, M) and (N, UEs, symbols) to (symbols, M, N)."""
    return np.asarray(precoders.conj().swapaxes(1, 2) @ symbols).T


def mean_powers(drawn: Floats, own: Floats, own_weight: Floats | float, combs: int) -> Floats:
    """E‖v‖², from its mean over some draws (links,), and from ‖v(ν)‖² on the round's `own` subcarriers (N, links).

    The rare deep fades that a precoder inverts are missing in most draws, so scaled by these alone it would pass its
    power in the mean. A draw is a comb of subcarriers, and the own band is so many `combs`, c = ν mod `combs`.
    Let each join the draws with the weight w of one more: P_c = (1 − w)·drawn + w·own_c. No draw is special, so
    own_c/P_c has the mean 1. The one factor P = Σ_c own_c / Σ_c (own_c/P_c) keeps that for the whole band.
    """
    sizes = np.bincount(np.arange(len(own)) % combs)[:, None]
    by_comb = np.pad(own, ((0, -len(own) % len(sizes)), (0, 0))).reshape(-1, len(sizes), own.shape[1]).sum(axis=0)
    with_own = (1 - own_weight) * drawn + own_weight * by_comb / sizes
    scaled = np.divide(by_comb, with_own, out=np.zeros_like(by_comb), where=with_own > 0).sum(axis=0)
    return np.asarray(np.divide(by_comb.sum(axis=0), scaled, out=(1 - own_weight) * drawn, where=scaled > 0))


def amplitudes(share: Floats, mean_power: Floats) -> Floats:
    """The factor √(ρ/E‖v‖²) that gives a precoder the mean power ρ. One that is 0 gets none."""
    return np.asarray(np.sqrt(np.divide(share, mean_power, out=np.zeros(len(share)), where=mean_power > 0)))
