"""Max-min fairness with one power for each UE: the largest SINR that all can have."""

import numpy as np

from cfemu_cpu.node.power.terms import CentralDownlinkTerms, Solution, UplinkTerms
from cfemu_shared.arrays import Floats

_MOST_STEPS = 10_000
_SINR_SPREAD = 1e-10


def max_min_uplink(terms: UplinkTerms) -> Solution:
    """The powers (K,) within each UE's limit."""
    return _balanced(terms, np.diag(1 / terms.limit_mw))


def max_min_downlink(terms: CentralDownlinkTerms) -> Solution:
    """The powers (K,) within each AP's limit."""
    return _balanced(terms, terms.ap_share / terms.limit_mw)


def _balanced(terms: UplinkTerms | CentralDownlinkTerms, load: Floats) -> Solution:
    """Repeats q ← q/SINR, scaled so that the fullest of the limits q·`load` ≤ 1 is just met."""
    served = terms.signal > 0
    power_mw = 1.0 * served
    for _ in range(_MOST_STEPS if served.any() else 0):
        power_mw /= (power_mw @ load).max()
        sinr = terms.sinr(power_mw)[served]
        if sinr.max() <= sinr.min() * (1 + _SINR_SPREAD):
            return Solution(power_mw)
        power_mw[served] /= sinr
    return Solution(power_mw / max((power_mw @ load).max(), 1), converged=not served.any())
