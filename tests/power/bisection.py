"""Max-min with a power for each link as the textbook solves it: a bisection over cone programs, here in cvxpy."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse


def bisected(terms, width, by_ap=False):
    """The bracket of the best common SINR once it is within `width`, and the links' powers at its lower end.

    `by_ap` makes the cones far smaller. It needs all links of an AP to scatter alike, as with MR without correlation.
    """
    links, ues = np.arange(len(terms.ue)), np.arange(len(terms.noise))
    served = np.unique(terms.ue[terms.gain > 0])
    aps, first_link = np.unique(terms.ap, return_index=True)
    of_ue = sparse.csr_array((np.ones(len(links)), (terms.ue, links)), shape=(len(ues), len(links)))
    x, inverse_root = cp.Variable(len(links), nonneg=True), cp.Parameter(nonneg=True)
    ap_root = cp.Variable(len(aps))
    conditions = [ap_root <= 1, *(cp.SOC(ap_root[i], x[terms.ap == ap]) for i, ap in enumerate(aps))]
    for k in served:
        leak = terms.coherent[:, :, k].T / np.sqrt(terms.coherent.shape[1])
        leaks = sparse.vstack([of_ue.multiply(part) for part in (*leak.real, *leak.imag)], format="csr")
        leaks.eliminate_zeros()
        spread = np.sqrt(terms.scattered[:, k])
        rest = [cp.multiply(spread[first_link], ap_root) if by_ap else cp.multiply(spread, x)]
        rest += [leaks[np.diff(leaks.indptr) > 0] @ x] if leaks.nnz else []
        rest += [np.sqrt([terms.noise[k] / terms.limit_mw])]
        conditions.append(cp.SOC(inverse_root * ((terms.gain * (terms.ue == k)) @ x), cp.hstack(rest)))
    problem = cp.Problem(cp.Minimize(0), conditions)

    alone = terms.limit_mw * (of_ue @ np.maximum(terms.gain, 0)) ** 2 / terms.noise
    low, high, power_mw = 0, alone[served].min(), np.zeros(len(links))
    while high - low > width:
        sinr = (low + high) / 2
        inverse_root.value = sinr**-0.5
        if _is_feasible(problem):
            low, power_mw = sinr, terms.limit_mw * x.value**2
        else:
            high = sinr
    return low, high, power_mw


def _is_feasible(problem):
    """Right at the optimum, the solver may find neither a point nor a proof that there is none."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return False
    return problem.status == cp.OPTIMAL
