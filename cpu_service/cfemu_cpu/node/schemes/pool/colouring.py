"""Pilots by graph colouring, after Liu et al."""

from bisect import bisect_left

import numpy as np

from cfemu_cpu.node.bit_sets import add_all, has, toggle
from cfemu_cpu.node.compiled import compiled
from cfemu_cpu.node.schemes.pool.reach import Reach
from cfemu_shared.arrays import Bools, Bytes, Ints, groups


def colouring(reach: Reach) -> Ints:
    """UEs whose n strongest APs overlap get different pilots, for as large an n as the pool allows.

    n is found by bisection. If even n = 1 needs more pilots, the UEs of one AP share them evenly.
    """
    sizes = range(1, reach.power_dbm.shape[1] + 1)
    largest = bisect_left(sizes, True, key=lambda size: _lowest_free(*_members(reach, size), reach.pilots) is None)
    is_member, order = _members(reach, max(largest, 1))
    if (found := _lowest_free(is_member, order, reach.pilots)) is None:
        return _shared_evenly(reach.master, order, reach.pilots)
    return _spread(is_member, order, *found, reach.pilots)


def _members(reach: Reach, size: int) -> tuple[Bools, Ints]:
    """Each UE's `size` strongest APs, and the order in which UEs choose: those at crowded APs first."""
    is_member = (reach.rank < size) & np.isfinite(reach.power_dbm)
    crowding = is_member @ is_member.sum(axis=0)
    return is_member, np.argsort(-crowding, kind="stable")


@compiled
def _lowest_free(is_member: Bools, order: Ints, pilots: int) -> tuple[Ints, Bytes] | None:
    """Each UE's pilot, and the set of those in use at each AP. None as soon as a UE finds no free one."""
    pilot = np.zeros(len(order), dtype=np.int64)
    in_use = np.zeros((is_member.shape[1], (pilots + 7) // 8), dtype=np.uint8)
    for ue in order:
        aps = np.flatnonzero(is_member[ue])
        taken, free = _in_use_at(aps, in_use), 0
        while free < pilots and has(taken, free):
            free += 8 if taken[free >> 3] == 0xFF else 1
        if free >= pilots:
            return None
        pilot[ue] = free
        _toggle_at(aps, in_use, free)
    return pilot, in_use


@compiled
def _spread(is_member: Bools, order: Ints, pilot: Ints, in_use: Bytes, pilots: int) -> Ints:
    """Evens out the use of the pilots: each UE moves to the least used one that is free at its APs."""
    holders = np.bincount(pilot, minlength=pilots)
    for ue in order:
        aps = np.flatnonzero(is_member[ue])
        _toggle_at(aps, in_use, pilot[ue])
        holders[pilot[ue]] -= 1
        taken, fewest = _in_use_at(aps, in_use), len(order)
        for other in range(pilots):
            if holders[other] < fewest and not has(taken, other):
                pilot[ue], fewest = other, holders[other]
        _toggle_at(aps, in_use, pilot[ue])
        holders[pilot[ue]] += 1
    return pilot


def _shared_evenly(master: Ints, order: Ints, pilots: int) -> Ints:
    """The UEs of an AP take the pilots in turn. Then each moves on to the emptiest of those least used there."""
    pilot, uses = np.zeros_like(master), np.zeros((master.max() + 1, pilots), dtype=np.int64)
    for turns in groups(master[order]):
        pilot[order[turns]] = np.arange(len(turns)) % pilots
    np.add.at(uses, (master, pilot), 1)
    holders = uses.sum(axis=0)
    for ue in order:
        at_master = uses[master[ue]]
        at_master[pilot[ue]] -= 1
        holders[pilot[ue]] -= 1
        suitable = np.flatnonzero(at_master == at_master.min())
        pilot[ue] = suitable[holders[suitable].argmin()]
        at_master[pilot[ue]] += 1
        holders[pilot[ue]] += 1
    return pilot


@compiled
def _in_use_at(aps: Ints, in_use: Bytes) -> Bytes:
    taken = np.zeros(in_use.shape[1], dtype=np.uint8)
    for ap in aps:
        add_all(taken, in_use[ap])
    return taken


@compiled
def _toggle_at(aps: Ints, in_use: Bytes, pilot: int) -> None:
    for ap in aps:
        toggle(in_use[ap], pilot)
