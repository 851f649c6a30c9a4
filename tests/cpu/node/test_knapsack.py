"""Algorithm 1 against exact arithmetic and brute force."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfemu_cpu.node.schemes.knapsack import _solve_in_floats, sequential_knapsacks
from tests.support import plan


def knapsack(profits, weights, capacity):
    """The paper's recursion, in whatever arithmetic `profits` are in."""
    best, keep = [0] * (capacity + 1), []
    for profit, weight in zip(profits, weights, strict=True):
        keep.append({room for room in range(weight, capacity + 1) if best[room - weight] + profit > best[room]})
        best = [best[room - weight] + profit if room in keep[-1] else best[room] for room in range(capacity + 1)]
    chosen = []
    for item in reversed(range(len(profits))):
        if capacity in keep[item]:
            chosen.insert(0, item)
            capacity -= weights[item]
    return chosen


def algorithm_1(power_dbm, taps, beta, size, number=Fraction):
    """(ap, ue, offset) of every link, at a threshold of −60 dBm."""
    power_mw, connections, links = 10 ** (power_dbm / 10), np.zeros(len(taps)), []
    for ap in range(taps.shape[1]):
        ues = np.flatnonzero((power_dbm[:, ap] >= -60) & (taps[:, ap] <= size))
        profits = power_mw[ues, ap] / (taps[ues, ap] * (1 + connections[ues]) ** float(beta))
        offset = 0
        for ue in ues[knapsack([number(p) for p in profits.tolist()], taps[ues, ap].tolist(), size)]:
            links.append((ap, ue, offset))
            offset += taps[ue, ap]
            connections[ue] += 1
    return links


def instance(seed, ties=False):
    generator = np.random.default_rng(seed)
    # A few UEs are heard everywhere and the others rarely, so the penalties soon span many decades.
    power_dbm = generator.normal(np.where(np.arange(40) < 8, -45, -66)[:, None], 6, (40, 30))
    return np.round(power_dbm / 3) * 3 if ties else power_dbm, generator.integers(1, 8, (40, 30))


def scheduled(power_dbm, taps, beta, size):
    links = plan(
        network={"rx_power_dbm": power_dbm, "taps": taps},
        radio={"subcarriers": size, "cyclic_prefix": 8},
        scheduler={"beta": beta},
    )
    return list(zip(links.ap, links.ue, links.offset, strict=True))


@pytest.mark.parametrize("beta", [0, 0.5, 5, 10, 15, 20, 30])
@pytest.mark.parametrize("ties", [False, True])
def test_the_schedule_is_that_of_exact_arithmetic(beta, ties):
    for seed in range(4):
        power_dbm, taps = instance(seed, ties)
        assert scheduled(power_dbm, taps, beta, 32) == algorithm_1(power_dbm, taps, beta, 32)


def test_those_instances_do_defeat_plain_floats():
    power_dbm, taps = instance(0)
    assert algorithm_1(power_dbm, taps, 30, 32, float) != algorithm_1(power_dbm, taps, 30, 32)


items = st.tuples(
    st.integers(1, 12), st.sampled_from([1.0, 1 + 2**-52, 1.5, 2 - 2**-52]), st.integers(-300, 0) | st.integers(-2, 0)
)


@settings(max_examples=500)
@given(st.lists(items, min_size=1, max_size=9), st.integers(1, 24))
def test_one_knapsack_is_as_good_as_brute_force(drawn, capacity):
    weight = np.array([w for w, _, _ in drawn])
    profit = np.array([fraction * 2.0**exponent for _, fraction, exponent in drawn])
    count = len(drawn)
    power = profit * weight
    profit = power / weight
    _, chosen, _ = sequential_knapsacks(0 * weight, np.arange(count), power, weight, 0, np.ones(2), capacity, count)
    subsets = (list(s) for size in range(count + 1) for s in combinations(range(count), size))
    best = max(sum(map(Fraction, profit[s])) for s in subsets if weight[s].sum() <= capacity)
    assert weight[chosen].sum() <= capacity
    assert sum(map(Fraction, profit[chosen])) == best
    assert chosen.tolist() == knapsack(list(map(Fraction, profit)), weight.tolist(), capacity)


