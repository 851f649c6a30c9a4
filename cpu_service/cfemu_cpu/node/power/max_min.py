"""Max-min fairness with one power for each UE: the largest SINR that all can have."""

import numpy as np

from cfemu_cpu.node.power.terms import CentralDownlinkTerms, Solution, UplinkTerms
from cfemu_shared import progress
from cfemu_shared.arrays import Floats

_MOST_STEPS = 200
_SINR_SPREAD = 1e-10
# Where the noise vanishes beside the interference, the equations of the best SINR itself are singular.
_BACK_OFF = 1e-12


def max_min_uplink(terms: UplinkTerms) -> Solution:
    """The powers (K,) within each UE's limit."""
    solution = _balanced(terms, np.diag(1 / terms.limit_mw))
    return solution._replace(power_mw=np.minimum(solution.power_mw, terms.limit_mw))


def max_min_downlink(terms: CentralDownlinkTerms) -> Solution:
    """The powers (K,) within each AP's limit."""
    return _balanced(terms, terms.ap_share / terms.limit_mw)


def _balanced(terms: UplinkTerms | CentralDownlinkTerms, load: Floats) -> Solution:
    """The powers q that give all UEs the same SINR, and just meet the fullest of the limits q·`load` ≤ 1.

    Whenever a limit is met, the optimum lies between the least and the largest SINR. UEs without a signal get 0.
    With t the least SINR so far, Newton's step solves

        signal·q'/t − interference·q' = noise + δ·signal·q

    for the largest δ that the limits allow. It raises t, and takes few steps also where q ← q/SINR takes millions.
    """
    from scipy.linalg import lu_factor, lu_solve

    power_mw, served = np.zeros(len(terms.signal)), terms.signal > 0
    if not served.any():
        return Solution(power_mw)
    signal, load = terms.signal[served], load[served]
    load = load[:, load.any(axis=0)]
    coupling, noise = terms.interference[np.ix_(served, served)] / signal[:, None], terms.noise[served] / signal
    q = noise
    for _ in range(_MOST_STEPS):
        progress.allow_stop()
        power_mw[served] = q = q / (q @ load).max()
        inverse_sinr = (coupling @ q + noise) / q
        if inverse_sinr.max() <= inverse_sinr.min() * (1 + _SINR_SPREAD):
            return Solution(power_mw)
        # In units of q and transposed, it needs no pivoting. So the least power is as exact as the largest.
        factors = lu_factor(inverse_sinr.max() * (1 + _BACK_OFF) * np.eye(len(q)) - (coupling * q / q[:, None]).T)
        needed, extra = (q * lu_solve(factors, side, trans=1) for side in (noise / q, np.ones(len(q))))
        q = needed + extra * max(((1 - needed @ load) / (extra @ load)).min(), 0)
    return Solution(power_mw, converged=False)
