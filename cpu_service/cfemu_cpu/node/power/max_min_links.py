"""Max-min fairness in the downlink with one power for each link.

In the links' amplitudes x, √SINR_k is a linear signal u_k over a norm √I_k. So every local optimum of

    maximise τ   with   log(u_k/√I_k) − τ ≥ 0 for each UE,   (1 − Σ x²)/2 ≥ 0 at each AP,   x ≥ 0 for each link

is global, and a primal-dual interior-point method finds it without a bisection. Each of these conditions has a slack,
its left side, and a price, its Lagrange multiplier. Both are held in that order: the UEs, the APs, the links.
"""

from collections.abc import Iterator

import numpy as np

from cfemu_cpu.node.power.amplitudes import Amplitudes, Reception
from cfemu_cpu.node.power.terms import LocalDownlinkTerms, Solution
from cfemu_shared import progress
from cfemu_shared.arrays import Floats

_SINR_TOLERANCE = 1e-6
_MOST_STEPS = 150
# Of the gap Σ slack·price: where the proof is first tried, and where the equations would begin to lose their digits.
_SMALL_GAP, _LEAST_GAP = 1e-9, 1e-11


def max_min_links(terms: LocalDownlinkTerms) -> Solution:
    """The power of each link (links,), within each AP's limit. UEs with a positive gain get one SINR, the others 0.

    It has `converged` if duality proves that SINR to be within `_SINR_TOLERANCE` of the optimum.
    """
    power_mw = np.zeros(len(terms.ue))
    if not np.any(terms.gain > 0):
        return Solution(power_mw)
    network, done, converged = Amplitudes(terms), 0.0, False
    for now, price, gap in _central_path(network):
        done = max(done, min(np.log(gap) / np.log(_LEAST_GAP), 1))
        progress.report(done)
        if gap < _SMALL_GAP:
            sinr = network.balanced(now.x).sinr.min()
            ue_price, ap_price, _ = np.split(price, [network.ues, network.ues + network.aps])
            if converged := network.is_optimal(sinr, _SINR_TOLERANCE, ue_price / now.rest, ap_price):
                break
    power_mw[network.links] = terms.limit_mw * network.balanced(now.x).x ** 2
    return Solution(power_mw, converged)


def _start(network: Amplitudes) -> Reception:
    """Amplitudes well inside all conditions: by their gains, none of them 0, with equal SINRs, at half the power."""
    share = network.gain / np.maximum.reduceat(network.gain, network.starts)[network.ue]
    against = np.bincount(network.ue, np.maximum(-share, 0))[network.ue]
    x = np.where(share > 0, np.maximum(share, 0.1), 0.1 / (1 + against))
    return network.received(network.balanced(x).x / np.sqrt(2))


def _central_path(network: Amplitudes) -> Iterator[tuple[Reception, Floats, float]]:
    """The reception, the prices and the gap after each step of Mehrotra's predictor-corrector method."""
    now, links = _start(network), slice(network.ues + network.aps, None)
    level = np.log(now.sinr.min()) / 2 - 1
    slack = np.concatenate([_margins(network, now, level), now.x])
    price = 1 / slack / np.sum(1 / slack[: network.ues])
    for _ in range(_MOST_STEPS):
        newton, gap = _Newton(network, now, level, slack, price), slack @ price
        # The further a step towards the gap 0 gets, the less the real one keeps away from the limits.
        d_slack, d_price, _ = newton.step(np.zeros(len(slack)))
        length = _step_length(1, (slack, d_slack), (price, d_price))
        next_gap = max(((slack + length * d_slack) @ (price + length * d_price)) ** 3 / gap**2, _LEAST_GAP)
        # In full, the correction of second order can throw a short step far off.
        d_slack, d_price, d_level = newton.step(next_gap / len(slack) - length * d_slack * d_price)
        length = _step_length(0.99, (slack, d_slack), (price, d_price), (now.signal, network.signal(d_slack[links])))
        slack, price, level = slack + length * d_slack, price + length * d_price, level + length * d_level
        now = network.received(slack[links])
        yield now, price, float(slack @ price)


def _margins(network: Amplitudes, now: Reception, level: float) -> Floats:
    """The left sides of the conditions of the UEs and the APs, at τ = `level`. Their slacks converge to these."""
    return np.concatenate([np.log(now.sinr) / 2 - level, (1 - np.bincount(network.ap, now.x**2)) / 2])


