"""The paper's scheme: adaptive phase-shifted pilots, with one fairness-aware knapsack per AP."""

from functools import lru_cache

import numpy as np

from cfemu_cpu.node.problem import Problem, Schedule, Scheme
from cfemu_cpu.node.schemes.knapsack import sequential_knapsacks
from cfemu_shared.arrays import Floats


def schedule(problem: Problem) -> Schedule:
    """Algorithm 1. Profit P/(G·(1 + d)^β), weight G + guard, capacity N; d counts a UE's APs so far."""
    scenario, candidates = problem.scenario, problem.candidates
    size = scenario.radio.subcarriers
    ap, ue, offset = sequential_knapsacks(
        candidates.ap,
        candidates.ue,
        candidates.rx_power_mw,
        candidates.taps,
        scenario.scheduler.guard_taps,
        _penalties(scenario.network.aps, scenario.scheduler.beta),
        size,
        scenario.network.ues,
    )
    return Schedule(ap, ue, offset, operations=size * len(candidates.ue))


@lru_cache(maxsize=32)
def _penalties(aps: int, beta: float) -> Floats:
    """(1 + d)^β for d = 0, …, L."""
    return np.arange(1.0, aps + 2) ** beta


SCHEME = Scheme(schedule, "shift")
