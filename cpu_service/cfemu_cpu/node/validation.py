"""Checks the schedule of a scheme from another package, before it can do damage that looks like physics."""

import numpy as np

from cfemu_cpu.node.schemes import Problem, Schedule, Scheme
from cfemu_cpu.node.schemes.base import ProblemCopy
from cfemu_shared.arrays import Bools, pair_key
from cfemu_shared.errors import InputError


def checked_schedule(scheme: Scheme, problem: Problem, offsets: int) -> Schedule:
    """Runs the scheme on a copy, and returns its schedule sorted by AP and UE. `offsets` is how many there are."""
    scenario = problem.scenario
    name = f"scheduler.scheme: {scenario.scheduler.scheme!r}"
    try:
        schedule = scheme.schedule(ProblemCopy(problem))
        columns = np.array([schedule.ap, schedule.ue, schedule.offset]).reshape(3, -1)
        ap, ue, offset = columns.astype(np.int64, casting="safe" if columns.size else "unsafe")
    except Exception as error:
        raise InputError(f"{name} gave no schedule of three equally long integer arrays: {error!r}") from error
    order = np.argsort(pair_key(ap, ue))
    ap, ue, offset = ap[order], ue[order], offset[order]

    def refuse(wrong: Bools, what: str) -> None:
        if wrong.any():
            raise InputError(f"{name} serves UE {ue[wrong][0]} at AP {ap[wrong][0]} {what}")

    network, size = scenario.network, scenario.radio.subcarriers
    refuse((ap < 0) | (ap >= network.aps) | (ue < 0) | (ue >= network.ues), "but one of them does not exist")
    refuse(np.diff(pair_key(ap, ue), prepend=-1) == 0, "twice")
    refuse(np.isinf(problem.rx_power_dbm[ue, ap]), "but they have no link")
    refuse((offset < 0) | (offset >= offsets), f"with an offset outside 0 … {offsets - 1}")
    taps = problem.taps(ue, ap)
    refuse(taps > size, f"but the channel has more than {size} taps")
    if scheme.pilot != "pool":
        end = offset + (taps + scenario.scheduler.guard_taps if scheme.pilot == "shift" else 1)
        refuse(end > size, f"in a window that passes N = {size}")
        by_start = np.argsort(pair_key(ap, offset))
        overlaps = np.zeros(len(ap), dtype=bool)
        overlaps[by_start[1:]] = pair_key(ap, offset)[by_start[1:]] < pair_key(ap, end)[by_start[:-1]]
        refuse(overlaps, "with a pilot that overlaps another")
    operations = None if schedule.operations is None else float(schedule.operations)
    return Schedule(ap, ue, offset, operations)
