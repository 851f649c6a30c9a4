import numpy as np
import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.node.colouring import colour, conflicts
from cfemu_cpu.rounds.phases import SIGNALLING
from cfemu_shared.world.drop import Site
from tests.support import column, local, mean_mse_per_link, plan

REUSE = {"symbol_reuse": "colouring"}


def first_fit(graph, order, colours):
    for ap in order:
        colours[ap] = min(set(range(len(graph) + 1)) - set(colours[graph[ap]]))
    return colours


def recoloured(graph):
    """By degree, and then 59 times class by class: the last, the largest or the smallest first, in turn."""
    aps = range(len(graph))
    colours = first_fit(graph, sorted(aps, key=lambda ap: -graph[ap].sum()), np.full(len(graph), -1))
    for turn in range(59):
        by_size = [0, -1, 1][turn % 3] * np.bincount(colours)[colours]
        order = [ap for *_, ap in sorted(zip(by_size, -colours, aps, strict=True))]
        colours = first_fit(graph, order, np.full(len(graph), -1))
    return colours


@pytest.mark.parametrize("aps", [1, 7, 8, 9, 70])
@pytest.mark.parametrize("density", [0, 0.05, 0.2, 1])
def test_conflicts_and_slots_are_those_of_the_plain_rules(aps, density):
    generator = np.random.default_rng(aps)
    mask, serves = generator.random((2, 30, aps)) < density
    reaches = serves.T.astype(int) @ (mask | serves) > 0
    graph = (reaches | reaches.T) & ~np.eye(aps, dtype=bool)
    assert np.array_equal(conflicts(*np.nonzero(serves.T), mask), graph)
    assert np.array_equal(colour(graph), recoloured(graph))

    previous = generator.integers(aps // 2 + 1, size=aps)
    leaving = [ap for ap in range(aps) if previous[ap] in previous[:ap][graph[ap, :ap]]]
    staying = np.where(np.isin(np.arange(aps), leaving), -1, previous)
    assert np.array_equal(colour(graph, previous), first_fit(graph, leaving, staying))


def test_graphs_with_a_known_number_of_colours():
    ring = np.roll(np.eye(7, dtype=bool), 1, axis=0)
    # First fit in index order needs four colours for this bipartite crown.
    crown = np.array([[a % 2 != b % 2 and a // 2 != b // 2 for a in range(8)] for b in range(8)])
    for graph, colours in ((ring | ring.T, 3), (~np.eye(5, dtype=bool), 5), (np.zeros((4, 4), bool), 1)):
        assert colour(graph).max() + 1 == colours
    assert not (crown & (colour(crown)[:, None] == colour(crown))).any()


def test_recolouring_needs_no_more_colours_than_first_fit_by_degree_and_mostly_fewer():
    generator, saved = np.random.default_rng(0), []
    for _ in range(8):
        graph = np.triu(generator.random((40, 40)) < 0.5, 1)
        graph |= graph.T
        greedy = first_fit(graph, sorted(range(40), key=lambda ap: -graph[ap].sum()), np.full(40, -1))
        colours = colour(graph)
        assert not (graph & (colours[:, None] == colours)).any()
        saved.append(greedy.max() - colours.max())
    assert min(saved) >= 0
    assert np.count_nonzero(saved) > 4


def test_of_two_aps_that_come_to_conflict_the_higher_takes_the_lowest_free_slot():
    conflict = np.zeros((5, 5), dtype=bool)
    conflict[[0, 1, 2], [1, 2, 3]] = True
    assert colour(conflict | conflict.T, np.array([0, 0, 1, 3, 3])).tolist() == [0, 2, 1, 3, 3]


def test_the_slot_that_an_ap_must_leave_is_free_for_its_neighbours():
    conflict = np.zeros((4, 4), dtype=bool)
    conflict[[0, 2, 1], [1, 3, 3]] = True
    assert colour(conflict | conflict.T, np.array([0, 0, 1, 1])).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2]])
def test_aps_conflict_even_if_only_one_of_them_serves_the_ue_that_both_hear(order):
    # There is room for one UE at an AP. The second AP hears UE 0 and serves UE 1, and the third is on its own.
    power_dbm = np.array([[-40, -55, -70], [-70, -30, -70], [-70, -70, -40]])[:, order]
    slot = plan(network={"rx_power_dbm": power_dbm, "taps": np.full((3, 3), 40)}, scheduler=REUSE).slot
    assert sorted(slot[:2]) == [0, 1]
    assert slot[2] == 0


def test_no_ap_shares_a_slot_with_one_that_serves_a_ue_above_its_mask():
    scenario = cfemu.Scenario.load("paper-fitted", {"rounds": 20, "scheduler": REUSE})
    for record in records(scenario, phases=SIGNALLING):
        mask, links = Site(scenario).drop(record.round).rx_power_dbm >= -60, record.group("links")
        slot_of = dict(zip(links["ap"], links["slot"], strict=True))
        for ap, ue, slot in zip(links["ap"], links["ue"], links["slot"], strict=True):
            assert [other for other in np.flatnonzero(mask[ue]) if slot_of[other] == slot] == [ap]
        assert record.metrics["training_symbols"] <= 36


@pytest.mark.parametrize("powers", ["unit", "absolute"])
def test_a_ue_below_the_mask_contaminates_the_window_that_it_lands_on(powers):
    network = {"rx_power_dbm": [[-50, -73], [-70, -55]], "taps": [[8, 4], [12, 6]]}
    radio = {"powers": "absolute", "noise_dbm": -200} if powers == "absolute" else {"snr_db": None}
    strangers_db = np.array([-70 + 50, -73 + 55] if powers == "absolute" else [-70 + 60, -73 + 60])
    in_window = np.array([8 / 12, 4 / 4])
    mse = mean_mse_per_link(40, network=network, radio=radio | {"antennas": 64}, scheduler=REUSE)
    assert mse == pytest.approx(10 ** (strangers_db / 10) * in_window, rel=0.03)


def test_sticky_slots_stay_and_stay_valid():
    sections = {"rounds": 10, "mobility": {}, "radio": {"snr_db": None, "path_loss_exponent": 4}}
    fresh, kept = (local(**sections, scheduler=REUSE | {"placement": p}) for p in ("paper", "sticky"))
    assert kept["summary"]["offsets_changed"] < fresh["summary"]["offsets_changed"] / 2
    for entry in kept["rounds"]:
        senders = [(link["ue"], link["slot"]) for link in entry["links"]]
        assert len(set(senders)) == len(senders)
    assert column(kept, "slot").max() < 20
