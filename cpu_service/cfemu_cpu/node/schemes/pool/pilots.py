"""Which UE gets which pilot of the pool."""

from collections.abc import Callable

import numpy as np

from cfemu_cpu.node.schemes.pool.colouring import colouring
from cfemu_cpu.node.schemes.pool.reach import Reach
from cfemu_shared import streams
from cfemu_shared.arrays import Floats, Ints, groups

_MOST_GREEDY_STEPS = 100


def master_ap(reach: Reach) -> Ints:
    """The first UEs get a pilot each. Every later one takes the quietest pilot at its strongest AP."""
    pilot = np.zeros(len(reach.ue), dtype=np.int64)
    load_mw = np.zeros((reach.pilots, reach.power_mw.shape[1]))
    for ue, master in enumerate(reach.master):
        pilot[ue] = ue if ue < reach.pilots else load_mw[:, master].argmin()
        load_mw[pilot[ue]] += reach.power_mw[ue]
    return pilot


def random(reach: Reach) -> Ints:
    """A uniformly random pilot for each UE, drawn once for a drop: a UE that moves keeps its pilot."""
    scenario = reach.problem.scenario
    generator = streams.generator(scenario.seed, "pilots", 0 if scenario.mobility else reach.problem.round)
    return generator.integers(reach.settings.pilots, size=scenario.network.ues)[reach.ue]


def greedy(reach: Reach) -> Ints:
    """Ngo et al.: from random pilots, the UE of the lowest rate takes the pilot with the least summed gain.

    That is repeated until the worst UE has that pilot already, or 100 times.
    """
    pilot, summed_mw = random(reach), reach.power_mw.sum(axis=1)
    uplink = _MrUplink(reach)
    sinr, changed = np.zeros(len(pilot)), groups(pilot)
    for _ in range(_MOST_GREEDY_STEPS):
        for sharing in changed:
            sinr[sharing] = uplink.sinr(sharing)
        worst = sinr.argmin()
        others = np.arange(len(pilot)) != worst
        load_mw = np.bincount(pilot[others], summed_mw[others], minlength=reach.settings.pilots)
        if load_mw[pilot[worst]] == load_mw.min():
            break
        left, pilot[worst] = pilot[worst], load_mw.argmin()
        changed = [np.flatnonzero(pilot == each) for each in (left, pilot[worst])]
    return pilot


class _MrUplink:
    """Computes the UEs' uplink SINRs with MR at all APs, in flat fading."""

    def __init__(self, reach: Reach) -> None:
        self._radio = reach.problem.scenario.radio
        self._gain = reach.power_mw / 10 ** (self._radio.noise_power_dbm / 10)
        self._heard = self._gain.sum(axis=0) + 1

    def sinr(self, sharing: Ints) -> Floats:
        """The SINRs of the UEs `sharing` one pilot. With b the powers over the noise, and i among these UEs:

        SINR_k = (M·Σ_l γ_kl)² / (Σ_{i≠k} (M·Σ_l c_kl·b_il)² + M·Σ_l γ_kl·(Σ_j b_jl + 1)),
        where c_kl = b_kl/(Σ_i b_il + 1/(N·N_sym)) and γ = c·b.
        """
        radio, gain = self._radio, self._gain[sharing]
        weights = radio.antennas * gain / (gain.sum(axis=0) + 1 / (radio.subcarriers * radio.symbols))
        signal = np.sum(weights * gain, axis=1) ** 2
        # Σ_i (w_k·b_i)² is a diagonal of W·Bᵀ·B·Wᵀ, which needs a square of the UEs or one of the APs.
        if len(sharing) <= gain.shape[1]:
            coherent = np.sum((weights @ gain.T) ** 2, axis=1)
        else:
            coherent = np.sum(weights @ (gain.T @ gain) * weights, axis=1)
        return np.asarray(signal / (coherent - signal + (weights * gain) @ self._heard))


PILOT_ASSIGNMENTS: dict[str, Callable[[Reach], Ints]] = {
    "master-ap": master_ap,
    "random": random,
    "greedy": greedy,
    "colouring": colouring,
}
