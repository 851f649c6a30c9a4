"""Reuse of training slots, by colouring the conflict graph of the APs."""

from itertools import cycle

import numpy as np

from cfemu_cpu.node.bit_sets import add_all, as_bits, as_bools, has
from cfemu_cpu.node.compiled import compiled
from cfemu_shared.arrays import Bools, Bytes, Ints

# Each pass recolours class by class, which never needs more colours and often fewer (Culberson).
_RECOLOURING_PASSES = 60


def conflicts(ap: Ints, ue: Ints, mask: Bools) -> Bools:
    """The conflict graph (L, L): two APs conflict if one serves a UE that passes the mask (K, L) of the other."""
    aps, mask = mask.shape[1], mask.copy()
    # A scheme may serve a link below the mask, and two APs of one UE must still not share a slot.
    mask[ue, ap] = True
    matrix = as_bools(_united(ap, ue, as_bits(mask), aps), aps)
    matrix |= matrix.T
    np.fill_diagonal(matrix, False)
    return matrix


def colour(conflict: Bools, previous: Ints | None = None) -> Ints:
    """A slot for each AP, different for any two that conflict.

    With `previous`, an AP keeps its slot unless it now conflicts with a lower AP in the same one.
    """
    neighbours = as_bits(conflict)
    if previous is not None:
        clashes = np.tril(conflict & (previous[:, None] == previous)).any(axis=1)
        return _first_fit(neighbours, np.flatnonzero(clashes), np.where(clashes, -1, previous))

    order = np.argsort(-np.count_nonzero(conflict, axis=1), kind="stable")
    class_orders = cycle([_last_class_first, _largest_class_first, _smallest_class_first])
    for _ in range(_RECOLOURING_PASSES):
        colours = _first_fit(neighbours, order, np.full(len(order), -1))
        order = next(class_orders)(colours)
    return colours


def _last_class_first(colours: Ints) -> Ints:
    return np.argsort(-colours, kind="stable")


def _largest_class_first(colours: Ints) -> Ints:
    return np.lexsort((-colours, -np.bincount(colours)[colours]))


def _smallest_class_first(colours: Ints) -> Ints:
    return np.lexsort((-colours, np.bincount(colours)[colours]))


@compiled
def _united(ap: Ints, ue: Ints, hearing: Bytes, aps: int) -> Bytes:
    """For each AP, the APs that hear any of its UEs."""
    united = np.zeros((aps, hearing.shape[1]), dtype=np.uint8)
    for link in range(len(ap)):
        add_all(united[ap[link]], hearing[ue[link]])
    return united


@compiled
def _first_fit(neighbours: Bytes, order: Ints, colours: Ints) -> Ints:
    """Gives each AP of `order` in turn the lowest colour that no neighbour has. −1 is no colour yet.

    Handing out one colour after the other, each to all who can take it, comes to the same and needs no list of edges.
    """
    waiting, left, colour = order.copy(), len(order), 0
    has_kept_colours = left < len(colours)
    while left:
        barred = np.zeros(neighbours.shape[1], dtype=np.uint8)
        if has_kept_colours:
            for ap in np.flatnonzero(colours == colour):
                add_all(barred, neighbours[ap])
        candidates, left = waiting[:left], 0
        for ap in candidates:
            if has(barred, ap):
                waiting[left] = ap
                left += 1
            else:
                colours[ap] = colour
                add_all(barred, neighbours[ap])
        colour += 1
    return colours
