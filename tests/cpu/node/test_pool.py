"""The baselines on a pool of pilots, each against its rule in plain words."""

import itertools

import numpy as np
import pytest

from tests.support import assert_same_rounds, local, plan

ASSOCIATIONS = ["all", "master-ap", "per-pilot", "strongest", "gain-share", "knapsack"]
ASSIGNMENTS = ["random", "greedy", "colouring", "master-ap"]

# UE 1 reaches no AP, and UE 2 only two.
POWER_DBM = np.random.default_rng(0).normal(-65, 9, (14, 7))
POWER_DBM[1], POWER_DBM[2, 2:] = -np.inf, -np.inf
REACHED = [0, *range(2, 14)]


def scheduled(power_dbm=POWER_DBM, sections=(), **scheduler):
    """The APs and the pilot of each UE that is served."""
    scheduler = {"scheme": "pool", "pilots": 4} | scheduler
    links = plan(network={"rx_power_dbm": power_dbm}, scheduler=scheduler, **dict(sections))
    aps = {ue: set(links.ap[links.ue == ue]) for ue in set(links.ue)}
    assert all(len(set(links.offset[links.ue == ue])) == 1 for ue in aps)
    return aps, dict(zip(links.ue, links.offset, strict=True))


def by_power(ue, power_dbm=POWER_DBM):
    return sorted(np.flatnonzero(np.isfinite(power_dbm[ue])), key=lambda ap: -power_dbm[ue, ap])


def test_all_serves_every_link_that_exists():
    assert scheduled(association="all")[0] == {ue: set(by_power(ue)) for ue in REACHED}


@pytest.mark.parametrize("count", [1, 3, 50])
def test_strongest(count):
    aps, _ = scheduled(association="strongest", strongest_aps=count)
    assert aps == {ue: set(by_power(ue)[:count]) for ue in REACHED}


@pytest.mark.parametrize("share", [1e-9, 0.5, 0.95, 1])
def test_gain_share_takes_the_fewest_aps_that_hold_it(share):
    aps, _ = scheduled(association="gain-share", gain_share=share)
    for ue in REACHED:
        held_mw = np.cumsum(10 ** (POWER_DBM[ue, by_power(ue)] / 10))
        assert aps[ue] == set(by_power(ue)[: np.argmax(held_mw >= share * held_mw[-1]) + 1])


@pytest.mark.parametrize("assignment", ASSIGNMENTS)
def test_per_pilot_serves_the_strongest_on_each_pilot_and_every_ue_at_its_master(assignment):
    aps, pilot = scheduled(association="per-pilot", pilot_assignment=assignment)
    for ue in REACHED:
        loudest_dbm = POWER_DBM[[other for other in REACHED if pilot[other] == pilot[ue]]].max(axis=0)
        assert aps[ue] == {by_power(ue)[0]} | {ap for ap in by_power(ue) if POWER_DBM[ue, ap] == loudest_dbm[ap]}


def test_knapsack_has_the_links_of_the_papers_scheme_and_master_ap_those_of_its_own():
    settings = {"beta": 2, "guard_taps": 9, "threshold_dbm": -70}
    links = plan(network={"rx_power_dbm": POWER_DBM}, scheduler=settings)
    aps, _ = scheduled(association="knapsack", **settings)
    assert {(ap, ue) for ue in aps for ap in aps[ue]} == set(zip(links.ap, links.ue, strict=True))
    assert scheduled() == scheduled(scheme="master-ap")


@pytest.mark.parametrize("assignment", ASSIGNMENTS)
def test_the_pilots_do_not_depend_on_the_association(assignment):
    _, pilots = scheduled(association="all", pilot_assignment=assignment)
    for association in ASSOCIATIONS:
        assert scheduled(association=association, pilot_assignment=assignment)[1].items() <= pilots.items()


