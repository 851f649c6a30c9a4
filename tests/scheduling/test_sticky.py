from itertools import permutations

import numpy as np
import pytest

from cpu_service.planning import sticky
from tests.support import column, local


def fewest_moves(widths, old, size):
    """Over every way to lay the windows out."""

    def lay(order, start):
        if not order:
            return 0
        first, rest = order[0], order[1:]
        last_start = size - sum(widths[i] for i in order)
        return min((old[first] not in (-1, at)) + lay(rest, at + widths[first]) for at in range(start, last_start + 1))

    return min(lay(order, 0) for order in permutations(range(len(widths))))


def fragmented(generator, count):
    """Windows that fit, some of them new, and the others where an earlier layout left them."""
    widths = generator.integers(1, 6, count)
    size = int(widths.sum() + generator.integers(0, 3))
    old, start = [], 0
    for width in widths:
        start += int(generator.integers(0, 3))
        is_kept = generator.random() < 0.7 and start < size
        old.append(start if is_kept else -1)
        start += int(width - (generator.random() < 0.1)) * is_kept
    return widths.tolist(), old, size


def assert_disjoint(widths, offsets, size):
    taps = [tap for width, offset in zip(widths, offsets, strict=True) for tap in range(offset, offset + width)]
    assert len(set(taps)) == len(taps)
    assert set(taps) <= set(range(size))


def test_it_moves_as_few_windows_as_brute_force():
    generator, moves = np.random.default_rng(0), []
    for _ in range(150):
        widths, old, size = fragmented(generator, 5)
        offsets = sticky.place(widths, old, size)
        assert_disjoint(widths, offsets, size)
        moves.append(sum(before not in (-1, after) for before, after in zip(old, offsets, strict=True)))
        assert moves[-1] == fewest_moves(widths, old, size)
    assert {0, 1, 2} <= set(moves)


def test_a_search_that_runs_out_of_steps_still_places_every_window(monkeypatch):
    monkeypatch.setattr(sticky, "SEARCH_STEPS", 1)
    generator = np.random.default_rng(1)
    for _ in range(30):
        widths, old, size = fragmented(generator, 60)
        assert_disjoint(widths, sticky.place(widths, old, size), size)


@pytest.mark.parametrize("guard", [0, 1])
def test_it_changes_neither_the_association_nor_the_estimates(guard):
    sections = {"rounds": 12, "mobility": {"speed_mps": 20}, "radio": {"snr_db": None}}
    paper, kept = (local(**sections, scheduler={"placement": p, "guard_taps": guard}) for p in ("paper", "sticky"))
    for name in ("ap", "ue", "taps"):
        assert np.array_equal(column(paper, name), column(kept, name))
    assert column(kept, "mse").max() < 1e-12
    assert kept["summary"]["offsets_changed"] < paper["summary"]["offsets_changed"] / 2
