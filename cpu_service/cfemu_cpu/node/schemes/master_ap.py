"""Joint pilot assignment and clustering of Björnson and Sanguinetti, "Scalable Cell-Free Massive MIMO Systems"."""

import numpy as np

from cfemu_cpu.node.problem import Problem, Schedule, Scheme, all_taps
from cfemu_shared.arrays import Floats

MARGIN_DB = 40


def schedule(problem: Problem) -> Schedule:
    """Each UE takes the quietest pilot at its strongest AP, its master, which always serves it.

    On every pilot for which it is nobody's master, an AP serves the strongest UE, unless that UE
    is more than 40 dB weaker there than at its master. The mask plays no part.
    """
    power_dbm = _usable_power_dbm(problem)
    pool = problem.scenario.scheduler.pilots
    master, master_dbm = power_dbm.argmax(axis=1), power_dbm.max(axis=1)
    reachable = np.flatnonzero(np.isfinite(master_dbm))

    pilot = np.full(len(power_dbm), -1)
    load_mw = np.zeros((min(pool, len(reachable)), power_dbm.shape[1]))
    for turn, ue in enumerate(reachable):
        pilot[ue] = turn if turn < pool else load_mw[:, master[ue]].argmin()
        load_mw[pilot[ue]] += 10 ** (power_dbm[ue] / 10)

    serves = np.zeros(power_dbm.shape, dtype=bool)
    serves[reachable, master[reachable]] = True
    aps = np.arange(power_dbm.shape[1])
    for index in range(len(load_mw)):
        sharing = np.flatnonzero(pilot == index)
        strongest = sharing[power_dbm[sharing].argmax(axis=0)]
        joins = ~serves[sharing].any(axis=0) & (power_dbm[strongest, aps] - master_dbm[strongest] >= -MARGIN_DB)
        serves[strongest[joins], aps[joins]] = True
    serving, served = np.nonzero(serves.T)
    return Schedule(serving, served, pilot[served])


def _usable_power_dbm(problem: Problem) -> Floats:
    """A channel of more than N taps is no link. Only a given matrix of taps can hold one."""
    if problem.scenario.network.taps is None:
        return problem.rx_power_dbm
    taps = all_taps(problem)
    return np.where(taps <= problem.scenario.radio.subcarriers, problem.rx_power_dbm, -np.inf)


SCHEME = Scheme(schedule, "pool")
