"""Checks a user's schedule, before it can do damage that looks like physics."""

import numpy as np

from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_shared.arrays import Bools, pair_key
from cfemu_shared.errors import InputError
from cfemu_shared.scenario.scheduler import PilotKind
from cfemu_shared.truth_values import place_of_a_truth_value

# The `source` of a schedule that is given to a step. A client that knows its function puts that in its place.
GIVEN = "the schedule"

# So that the sum over all rounds stays finite.
_MOST_OPERATIONS = 1e100


def as_arrays(schedule: Schedule, source: str) -> Schedule:
    """The schedule as new int64 arrays, sorted by AP and UE. `source` is who gave it, and begins each message."""
    try:
        columns = np.array([schedule.ap, schedule.ue, schedule.offset]).reshape(3, -1)
        ap, ue, offset = columns.astype(np.int64, casting="safe" if columns.size else "unsafe")
        operations = None if schedule.operations is None else float(schedule.operations)
    except AttributeError:
        raise InputError(f"{source} gave {type(schedule).__name__}, where a cfemu.Schedule is needed") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{source} gave no schedule of three equally long integer arrays: {error!r}") from None
    for name in ("ap", "ue", "offset", "operations"):
        if place_of_a_truth_value([getattr(schedule, name)]):
            raise InputError(f"{source} gave true or false in `{name}`, where numbers are needed")
    if operations is not None and not 0 <= operations <= _MOST_OPERATIONS:
        raise InputError(f"{source} gave {operations} operations, where a finite number from 0 up or None is needed")
    order = np.argsort(pair_key(ap, ue))
    return Schedule(ap[order], ue[order], offset[order], operations)


def checked_schedule(schedule: Schedule, problem: Problem, pilot: PilotKind, offsets: int, source: str) -> Schedule:
    """The schedule as sorted arrays, if its links exist and its pilots, of `offsets` in all, do not overlap."""
    schedule, scenario = as_arrays(schedule, source), problem.scenario
    ap, ue, offset = schedule.ap, schedule.ue, schedule.offset

    def refuse(wrong: Bools, what: str) -> None:
        if wrong.any():
            raise InputError(f"{source} serves UE {ue[wrong][0]} at AP {ap[wrong][0]} {what}")

    network, size = scenario.network, scenario.radio.subcarriers
    refuse((ap < 0) | (ap >= network.aps) | (ue < 0) | (ue >= network.ues), "but one of them does not exist")
    refuse(np.diff(pair_key(ap, ue), prepend=-1) == 0, "twice")
    refuse(np.isinf(problem.rx_power_dbm[ue, ap]), "but they have no link")
    refuse((offset < 0) | (offset >= offsets), f"with an offset outside 0 … {offsets - 1}")
    taps = problem.taps(ue, ap)
    refuse(taps > size, f"but the channel has more than {size} taps")
    if pilot != "pool":
        end = offset + (taps + scenario.scheduler.guard_taps if pilot == "shift" else 1)
        refuse(end > size, f"in a window that passes N = {size}")
        by_start = np.argsort(pair_key(ap, offset))
        earlier, later = by_start[:-1], by_start[1:]
        overlaps = np.zeros(len(ap), dtype=bool)
        overlaps[later] = (ap[later] == ap[earlier]) & (offset[later] < end[earlier])
        refuse(overlaps, "with a pilot that overlaps another")
    return schedule