def test_random_pilots_are_uniform_and_follow_the_seed():
    power_dbm = np.full((4000, 1), -50)
    first, second = (scheduled(power_dbm, {"seed": n}, association="all", pilot_assignment="random")[1] for n in (1, 2))
    assert np.bincount(list(first.values())) == pytest.approx([1000] * 4, abs=100)
    assert np.mean([first[ue] == second[ue] for ue in first]) == pytest.approx(1 / 4, abs=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_greedy_moves_the_ue_of_the_lowest_rate_to_the_quietest_pilot_until_it_stays(seed):
    sections = {"seed": seed, "radio": {"powers": "absolute", "noise_dbm": -60, "antennas": 2}}
    gain = 10 ** ((POWER_DBM + 60) / 10)
    _, pilot = scheduled(sections=sections, association="all", pilot_assignment="random")

    def sinr(k):
        sharing = [i for i in REACHED if pilot[i] == pilot[k]]
        wiener = gain[k] / (gain[sharing].sum(axis=0) + 1 / 64)
        contamination = sum((2 * wiener @ gain[i]) ** 2 for i in sharing if i != k)
        return (2 * wiener @ gain[k]) ** 2 / (contamination + 2 * (wiener * gain[k]) @ (gain.sum(axis=0) + 1))

    for _ in range(100):
        worst = min(REACHED, key=sinr)
        pilot[worst] = min(range(4), key=lambda p: sum(gain[i].sum() for i in REACHED if i != worst and pilot[i] == p))
    assert scheduled(sections=sections, association="all", pilot_assignment="greedy")[1] == pilot


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("aps", [9, 20])
def test_greedy_in_small_cells_listens_at_the_worst_ues_own_ap(seed, aps):
    sections = {"seed": seed, "radio": {"powers": "absolute", "noise_dbm": -60}}
    power_dbm = np.random.default_rng(seed).normal(-65, 9, (12, aps))
    gain = 10 ** ((power_dbm + 60) / 10)
    _, pilot = scheduled(power_dbm, sections, association="all", pilot_assignment="random")
    cells, found = scheduled(power_dbm, sections, association="small-cell", pilot_assignment="greedy")
    heard = {ue: gain[:, ap] for ue, (ap,) in cells.items()}

    def sinr(k):
        explained = heard[k][k] ** 2 / (sum(heard[k][i] for i in pilot if pilot[i] == pilot[k]) + 1 / 64)
        return explained / (heard[k].sum() - explained + 1)

    def load(worst, p):
        return sum(heard[worst][i] for i in pilot if i != worst and pilot[i] == p), p != pilot[worst]

    for _ in range(100):
        worst = min(cells, key=sinr)
        pilot[worst] = min(range(4), key=lambda p: load(worst, p))
    assert found == {ue: pilot[ue] for ue in cells}


@pytest.mark.parametrize(("pilots", "shared_aps"), [(2, 2), (3, 3), (4, 4), (6, 6), (12, 12)])
def test_colouring_parts_ues_as_far_as_the_pool_allows(pilots, shared_aps):
    """On a ring, the n strongest APs of a UE overlap with those of n − 1 UEs to each side, and n pilots do."""
    ue, ap = np.indices((12, 12))
    power_dbm = -50.0 - (ap - ue) % 12
    _, pilot = scheduled(power_dbm, association="all", pilot_assignment="colouring", pilots=pilots)
    for first, second in itertools.combinations(range(12), 2):
        overlap = set(by_power(first, power_dbm)[:shared_aps]) & set(by_power(second, power_dbm)[:shared_aps])
        assert not overlap or pilot[first] != pilot[second]


def test_colouring_shares_too_small_a_pool_evenly():
    _, pilot = scheduled(np.full((12, 1), -50), association="all", pilot_assignment="colouring")
    assert np.bincount(list(pilot.values())).tolist() == [3] * 4


@pytest.mark.parametrize(("association", "assignment"), list(zip(ASSOCIATIONS, ASSIGNMENTS * 2, strict=False)))
def test_they_run_through_the_services_and_their_signalling_is_counted(run_over_http, association, assignment):
    sections = {
        "network": {"rx_power_dbm": POWER_DBM},
        "radio": {"powers": "absolute"},
        "scheduler": {"scheme": "pool", "pilots": 5, "association": association, "pilot_assignment": assignment},
    }
    result = run_over_http(**sections)
    assert_same_rounds(result, local(**sections))
    links = result["rounds"][0]["links"]
    assert {link["state"] for link in links} == {"ok"}
    # A grant names one of five pilots, and a symbol holds four.
    assert (result["summary"]["control_bits"], result["summary"]["training_symbols"]) == (3 * len(links), 2)
