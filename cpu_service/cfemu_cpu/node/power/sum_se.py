"""The uplink powers with the largest sum of the spectral efficiencies."""

import numpy as np

from cfemu_cpu.node.power.terms import Solution, UplinkTerms
from cfemu_shared.arrays import Floats


def sum_se_uplink(terms: UplinkTerms) -> Solution:
    """The local maximum of Σ_k log(1 + SINR_k) that an ascent from full power finds. Shape (K,)."""
    from scipy.optimize import minimize

    def loss(share: Floats) -> tuple[float, Floats]:
        rest = terms.interference @ (share * terms.limit_mw) + terms.noise
        total = rest + share * terms.limit_mw * terms.signal
        slope = terms.signal / total + (1 / total - 1 / rest) @ terms.interference
        return -float(np.log(total / rest).sum()), -slope * terms.limit_mw

    full = np.ones(len(terms.signal))
    found = minimize(loss, full, jac=True, method="L-BFGS-B", bounds=[(0, 1)] * len(full))
    return Solution(found.x * terms.limit_mw, bool(found.success))