def _step_length(share: float, *moves: tuple[Floats, Floats]) -> float:
    """The longest step, up to 1, along each (values, change) that takes no value more than `share` of its way to 0."""
    return share / max(share, *(float(np.max(-change / values)) for values, change in moves))


class _Newton:
    """The optimality conditions, linearised at one point, with the amplitudes eliminated.

    The Hessian is M − Σ_k λ_k·h_k·h_kᵀ, with the UEs' prices λ and h_k = ∇log √I_k. It is that of the convex form
    e^τ·√I_k ≤ u_k. M has one block for each UE, so the system that remains has two unknowns a UE and one an AP.
    """

    def __init__(self, network: Amplitudes, now: Reception, level: float, slack: Floats, price: Floats) -> None:
        from scipy.linalg import lu_factor
        from scipy.linalg.lapack import dtrtri

        ues, limits, x = network.ues, network.ues + network.aps, now.x
        self.network, self.x, self.slack, self.price = network, x, slack, price
        self.margins = _margins(network, now, level)
        costs = network.costs(price[:ues] / now.rest, price[ues + network.ap] + price[limits:] / x)
        # For each block, R with M⁻¹ = Rᵀ·R.
        self.roots = [dtrtri(np.linalg.cholesky(cost), lower=True)[0] for cost in costs]
        # The unknowns belong to the h_k, to the gradients of −log(u_k/√I_k), and to the APs, whose gradients are x.
        self.gradients = np.hstack([now.slope / now.rest] * 2)
        self.gradients[np.arange(len(x)), ues + network.ue] -= network.gain / now.signal[network.ue]
        system = np.diag(np.concatenate([-1 / price[:ues], slack[:limits] / price[:limits]]))
        of_ues = np.empty_like(self.gradients)
        for own, root in zip(network.of_ue, self.roots, strict=True):
            aps, of_aps = 2 * ues + network.ap[own], root * x[own]
            of_ues[own] = root @ self.gradients[own]
            system[aps, : 2 * ues] += of_aps.T @ of_ues[own]
            system[aps[:, None], aps] += of_aps.T @ of_aps
        system[: 2 * ues, : 2 * ues] += of_ues.T @ of_ues
        system[: 2 * ues, 2 * ues :] = system[2 * ues :, : 2 * ues].T
        self.scale = np.concatenate([price[:ues], 1 / system.diagonal()[ues:]]) ** 0.5
        self.factors = lu_factor((system * self.scale * self.scale[:, None]).T, overwrite_a=True)
        self.per_level = self._solved(np.repeat([0.0, 1.0, 0.0], [ues, ues, network.aps]))

    def step(self, target: Floats) -> tuple[Floats, Floats, float]:
        """The changes of the slacks, the prices and τ that bring each slack·price to its `target`."""
        ues, limits, ap = self.network.ues, len(self.margins), self.network.ap
        slack, price, x = self.slack, self.price, self.x
        pull = target[limits:] / x - self.gradients[:, ues:] @ price[:ues] - x * price[ues + ap]
        free = self._divided(pull)
        side = np.concatenate([free @ self.gradients, np.bincount(ap, x * free)], dtype=float)
        side[ues:] += target[:limits] / price[:limits] - self.margins
        unknowns = self._solved(side)
        # The UEs' prices keep their sum of 1.
        d_level = -unknowns[ues : 2 * ues].sum() / self.per_level[ues : 2 * ues].sum()
        unknowns += d_level * self.per_level
        d_x = self._divided(pull - self.gradients @ unknowns[: 2 * ues] - x * unknowns[2 * ues + ap])
        missing = target - slack * price
        d_slack = (missing[:limits] - slack[:limits] * unknowns[ues:]) / price[:limits]
        d_link_price = (missing[limits:] - price[limits:] * d_x) / x
        return np.concatenate([d_slack, d_x]), np.concatenate([unknowns[ues:], d_link_price]), float(d_level)

    def _divided(self, side: Floats) -> Floats:
        """M⁻¹·side."""
        blocks = zip(self.network.of_ue, self.roots, strict=True)
        return np.concatenate([root @ side[own] @ root for own, root in blocks])

    def _solved(self, side: Floats) -> Floats:
        from scipy.linalg import lu_solve

        return np.asarray(self.scale * lu_solve(self.factors, self.scale * side))
