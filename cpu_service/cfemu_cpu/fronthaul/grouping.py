"""Which APs share a switch or a chain: those that are close to each other."""

import numpy as np

from cfemu_shared.arrays import Floats, Ints


def neighbours_together(positions_m: Floats, group_size: int) -> Ints:
    """The APs (L, 2) in an order in which each `group_size` in a row are neighbours. Only the last group is smaller.

    The APs are cut in two across the longer side of their area, and each part again, until the parts are groups.
    """

    def split(aps: Ints) -> list[Ints]:
        groups = -(-len(aps) // group_size)
        if groups == 1:
            return [np.sort(aps)]
        longer_side = np.ptp(positions_m[aps], axis=0).argmax()
        along = aps[positions_m[aps, longer_side].argsort(kind="stable")]
        cut = groups // 2 * group_size
        return split(along[:cut]) + split(along[cut:])

    return np.concatenate(split(np.arange(len(positions_m))))


def in_chains(positions_m: Floats, group_size: int) -> Ints:
    """The groups of `neighbours_together`, each as a cable from the CPU would visit it: always the nearest AP next."""
    order = neighbours_together(positions_m, group_size)
    for place in range(len(order)):
        last_m = positions_m[order[place - 1]] if place % group_size else cpu_position_m(positions_m)
        unvisited = order[place : (place // group_size + 1) * group_size]
        nearest = np.square(positions_m[unvisited] - last_m).sum(axis=1).argmin()
        unvisited[[0, nearest]] = unvisited[[nearest, 0]]
    return order


def cpu_position_m(positions_m: Floats) -> Floats:
    """The CPU stands amid its APs (L, 2). That orders the chains, and is no cause of any delay. Shape (2,)."""
    return np.asarray(positions_m.mean(axis=0))
