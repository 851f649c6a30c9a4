"""The paper's benchmark: conventional interleaved pilots, one comb per UE."""

import numpy as np

from cpu_service.schemes.base import Problem, Schedule, Scheme


def schedule(problem: Problem) -> Schedule:
    """Each AP gives comb 0 to its strongest candidate, comb 1 to the next, and so on up to N/N_cp.

    Of equally strong candidates the lower index comes first. The cost is Σ_l |D_l|·log₂|D_l|.
    """
    radio, candidates = problem.scenario.radio, problem.candidates
    order = np.lexsort((-candidates.rx_power_dbm, candidates.ap))
    counts = np.bincount(candidates.ap)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - (np.cumsum(counts) - counts)[candidates.ap]
    served = rank < radio.subcarriers // radio.cyclic_prefix
    operations = float(np.sum(counts * np.log2(np.maximum(counts, 1))))
    return Schedule(candidates.ap[served], candidates.ue[served], rank[served], operations)


SCHEME = Scheme(schedule, "comb")
