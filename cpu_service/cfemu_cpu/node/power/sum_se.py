"""The uplink powers with the largest sum of the spectral efficiencies."""

import numpy as np

from cfemu_cpu.node.power.terms import Solution, UplinkTerms
from cfemu_shared import progress
from cfemu_shared.arrays import Floats

_WMMSE_STEPS = 1000
_MOST_RESTARTS = 10
_FLAT = 1e-6


def sum_se_uplink(terms: UplinkTerms) -> Solution:
    """The local maximum of Σ_k log(1 + SINR_k) that an ascent from full power finds. Shape (K,).

    The sum can have several. The textbook's weighted-MMSE steps choose one, and L-BFGS-B reaches it where they crawl.
    It has `converged` if no power can climb a slope of more than `_FLAT` times the sum, for a factor of e.
    """
    from scipy.optimize import minimize

    power_mw, served = np.zeros(len(terms.signal)), terms.signal > 0
    if not served.any():
        return Solution(power_mw)
    # Over each UE's noise, and for powers q as shares of their limits.
    limit_mw, noise = terms.limit_mw[served], terms.noise[served]
    signal = terms.signal[served] * limit_mw / noise
    interference = terms.interference[np.ix_(served, served)] * limit_mw / noise[:, None]

    def rated(q: Floats) -> tuple[Floats, Floats, Floats]:
        """The SINRs, and by each power the slope of its own log(1 + SINR) and the harm to all."""
        progress.allow_stop()
        rest = interference @ q + 1
        sinr, total = q * signal / rest, q * signal + rest
        return sinr, signal / total, (sinr / total) @ interference

    q = np.ones(len(signal))
    for _ in range(_WMMSE_STEPS):
        sinr, use, harm = rated(q)
        q = np.minimum(q * ((1 + sinr) * use / (sinr * use + harm)) ** 2, 1)

    # In y = log(1 + q·reach), a power moves in dB wherever it is heard above the noise, and can still reach 0.
    reach = np.maximum(signal, interference.max(axis=0))
    y, full, unit = np.log1p(q * reach), np.log1p(reach), np.log1p(rated(q)[0]).sum()

    def loss(y: Floats) -> tuple[float, Floats]:
        sinr, use, harm = rated(np.expm1(y) / reach)
        return -float(np.log1p(sinr).sum() / unit), (harm - use) * np.exp(y) / reach / unit

    for _ in range(_MOST_RESTARTS):
        options = {"ftol": 0, "gtol": 1e-13, "maxcor": 30}
        found = minimize(loss, y, jac=True, method="L-BFGS-B", bounds=np.c_[0 * full, full], options=options)
        y = found.x
        if converged := bool(np.abs(np.clip(y - found.jac, 0, full) - y).max() <= _FLAT):
            break
    power_mw[served] = limit_mw * np.where(y < full, np.minimum(np.expm1(y) / reach, 1), 1)
    return Solution(power_mw, converged)
