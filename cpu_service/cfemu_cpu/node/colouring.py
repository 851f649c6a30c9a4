"""Reuse of training slots, by colouring the conflict graph of the APs."""

from itertools import cycle

import numpy as np

from cfemu_cpu.node.compiled import compiled
from cfemu_shared.arrays import Bools, Ints, run_starts

# Each pass recolours class by class, which never needs more colours and often fewer (Culberson).
_RECOLOURING_PASSES = 60


def conflicts(ap: Ints, ue: Ints, mask: Bools) -> Bools:
    """Two APs conflict if one serves a UE that passes the mask (K, L) of the other. Shape (L, L)."""
    matrix = np.zeros((mask.shape[1], mask.shape[1]), dtype=bool)
    mask = mask.copy()
    # A scheme may serve a link below the mask, and two APs of one UE must still not share a slot.
    mask[ue, ap] = True
    if len(ap):
        first = run_starts(ap)
        matrix[ap[first]] = np.logical_or.reduceat(mask[ue], first)
    matrix |= matrix.T
    np.fill_diagonal(matrix, False)
    return matrix


def colour(conflict: Bools, previous: Ints | None = None) -> Ints:
    """A slot for each AP, different for any two that conflict.

    With `previous`, an AP keeps its slot unless it now conflicts with a lower AP in the same one.
    """
    first, neighbours = np.nonzero(conflict)
    start = np.searchsorted(first, np.arange(len(conflict) + 1))
    neighbours = np.ascontiguousarray(neighbours)
    if previous is not None:
        clashes = np.tril(conflict & (previous[:, None] == previous)).any(axis=1)
        return _first_fit(start, neighbours, np.flatnonzero(clashes), np.where(clashes, -1, previous))

    order = np.argsort(-np.diff(start), kind="stable")
    class_orders = cycle([_last_class_first, _largest_class_first, _smallest_class_first])
    for _ in range(_RECOLOURING_PASSES):
        colours = _first_fit(start, neighbours, order, np.full(len(order), -1))
        order = next(class_orders)(colours)
    return colours


def _last_class_first(colours: Ints) -> Ints:
    return np.argsort(-colours, kind="stable")


def _largest_class_first(colours: Ints) -> Ints:
    return np.lexsort((-colours, -np.bincount(colours)[colours]))


def _smallest_class_first(colours: Ints) -> Ints:
    return np.lexsort((-colours, np.bincount(colours)[colours]))


@compiled
def _first_fit(start: Ints, neighbours: Ints, order: Ints, colours: Ints) -> Ints:
    """Gives each AP of `order` in turn the lowest colour that no neighbour has. −1 is no colour yet."""
    taken_for = np.full(len(colours) + 1, -1)
    for ap in order:
        for edge in range(start[ap], start[ap + 1]):
            taken_for[colours[neighbours[edge]]] = ap
        colours[ap] = 0
        while taken_for[colours[ap]] == ap:
            colours[ap] += 1
    return colours
