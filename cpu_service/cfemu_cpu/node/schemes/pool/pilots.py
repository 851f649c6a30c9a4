"""Which UE gets which pilot of the pool."""

from collections.abc import Callable

import numpy as np

from cfemu_cpu.node.schemes.pool.colouring import colouring
from cfemu_cpu.node.schemes.pool.reach import Reach
from cfemu_cpu.node.schemes.pool.uplinks import CellFreeUplink, SmallCellUplink
from cfemu_shared import streams
from cfemu_shared.arrays import Ints, groups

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
    """Ngo et al.: from random pilots, the UE of the lowest rate takes the pilot that its APs hear least of.

    That is repeated until the worst UE has that pilot already, or 100 times.
    """
    pilot = random(reach)
    uplink = SmallCellUplink(reach) if reach.settings.association == "small-cell" else CellFreeUplink(reach)
    sinr, changed = np.zeros(len(pilot)), groups(pilot)
    for _ in range(_MOST_GREEDY_STEPS):
        for sharing in changed:
            sinr[sharing] = uplink.sinr(sharing)
        worst = int(sinr.argmin())
        others = np.arange(len(pilot)) != worst
        load_mw = np.bincount(pilot[others], uplink.heard_mw(worst)[others], minlength=reach.settings.pilots)
        if load_mw[pilot[worst]] == load_mw.min():
            break
        left, pilot[worst] = pilot[worst], load_mw.argmin()
        changed = [np.flatnonzero(pilot == each) for each in (left, pilot[worst])]
    return pilot


PILOT_ASSIGNMENTS: dict[str, Callable[[Reach], Ints]] = {
    "master-ap": master_ap,
    "random": random,
    "greedy": greedy,
    "colouring": colouring,
}
