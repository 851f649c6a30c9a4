"""The terms of each UE's SINR under the use-and-then-forget bound, with the combiners of full power held fixed.

Powers are in mW, and the noise is 1. A UE without a link has no signal, and its power reaches nobody.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from cfemu_cpu.node.problem import Schedule
from cfemu_shared.arrays import Complexes, Floats, Ints, sums_by_index
from cfemu_shared.chain.moments import squared


class Solution(NamedTuple):
    """The powers that a solver has found. They are within the limits, also if it has not `converged`."""

    power_mw: Floats
    converged: bool = True


@dataclass(frozen=True)
class _TermsByUe:
    signal: Floats  # (K,)
    interference: Floats  # (K, K): at UE k from UE i. The diagonal is the variance of a UE's own gain.
    noise: Floats  # (K,)

    def sinr(self, power_mw: Floats) -> Floats:
        """SINR_k = q_k·signal_k / (Σ_i interference_ki·q_i + noise_k), for the powers q. Shape (K,)."""
        return np.asarray(power_mw * self.signal / (self.interference @ power_mw + self.noise))


@dataclass(frozen=True)
class UplinkTerms(_TermsByUe):
    """The uplink, where UE k sends its data with a power of up to `limit_mw[k]`, that of its pilot."""

    limit_mw: Floats  # (K,)


@dataclass(frozen=True)
class CentralDownlinkTerms(_TermsByUe):
    """The downlink with precoders from the CPU. UE k has one power, of which AP l sends the part `ap_share[k, l]`."""

    ap_share: Floats  # (K, L)
    limit_mw: float  # of an AP
    per_link: ClassVar[bool] = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the powers: (K,)."""
        return self.signal.shape

    def ap_power_mw(self, power_mw: Floats) -> Floats:
        """What each AP spends on the UEs' powers (K,). Shape (L,)."""
        return np.asarray(power_mw @ self.ap_share)


@dataclass(frozen=True)
class LocalDownlinkTerms:
    """The downlink with precoders from each AP. Link j is from AP `ap[j]` to UE `ue[j]`, and has the power ρ_j.

    With sums over the links of one UE, and the mean over P subcarriers:

        SINR_k = (Σ_{j of k} √ρ_j·gain_j)² / (Σ_i mean |Σ_{j of i} √ρ_j·coherent_jk|² + Σ_j ρ_j·scattered_jk + noise_k)
    """

    ap: Ints  # (links,), ascending
    ue: Ints  # (links,)
    gain: Floats  # (links,): the mean amplitude at the link's own UE
    coherent: Complexes  # (links, P, K): the mean amplitude at every other UE, and 0 at its own
    scattered: Floats  # (links, K): the variance of the amplitude at every UE
    noise: Floats  # (K,)
    limit_mw: float  # of an AP
    aps: int  # L
    per_link: ClassVar[bool] = True

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the powers: (K, L)."""
        return len(self.noise), self.aps

    def sinr(self, power_mw: Floats) -> Floats:
        """Each UE's SINR for the powers ρ (K, L). Shape (K,)."""
        link_mw, ues = np.asarray(power_mw)[self.ue, self.ap], len(self.noise)
        amplitude = np.sqrt(link_mw)
        signal = np.bincount(self.ue, amplitude * self.gain, ues) ** 2
        leaked = sums_by_index(self.ue, amplitude[:, None, None] * self.coherent, ues)
        return np.asarray(signal / (squared(leaked).mean(axis=1).sum(axis=0) + link_mw @ self.scattered + self.noise))

    def ap_power_mw(self, power_mw: Floats) -> Floats:
        """What each AP spends on the powers ρ (K, L). Shape (L,)."""
        return np.asarray(np.sum(power_mw, axis=0))


DownlinkTerms = CentralDownlinkTerms | LocalDownlinkTerms


class PowerProblem(NamedTuple):
    """A round's planned links, and the terms of each direction that was asked for."""

    schedule: Schedule
    uplink: UplinkTerms | None
    downlink: DownlinkTerms | None
