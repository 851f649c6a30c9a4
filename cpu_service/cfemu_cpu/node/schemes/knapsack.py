"""The sequential 0/1 knapsacks of Algorithm 1, with the result that exact arithmetic gives.

Profits span (1 + d)^β, so in float64 `V + p > V` can be false and a UE that fits is left out.
Each AP is solved in up to three steps, each of which decides only what it can prove:

1. A bound settles the candidates that are in every optimum, or in none. Most are.
2. The paper's table is filled in float64 for the rest, and every decision on the way back is
   checked against the rounding error.
3. If one is too close to call, the table is filled again in integers of several words.

Indices are unsigned in the inner loops: Numba's test for negative ones would keep them from vectorising.
"""

import math

import numpy as np

from cfemu_cpu.node.compiled import compiled
from cfemu_shared.arrays import Bools, Floats, Ints

_WORD_BITS = 62
_WORD_MASK = (1 << _WORD_BITS) - 1


@compiled
def sequential_knapsacks(
    ap: Ints, ue: Ints, power: Floats, taps: Ints, guard: int, penalty: Floats, capacity: int, ues: int
) -> tuple[Ints, Ints, Ints]:
    """The AP, UE and offset of the links that Algorithm 1 chooses. Candidates come by AP and then by UE.

    A candidate's weight is taps + guard, and its profit power/(taps·penalty[d]), where d counts
    the earlier APs that chose its UE. An offset is the sum of the AP's chosen weights before it.
    """
    served_ap, served_ue, offset = np.empty_like(ap), np.empty_like(ap), np.empty_like(ap)
    connections = np.zeros(ues, dtype=np.uint64)
    profit, ratio, weight = np.empty(ues), np.empty(ues), np.empty(ues, dtype=np.int64)
    chosen, taken, core = np.empty(ues, dtype=np.bool_), np.empty(ues, dtype=np.bool_), np.empty(ues, dtype=np.int64)
    table = np.empty(32 * (capacity + 1))
    first = served = 0
    while first < len(ap):
        count = total = 0
        while first + count < len(ap) and ap[np.uint64(first + count)] == ap[first]:
            item, row = np.uint64(count), np.uint64(first + count)
            profit[item] = power[row] / (taps[row] * penalty[connections[np.uint64(ue[row])]])
            weight[item], chosen[item] = taps[row] + guard, True
            total += weight[item]
            count += 1

        if total > capacity:
            left, room = _settle(profit, ratio, weight, count, capacity, chosen, core)
            if (left + 1) * (room + 1) > len(table):
                table = np.empty((left + 1) * (room + 1))
            if not _solve_in_floats(profit, weight, left, room, table, taken):
                _solve_in_integers(profit, weight, left, room, taken)
            for index in range(left):
                chosen[core[index]] = taken[index]

        used = 0
        for index in range(count):
            row, place, keep = np.uint64(first + index), np.uint64(served), np.int64(chosen[np.uint64(index)])
            served_ap[place], served_ue[place], offset[place] = ap[row], ue[row], used
            connections[np.uint64(ue[row])] += np.uint64(keep)
            used += keep * (taps[row] + guard)
            served += int(keep)
        first += count
    return served_ap[:served], served_ue[:served], offset[:served]


@compiled
def _settle(
    profit: Floats, ratio: Floats, weight: Ints, count: int, capacity: int, chosen: Bools, core: Ints
) -> tuple[int, int]:
    """Step 1. Moves the undecided items to the front, and returns their number and the room for them.

    Let r be the profit per weight of the first item that a greedy fill must leave out. Any solution
    lies below the greedy bound by r·(unused room) + Σ|p − r·w| over the items in which it differs
    from that fill (Dembo and Hammer). The fill itself lies r·(its unused room) below, so no optimum
    differs from it in an item whose own term is larger.
    """
    items = np.uint64(count)
    for item in range(items):
        ratio[item] = profit[item] / weight[item]
    rate, spare, above, probe = 0.0, capacity, np.inf, ratio[0]
    # Quickselect, by counting instead of swapping: `rate` rises to the highest ratio that overflows.
    while probe > rate:
        load = tied = 0
        for item in range(items):
            load += weight[item] * (ratio[item] > probe)
            tied += weight[item] * (ratio[item] == probe)
        if load + tied > capacity:
            rate, spare = probe, capacity - load
            if spare >= 0:
                break
        else:
            above = probe
        for item in range(items):
            probe = ratio[item]
            if rate < probe < above:
                break

    # The margins are far above what rounding can do to these few operations.
    gap = rate * (spare + 1e-9 * capacity)
    left, room = 0, capacity
    for item in range(items):
        value, size = profit[item], weight[item]
        excess = value - rate * size
        chosen[item] = excess > gap + 1e-9 * value
        room -= size * chosen[item]
        place = np.uint64(left)
        profit[place], weight[place], core[place] = value, size, item
        left += abs(excess) <= gap + 1e-9 * value
    return left, room


@compiled
def _solve_in_floats(profit: Floats, weight: Ints, count: int, capacity: int, table: Floats, taken: Bools) -> bool:
    """Step 2: the paper's table and backtracking, in float64. Returns False if rounding could change a decision."""
    width, row, total = np.uint64(capacity + 1), np.uint64(0), 0
    for column in range(width):
        table[column] = 0
    for item in range(count):
        shift, gain = np.uint64(min(weight[item], capacity + 1)), profit[item]
        for column in range(shift):
            table[row + width + column] = table[row + column]
        for column in range(width - shift):
            without, added = table[row + column + shift], table[row + column] + gain
            table[row + column + shift + width] = added if added > without else without
        row += width
        total += weight[item]

    # Each entry is a sum of at most n positive terms, so it is within n·2⁻⁵³ of its exact value.
    tolerance = (count + 1) * 2.0**-51
    room = capacity
    for item in range(count - 1, -1, -1):
        # If all that is left fits, it is taken, however small its profit.
        taken[item] = total <= room
        if weight[item] <= room < total:
            here = item * (capacity + 1) + room
            without, added = table[here], table[here - weight[item]] + profit[item]
            if abs(added - without) <= tolerance * without:
                return False
            taken[item] = added > without
        room -= weight[item] * taken[item]
        total -= weight[item]
    return True


@compiled
def _solve_in_integers(profit: Floats, weight: Ints, count: int, capacity: int, taken: Bools) -> None:
    """Step 3: the table in exact integers of several 62-bit words, the least significant first."""
    lowest, highest = 1 << 20, -(1 << 20)
    for item in range(count):
        exponent = math.frexp(profit[item])[1]
        lowest, highest = min(lowest, exponent), max(highest, exponent)
    # 53 bits of mantissa, and 13 for the sum of up to 4,096 items.
    words = (highest - lowest + 53 + 13) // _WORD_BITS + 1
    best = np.zeros((capacity + 1, words), dtype=np.int64)
    keep = np.zeros((count, capacity + 1), dtype=np.bool_)
    gain = np.zeros(words + 1, dtype=np.int64)
    added = np.zeros(words, dtype=np.int64)

    for item in range(count):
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
                keep[item, room] = True
                for word in range(words):
                    best[room, word] = added[word]

    room = capacity
    for item in range(count - 1, -1, -1):
        taken[item] = keep[item, room]
        if taken[item]:
            room -= weight[item]
