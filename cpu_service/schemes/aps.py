"""The paper's scheme: adaptive phase-shifted pilots, with one fairness-aware knapsack per AP."""

import numpy as np

from cpu_service.schemes.base import Problem, Schedule, Scheme
from cpu_service.schemes.knapsack import sequential_knapsacks
from shared.arrays import Ints


def schedule(problem: Problem) -> Schedule:
    """Algorithm 1. Profit P/(G·(1 + d)^β), weight G + guard, capacity N; d counts a UE's APs so far."""
    scenario, candidates = problem.scenario, problem.candidates
    size, aps = scenario.radio.subcarriers, scenario.network.aps
    weight = candidates.taps + scenario.scheduler.guard_taps
    chosen = sequential_knapsacks(
        np.searchsorted(candidates.ap, np.arange(aps + 1)),
        candidates.ue,
        10 ** (candidates.rx_power_dbm / 10),
        candidates.taps,
        weight,
        np.arange(1.0, aps + 2) ** scenario.scheduler.beta,
        size,
        scenario.network.ues,
    )
    ap = candidates.ap[chosen]
    return Schedule(ap, candidates.ue[chosen], cumulative_offsets(ap, weight[chosen]), size * len(weight))


def cumulative_offsets(ap: Ints, weight: Ints) -> Ints:
    """n_kl: the sum of the weights of the earlier rows of the same AP. `ap` is ascending."""
    before = np.cumsum(weight) - weight
    return np.asarray(before - before[np.searchsorted(ap, ap)])


SCHEME = Scheme(schedule, "shift")