@pytest.mark.parametrize("exponents", [[0], [-1, 0], [-61, -60, -9, -8, 0], range(-130, 1)], ids=str)
def test_profits_that_differ_in_their_last_bit_are_told_apart(exponents):
    generator = np.random.default_rng(0)
    for _ in range(60):
        count, capacity = int(generator.integers(2, 11)), int(generator.integers(1, 20))
        weight = generator.integers(1, 6, count)
        fraction = generator.choice([1, 1 + 2**-52, 1 + 2**-51, 1.5, 2 - 2**-52], count)
        power = fraction * 2.0 ** generator.choice(exponents, count) * weight
        _, chosen, _ = sequential_knapsacks(0 * weight, np.arange(count), power, weight, 0, np.ones(2), capacity, count)
        assert chosen.tolist() == knapsack(list(map(Fraction, power / weight)), weight.tolist(), capacity)


@pytest.mark.parametrize("tiny", [2.0**-exponent for exponent in (60, 61, 62, 70, 100, 123, 124, 200)])
def test_a_profit_far_below_the_rounding_error_breaks_a_tie(tiny):
    # Items 1 and 2 are together worth exactly as much as item 0, and only they leave room for item 3.
    weight, profit = np.array([6, 2, 2, 2]), np.array([1.5, 1.5 - 0.8, 0.8, tiny])
    _, chosen, _ = sequential_knapsacks(0 * weight, np.arange(4), profit * weight, weight, 0, np.ones(2), 6, 4)
    assert chosen.tolist() == [1, 2, 3]


def test_a_tiny_profit_does_not_outweigh_the_last_bit_of_a_large_one():
    weight, profit = np.array([8, 2, 2, 4]), np.array([1.5 + 2.0**-52, 1.5 - 0.8, 0.8, 2.0**-200])
    _, chosen, _ = sequential_knapsacks(0 * weight, np.arange(4), profit * weight, weight, 0, np.ones(2), 8, 4)
    assert chosen.tolist() == [0]


@pytest.mark.parametrize(("lead_db", "winner"), [(6.0, 1), (6.1, 0)])
def test_a_ue_with_one_ap_needs_two_to_the_beta_times_the_power_to_win_another(lead_db, winner):
    network = {"rx_power_dbm": [[-50, -50 + lead_db], [None, -50]], "taps": np.full((2, 2), 40)}
    assert plan(network=network, scheduler={"beta": 2}).ue.tolist() == [0, winner]


def test_a_knapsack_in_which_no_candidate_stands_out():
    # Power ∝ G² makes the profit per tap all but equal, so no bound settles anything and the table is large.
    taps = np.random.default_rng(0).integers(2, 12, (80, 1))
    power_dbm = -59 + 20 * np.log10(taps)
    assert scheduled(power_dbm, taps, 5, 63) == algorithm_1(power_dbm, taps, 5, 63)


def test_the_table_has_room_for_any_number_of_undecided_candidates(monkeypatch):
    # Compiled code writes past the end of an array in silence. As plain Python, it raises an IndexError.
    monkeypatch.setattr("cfemu_cpu.node.schemes.knapsack._solve_in_floats", _solve_in_floats.py_func)
    capacity = 3
    for count in range(capacity + 1, 70):
        weight, power = np.ones(count, int), np.ones(count)
        ap, ue = np.zeros(count, int), np.arange(count)
        _, chosen, _ = sequential_knapsacks.py_func(ap, ue, power, weight, 0, np.ones(2), capacity, count)
        assert chosen.tolist() == [0, 1, 2]


def test_all_candidates_that_fit_are_served_side_by_side():
    network = {"rx_power_dbm": np.full((3, 2), -50), "taps": [[30, 5], [20, 6], [14, 7]]}
    links = plan(network=network)
    assert (links.ap.tolist(), links.ue.tolist()) == ([0, 0, 0, 1, 1, 1], [0, 1, 2, 0, 1, 2])
    assert links.offset.tolist() == [0, 30, 50, 0, 5, 11]


@pytest.mark.parametrize(("size", "prefix", "guard"), [(64, 16, 0), (50, 13, 0), (64, 8, 2), (256, 64, 5)])
def test_windows_neither_overlap_nor_pass_the_symbol(size, prefix, guard):
    links = plan(radio={"subcarriers": size, "cyclic_prefix": prefix}, scheduler={"guard_taps": guard})
    used = np.zeros((75, 2 * size), dtype=int)
    for ap, offset, taps in zip(links.ap, links.offset, links.taps, strict=True):
        used[ap, offset : offset + taps + guard] += 1
    assert used.max() == 1
    assert not used[:, size:].any()
