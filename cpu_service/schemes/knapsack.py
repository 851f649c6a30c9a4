"""The sequential 0/1 knapsacks of Algorithm 1, with the result that exact arithmetic gives.

Profits span (1 + d)^β, so in float64 `V + p > V` can be false and a UE that fits is left out.
The table is filled in float64 all the same, because that is fast, and every decision on the way
back is checked against a bound on the rounding error. If one is too close to call, that AP is
solved again in multi-word integers.
"""

import math

import numpy as np

from cpu_service.compiled import compiled
from shared.arrays import Bools, Floats, Ints

_WORD_BITS = 62
_WORD_MASK = (1 << _WORD_BITS) - 1


@compiled
def sequential_knapsacks(
    start: Ints, ue: Ints, power: Floats, taps: Ints, weight: Ints, penalty: Floats, capacity: int, ues: int
) -> Bools:
    """Marks the chosen candidates. Those of AP l are start[l] … start[l + 1] − 1.

    A candidate's profit is power/(taps·penalty[d]), where d counts the earlier APs that chose its UE.
    """
    most = 0
    for ap in range(len(start) - 1):
        most = max(most, start[ap + 1] - start[ap])
    chosen = np.zeros(len(ue), dtype=np.bool_)
    connections = np.zeros(ues, dtype=np.int64)
    profit = np.empty(len(ue))
    table = np.empty((most + 1) * (capacity + 1))
    for column in range(capacity + 1):
        table[column] = 0

    for ap in range(len(start) - 1):
        first, end = start[ap], start[ap + 1]
        total = 0
        for item in range(first, end):
            total += weight[item]
        if total <= capacity:
            for item in range(first, end):
                chosen[item] = True
        else:
            for item in range(first, end):
                profit[item] = power[item] / (taps[item] * penalty[connections[ue[item]]])
            if not _solve_in_floats(profit, weight, first, end, capacity, total, table, chosen):
                _solve_in_integers(profit, weight, first, end, capacity, chosen)
        for item in range(first, end):
            connections[ue[item]] += chosen[item]
    return chosen


@compiled
def _solve_in_floats(
    profit: Floats, weight: Ints, first: int, end: int, capacity: int, total: int, table: Floats, chosen: Bools
) -> bool:
    """Fills `chosen[first:end]`. Returns False if rounding could have changed a decision."""
    # Unsigned indices spare Numba's test for negative ones, which would keep the loops from vectorising.
    width = np.uint64(capacity + 1)
    row = np.uint64(0)
    for item in range(first, end):
        shift, gain = np.uint64(min(weight[item], capacity + 1)), profit[item]
        for column in range(shift):
            table[row + width + np.uint64(column)] = table[row + np.uint64(column)]
        for column in range(width - shift):
            source = row + np.uint64(column)
            without, added = table[source + shift], table[source] + gain
            table[source + shift + width] = added if added > without else without
        row += width

    # Each entry is a sum of at most n positive terms, so it is within n·2⁻⁵³ of its exact value.
    tolerance = (end - first + 1) * 2.0**-51
    room = capacity
    for item in range(end - 1, first - 1, -1):
        chosen[item] = False
        if weight[item] <= room:
            here = (item - first) * (capacity + 1) + room
            without, added = table[here], table[here - weight[item]] + profit[item]
            if total > room and abs(added - without) <= tolerance * without:
                return False
            # If all that is left fits, it is taken, however small its profit.
            if total <= room or added > without:
                chosen[item] = True
                room -= weight[item]
        total -= weight[item]
    return True


@compiled
def _solve_in_integers(profit: Floats, weight: Ints, first: int, end: int, capacity: int, chosen: Bools) -> None:
    """The same recursion on integers of several 62-bit words, the least significant first."""
    lowest, highest = 1 << 20, -(1 << 20)
    for item in range(first, end):
        exponent = math.frexp(profit[item])[1]
        lowest, highest = min(lowest, exponent), max(highest, exponent)
    # 53 bits of mantissa, and 13 for the sum of up to 4,096 items.
    words = (highest - lowest + 53 + 13) // _WORD_BITS + 1
    best = np.zeros((capacity + 1, words), dtype=np.int64)
    keep = np.zeros((end - first, capacity + 1), dtype=np.bool_)
    gain = np.zeros(words + 1, dtype=np.int64)
    added = np.zeros(words, dtype=np.int64)

    for item in range(first, end):
        fraction, exponent = math.frexp(profit[item])
        mantissa = int(fraction * 2.0**53)
        place, bit = divmod(exponent - lowest, _WORD_BITS)
        for word in range(words):
            gain[word] = 0
        gain[place] = (mantissa & (_WORD_MASK >> bit)) << bit
        gain[place + 1] = mantissa >> (_WORD_BITS - bit)
        for room in range(capacity, weight[item] - 1, -1):
            carry, better = 0, False
            for word in range(words):
                value = best[room - weight[item], word] + gain[word] + carry
                added[word], carry = value & _WORD_MASK, value >> _WORD_BITS
                if added[word] != best[room, word]:
                    better = added[word] > best[room, word]
            if better:
                keep[item - first, room] = True
                for word in range(words):
                    best[room, word] = added[word]

    room = capacity
    for item in range(end - 1, first - 1, -1):
        chosen[item] = keep[item - first, room]
        if chosen[item]:
            room -= weight[item]
