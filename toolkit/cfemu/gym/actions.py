"""From an association, a K×L matrix of 0 and 1, to a schedule, and back."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfemu.functions.function import require_functions
from cfemu.gym.room import Room
from cfemu.inprocess import own_schedule
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.node.problem import Candidates, Problem, Schedule
from cfemu_cpu.node.schemes import aps, ci, pool
from cfemu_shared.arrays import Bools
from cfemu_shared.errors import InputError

Association = NDArray[np.int8]


def asked_links(action: ArrayLike, shape: tuple[int, int], is_flat: bool) -> Bools:
    """The action as a new array of shape (K, L). A flat action has the rows one after the other."""
    kind, axes, expected = ("vector", "(UEs·APs,)", (math.prod(shape),)) if is_flat else ("matrix", "(UEs, APs)", shape)
    try:
        matrix = np.asarray(action, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"action: must be a {kind} of 0 and 1, which this {type(action).__name__} is not") from None
    if matrix.shape != expected:
        raise InputError(f"action: must have the shape {axes} = {expected}, not {matrix.shape}")
    is_binary = (matrix == 0) | (matrix == 1)
    if not is_binary.all():
        raise InputError(f"action: must hold only 0 and 1, not {matrix[~is_binary][0]:g}")
    return matrix.astype(bool).reshape(shape)


def schedule_for(asked: Bools, problem: Problem) -> Schedule:
    """A schedule of the `asked` links (K, L) that fit, with the pilots that a built-in scheme gives them."""
    room = Room.of(problem)
    admitted = room.admit(asked, problem.rx_power_dbm)
    if room.pilot == "pool":
        links = _all_links_on_the_pool(problem)
    else:
        # A scheme whose candidates all fit has nothing to choose, and only places them.
        place = aps.schedule if room.pilot == "shift" else ci.schedule
        links = place(_with_candidates(problem, admitted))
    kept = admitted[links.ue, links.ap]
    return Schedule(links.ap[kept], links.ue[kept], links.offset[kept])


def association_of(ue: ArrayLike, ap: ArrayLike, shape: tuple[int, int]) -> Association:
    """The association matrix, shape (K, L), with 1 where `ap[i]` serves `ue[i]`."""
    matrix = np.zeros(shape, dtype=np.int8)
    matrix[np.asarray(ue, dtype=np.int64), np.asarray(ap, dtype=np.int64)] = 1
    return matrix


def previous_association(problem: Problem) -> Association:
    """The plan of the round before, or zeros if there is none. Shape (K, L)."""
    plan, shape = problem.previous, problem.rx_power_dbm.shape
    return association_of(plan.ue, plan.ap, shape) if plan else association_of([], [], shape)


def scheme_association(problem: Problem) -> Association:
    """The links that the scenario's own scheme would serve. Shape (K, L)."""
    if not problem.updates:
        return previous_association(problem)
    require_functions(problem.scenario)
    planner = Planner(problem.scenario)
    links = planner.decide(problem, given=own_schedule(problem, planner)).plan.links
    return association_of(links.ue, links.ap, problem.rx_power_dbm.shape)


def _all_links_on_the_pool(problem: Problem) -> Schedule:
    scheduler = problem.scenario.scheduler
    # The scheme `master-ap` has its own assignment, whatever the key says.
    assignment = "master-ap" if scheduler.scheme == "master-ap" else scheduler.pilot_assignment
    return pool.schedule_with(problem, assignment, association="all")


def _with_candidates(problem: Problem, links: Bools) -> Problem:
    ap, ue = np.divmod(np.flatnonzero(links.T), len(links))
    narrowed = replace(problem)
    narrowed.candidates = Candidates(ap, ue, problem.rx_power_dbm[ue, ap], problem.taps(ue, ap))
    return narrowed
