"""The downlink's SINR in the links' amplitudes x = √(ρ/limit), and how high it can be for all UEs at once.

Over each UE's noise, SINR_k = u_k²/I_k. The signal u_k is linear in the amplitudes x_k of UE k's own links, and
I_k = Σ_i x_iᵀ·Q_ik·x_i + 1 is quadratic in those of every UE i.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cfemu_cpu.node.power.max_min import max_min_downlink
from cfemu_cpu.node.power.terms import CentralDownlinkTerms, LocalDownlinkTerms
from cfemu_shared.arrays import Floats, run_starts

_ROUNDING = 1e-14
_STEEPNESS = 10.0 ** np.arange(1, 7, 0.5)


class Reception(NamedTuple):
    """What the UEs receive from the amplitudes `x`."""

    x: Floats  # (links,)
    signal: Floats  # (K,): u
    rest: Floats  # (K,): I, the interference and the noise
    slope: Floats  # (links, K): ½·∂I_k/∂x_j

    @property
    def sinr(self) -> Floats:
        return self.signal**2 / self.rest


class Amplitudes:
    """The terms of the UEs that have a positive gain, with the links in the order of their UEs."""

    def __init__(self, terms: LocalDownlinkTerms) -> None:
        served, by_ue = np.unique(terms.ue[terms.gain > 0]), terms.ue.argsort(kind="stable")
        self.links = by_ue[np.isin(terms.ue[by_ue], served)]
        self.ue = served.searchsorted(terms.ue[self.links])
        self.ap = np.unique(terms.ap[self.links], return_inverse=True)[1]
        self.ues, self.aps, self.starts = len(served), int(self.ap.max()) + 1, run_starts(self.ue)
        self.of_ue = [slice(*ends) for ends in pairwise([*self.starts, len(self.ue)])]
        snr = terms.limit_mw / terms.noise[served]
        self.gain = terms.gain[self.links] * np.sqrt(snr[self.ue])
        self.scattered = terms.scattered[np.ix_(self.links, served)] * snr
        # For each UE (its links, 2·P, K), or (its links, P, K) if nothing but rounding is imaginary.
        self.coherent: list[Floats] = []
        for own in self.of_ue:
            leak = terms.coherent[self.links[own]].take(served, axis=2) * np.sqrt(snr / terms.coherent.shape[1])
            is_real = np.all(np.abs(leak.imag) <= _ROUNDING * np.abs(leak.real))
            self.coherent.append(np.hstack([leak.real] if is_real else [leak.real, leak.imag]))

    def signal(self, x: Floats) -> Floats:
        return np.asarray(np.bincount(self.ue, self.gain * x), float)

    def received(self, x: Floats) -> Reception:
        slope = x[:, None] * self.scattered
        for own, leak in zip(self.of_ue, self.coherent, strict=True):
            slope[own] += np.einsum("jpk,pk->jk", leak, np.einsum("j,jpk->pk", x[own], leak))
        return Reception(x, self.signal(x), x @ slope + 1, slope)

    def balanced(self, x: Floats) -> Reception:
        """Scales the amplitudes of each UE by one factor, for the best common SINR within the APs' limits."""
        now, spent = self.received(x), np.zeros((self.ues, self.aps))
        spent[self.ue, self.ap] = x**2
        interference = np.add.reduceat(x[:, None] * now.slope, self.starts).T
        factor = max_min_downlink(CentralDownlinkTerms(now.signal**2, interference, np.ones(self.ues), spent, 1))
        return self.received(x * np.sqrt(factor.power_mw)[self.ue])

    def costs(self, ue_price: Floats, link_price: Floats) -> Iterator[Floats]:
        """For each UE i, M_i = Σ_k ue_price_k·Q_ik + diag(link_price). Its amplitudes cost x_iᵀ·M_i·x_i."""
        diagonal, root = link_price + self.scattered @ ue_price, np.sqrt(ue_price)
        for own, leak in zip(self.of_ue, self.coherent, strict=True):
            rows = (leak * root).reshape(len(leak), -1)
            cost = rows @ rows.T
            # Rounding must not make it singular.
            cost.flat[:: len(cost) + 1] += diagonal[own] + _ROUNDING * cost.diagonal()
            yield cost

    def is_optimal(self, sinr: float, tolerance: float, ue_price: Floats, ap_price: Floats) -> bool:
        """Whether these prices prove that no powers give every UE more than sinr·(1 + tolerance).

        By uplink-downlink duality, any prices λ ≥ 0 of the UEs and μ ≥ 0 of the APs with Σλ = Σμ bound the optimum by
        the largest SINR of an uplink with the powers λ and the noise μ: max_k λ_k·max_{x ≥ 0} u_k²/(xᵀ·M_k·x).
        """
        from scipy.optimize import nnls

        for steepness in _STEEPNESS:
            excess = ue_price / sinr
            costs = self.costs(ue_price, ap_price[self.ap] * ue_price.sum() / ap_price.sum())
            for k, (own, cost) in enumerate(zip(self.of_ue, costs, strict=True)):
                norm = np.sqrt(cost.diagonal())
                root, gain = np.linalg.cholesky(cost / norm / norm[:, None]), self.gain[own] / norm
                excess[k] *= gain @ nnls(root.T, np.linalg.solve(root, gain), maxiter=30 * len(gain))[0]
            if excess.max() <= 1 + tolerance:
                return True
            # A UE that holds nobody back should have the price 0. It has a tiny one, which is cut ever more steeply.
            ue_price = ue_price * np.maximum(np.maximum(excess / (1 + tolerance / 2), 1) ** -steepness, 1e-9)
        return False
