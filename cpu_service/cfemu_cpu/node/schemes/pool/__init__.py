"""The usual baselines: one pilot per UE from a pool, with any pilot assignment and any association."""

import numpy as np

from cfemu_cpu.node.problem import Problem, Schedule, Scheme, all_taps
from cfemu_cpu.node.schemes.pool.association import ASSOCIATIONS
from cfemu_cpu.node.schemes.pool.pilots import PILOT_ASSIGNMENTS
from cfemu_cpu.node.schemes.pool.reach import Reach


def schedule(problem: Problem) -> Schedule:
    settings = problem.scenario.scheduler
    return schedule_with(problem, settings.pilot_assignment, settings.association)


def schedule_with(problem: Problem, pilot_assignment: str, association: str) -> Schedule:
    """Assigns the pilots, then the APs. A UE that reaches no AP gets no pilot, and no missing link is served."""
    reach = _reach(problem)
    if not len(reach.ue):
        return Schedule(reach.ue, reach.ue, reach.ue)
    pilot = PILOT_ASSIGNMENTS[pilot_assignment](reach)
    serves = ASSOCIATIONS[association](reach, pilot) & np.isfinite(reach.power_dbm)
    ap, row = np.nonzero(serves.T)
    return Schedule(ap, reach.ue[row], pilot[row])


def _reach(problem: Problem) -> Reach:
    """The UEs that have a link of at most N taps. Only given taps or paths can be longer."""
    power_dbm, network = problem.rx_power_dbm, problem.scenario.network
    if network.taps or network.paths:
        power_dbm = np.where(all_taps(problem) <= problem.scenario.radio.subcarriers, power_dbm, -np.inf)
    ue = np.flatnonzero(np.isfinite(power_dbm.max(axis=1)))
    return Reach(problem, ue, power_dbm[ue])


SCHEME = Scheme(schedule, "pool")
