"""Placement that leaves kept UEs in their windows, and moves as few of them as it can."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfemu_cpu.node.compiled import compiled
from cfemu_cpu.node.validation import overlapping
from cfemu_shared.arrays import Bools, Ints, distinct, find, is_in, pair_key, split_key
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.scenario import Scheduler

# Finding the fewest moves is bin packing. Past this many steps at one AP, a greedy answer is taken.
SEARCH_STEPS = 20_000


def sticky_offsets(plan: Allocation, previous: Allocation, guard_taps: int, size: int) -> Ints:
    """New offsets for the links of `plan`, within each AP and slot. Both tables are sorted."""
    if not len(previous):
        return plan.offset
    index, kept = find(previous.key, plan.key)
    offset = np.where(kept, previous.offset[index], -1)
    ap_slot, widths = pair_key(plan.ap, plan.slot), plan.taps + guard_taps
    # Kept windows no longer fit if a channel has grown, an event has widened the guard, or they used to overlap.
    is_crowded = overlapping(ap_slot, offset, offset + widths) | (offset + widths > size)
    order = np.argsort(ap_slot, kind="stable")
    in_order, unsettled = ap_slot[order], distinct(ap_slot[~kept | is_crowded])
    for first, end in zip(in_order.searchsorted(unsettled), in_order.searchsorted(unsettled, "right"), strict=True):
        rows = order[first:end]
        offset[rows] = place(widths[rows], offset[rows], size)
    return offset


def pinned_windows(plan: Allocation, scheduler: Scheduler, has_chosen_slots: bool) -> Bools:
    """Marks the windows that must stay where the schedule has put them, as a move would change who contaminates whom.

    These are all windows of an AP and slot in which some overlap, and all in a chosen slot that several APs share.
    """
    ap_slot, pinned = pair_key(plan.ap, plan.slot), np.zeros(len(plan), dtype=bool)
    if scheduler.allow_overlap:
        overlaps = overlapping(ap_slot, plan.offset, plan.offset + plan.taps + scheduler.guard_taps)
        pinned |= is_in(ap_slot, distinct(ap_slot[overlaps]))
    return pinned | in_shared_slots(plan) if has_chosen_slots else pinned


def in_shared_slots(plan: Allocation) -> Bools:
    """Marks the links in whose slot another AP trains too."""
    _, slots = split_key(plan.observations)
    return np.bincount(slots)[plan.slot] > 1


class _ApWindows(NamedTuple):
    """The windows of one AP, which must lie within 0 … `size`. `old` has their offsets so far, or −1."""

    widths: Ints
    old: Ints
    widest_first: Ints
    size: int


def place(widths: ArrayLike, old: ArrayLike, size: int) -> list[int]:
    """Offsets for windows of these widths within 0 … size. `old` has their offsets so far, or −1."""
    widths, old = np.array(widths, dtype=np.int64), np.array(old, dtype=np.int64)
    if widths.sum() > size:
        raise ValueError(f"windows of {widths.sum()} taps do not fit into {size}")
    windows = _ApWindows(widths, old, np.argsort(-widths, kind="stable"), size)
    kept = np.flatnonzero((old >= 0) & (old <= size - widths))
    kept = kept[np.argsort(old[kept], kind="stable")]
    offsets = _with_fewest_moves(windows, kept, SEARCH_STEPS)
    # Clear the windows from the top down until the rest fits at once. With none left, it does.
    while offsets is None:
        offsets, _ = _around(windows, kept, len(widths))
        kept = kept[:-1]
    return list(offsets.tolist())


@compiled
def _with_fewest_moves(windows: _ApWindows, kept: Ints, steps: int) -> Ints | None:
    """Offsets that leave all `kept` windows in place, or else all but one, and so on. None once `steps` run out."""
    for count in range(len(kept), -1, -1):
        chosen = np.arange(count)
        while steps > 0:
            offsets, steps = _around(windows, kept[chosen], steps - 1)
            if offsets is not None:
                return offsets
            if not _advance(chosen, len(kept)):
                break
    return None


@compiled
def _advance(chosen: Ints, total: int) -> bool:
    """Steps `chosen` to the next combination of `range(total)`, in the order of `itertools`. False after the last."""
    for place in range(len(chosen) - 1, -1, -1):
        if chosen[place] < total - len(chosen) + place:
            chosen[place] += 1
            for later in range(place + 1, len(chosen)):
                chosen[later] = chosen[later - 1] + 1
            return True
    return False


@compiled
def _around(windows: _ApWindows, staying: Ints, steps: int) -> tuple[Ints | None, int]:
    """Offsets that leave the ascending windows `staying` in place, or None; and the search steps that are left."""
    gap_ends, gap_lengths = np.empty(len(staying) + 1, dtype=np.int64), np.empty(len(staying) + 1, dtype=np.int64)
    gaps = start = 0
    for index in range(len(staying) + 1):
        end = windows.old[staying[index]] if index < len(staying) else windows.size
        if end < start:
            return None, steps
        if end > start:
            gap_ends[gaps], gap_lengths[gaps] = end, end - start
            gaps += 1
        if index < len(staying):
            start = end + windows.widths[staying[index]]
    moves = np.ones(len(windows.widths), dtype=np.bool_)
    moves[staying] = False
    return _packed(windows, windows.widest_first[moves[windows.widest_first]], gap_ends, gap_lengths[:gaps], steps)


@compiled
def _packed(
    windows: _ApWindows, moving: Ints, gap_ends: Ints, gap_lengths: Ints, steps: int
) -> tuple[Ints | None, int]:
    """Packs the `moving` windows into the gaps, depth first. The tightest gap goes first, which keeps wide ones."""
    offsets, gap_of = windows.old.copy(), np.empty(len(moving), dtype=np.int64)
    placed = tried_length = 0
    while placed < len(moving):
        if not tried_length:
            if steps <= 0:
                return None, steps
            steps -= 1
        width = windows.widths[moving[placed]]
        # Gaps of equal length are interchangeable, so only the first of them is tried.
        gap = _tightest(gap_lengths, max(width, tried_length + 1))
        if gap >= 0:
            offsets[moving[placed]], gap_of[placed] = gap_ends[gap] - gap_lengths[gap], gap
            gap_lengths[gap] -= width
            placed, tried_length = placed + 1, 0
        elif placed:
            placed -= 1
            gap_lengths[gap_of[placed]] += windows.widths[moving[placed]]
            tried_length = gap_lengths[gap_of[placed]]
        else:
            return None, steps
    return offsets, steps


@compiled
def _tightest(gap_lengths: Ints, least: int) -> int:
    """The first of the shortest gaps that have this length at least, or −1."""
    best = -1
    for gap in range(len(gap_lengths)):
        if gap_lengths[gap] >= least and (best < 0 or gap_lengths[gap] < gap_lengths[best]):
            best = gap
    return best
