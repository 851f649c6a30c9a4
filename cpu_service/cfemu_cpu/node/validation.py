"""Checks a user's schedule, before it can do damage that looks like physics."""

from contextlib import suppress

import numpy as np

from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_shared import limits
from cfemu_shared.arrays import Bools, Ints, distinct, pair_key
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.scenario import Scheduler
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
        _refuse_truth_values(getattr(schedule, name), name, source)
    if operations is not None and not 0 <= operations <= _MOST_OPERATIONS:
        raise InputError(f"{source} gave {operations} operations, where a finite number from 0 up or None is needed")
    # Any object with the other four fields has always been taken for a schedule.
    slot, order = getattr(schedule, "slot", None), np.argsort(pair_key(ap, ue))
    slot = None if slot is None else _as_slots(slot, len(ap), source)[order]
    return Schedule(ap[order], ue[order], offset[order], operations, slot)


def checked_schedule(schedule: Schedule, problem: Problem, waveform: Waveform, offsets: int, source: str) -> Schedule:
    """The schedule as sorted arrays, if its links and slots exist, and its pilots, of `offsets` in all, fit."""
    schedule, scenario = as_arrays(schedule, source), problem.scenario
    ap, ue, offset, slot = schedule.ap, schedule.ue, schedule.offset, schedule.slot

    def refuse(wrong: Bools, what: str, may_be_a_pool: bool = False, remedy: str = "") -> None:
        if wrong.any():
            advice = (_pool_advice(schedule, scenario.scheduler) if may_be_a_pool else "") + remedy
            raise InputError(f"{source} serves UE {ue[wrong][0]} at AP {ap[wrong][0]} {what}{advice}")

    network, size, is_pool = scenario.network, waveform.subcarriers, waveform.pilot == "pool"
    refuse((ap < 0) | (ap >= network.aps) | (ue < 0) | (ue >= network.ues), "but one of them does not exist")
    refuse(np.diff(pair_key(ap, ue), prepend=-1) == 0, "twice")
    refuse(np.isinf(problem.rx_power_dbm[ue, ap]), "but they have no link")
    outside = f"with an offset outside 0 … {offsets - 1}"
    refuse(offset < 0, outside)
    refuse(offset >= offsets, outside, may_be_a_pool=not is_pool)
    taps = problem.taps(ue, ap)
    refuse(taps > size, f"but the channel has more than {size} taps")
    if slot is not None:
        refuse((slot < 0) | (slot >= limits.SLOTS), f"in a slot outside 0 … {limits.SLOTS - 1}")
    if is_pool:
        if slot is not None:
            on_a_pool = f"on a pool, pilot p lies in slot p // {waveform.combs}"
            refuse(
                slot != offset // waveform.combs, f"in a slot that is not its pilot's: {on_a_pool}. Leave out `slot`"
            )
        return schedule
    end = offset + (taps + scenario.scheduler.guard_taps if waveform.pilot == "shift" else 1)
    refuse(end > size, f"in a window that passes N = {size}", may_be_a_pool=True)
    if not scenario.scheduler.allow_overlap:
        overlaps = overlapping(ap if slot is None else pair_key(ap, slot), offset, end)
        where = "" if slot is None else " in its slot"
        remedy = ". If windows are meant to overlap, set scheduler.allow_overlap = true"
        refuse(overlaps, f"with a pilot that overlaps another{where}", may_be_a_pool=True, remedy=remedy)
    return schedule


def overlapping(group: Ints, start: Ints, end: Ints) -> Bools:
    """Marks each window that starts before the one ahead of it in its `group` ends. Any overlap leaves such a mark."""
    by_start = np.lexsort((start, group))
    earlier, later = by_start[:-1], by_start[1:]
    overlaps = np.zeros(len(group), dtype=bool)
    overlaps[later] = (group[later] == group[earlier]) & (start[later] < end[earlier])
    return overlaps


def _as_slots(given: object, links: int, source: str) -> Ints:
    _refuse_truth_values(given, "slot", source)
    with suppress(TypeError, ValueError, OverflowError):
        slot = np.array(given).ravel()
        if len(slot) == links:
            return slot.astype(np.int64, casting="safe" if links else "unsafe")
    raise InputError(f"{source} gave a `slot` that is no array of {links} integers, one for each link")


def _refuse_truth_values(given: object, name: str, source: str) -> None:
    if place_of_a_truth_value([given]):
        raise InputError(f"{source} gave true or false in `{name}`, where numbers are needed")


def _pool_advice(schedule: Schedule, scheduler: Scheduler) -> str:
    """How to declare a pool, if the schedule looks like one: several links, and one offset for each UE."""
    one_pilot_each = len(distinct(pair_key(schedule.ue, schedule.offset))) == len(distinct(schedule.ue))
    if schedule.slot is not None or len(schedule.ue) < 2 or not one_pilot_each:
        return ""
    remedy = 'give cfemu.Scheme(function, "pool"), or set scheduler.pilot_kind = "pool"'
    if scheduler.is_installed:
        remedy = 'let the package announce cfemu.Scheme(function, "pool")'
    elif not scheduler.is_external:
        remedy = 'set scheduler.scheme = "pool"'
    return f". It looks like a pool rule without its pilot_kind, since each UE has just one offset: {remedy}"
