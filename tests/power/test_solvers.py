"""The optimisers of power control, on terms from the closed forms: against published programs and other solvers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import optimize

from cfemu_cpu.node.power import max_min, sum_se
from cfemu_cpu.node.power import max_min_links as links
from cfemu_cpu.node.power.amplitudes import Amplitudes
from cfemu_cpu.node.power.max_min import max_min_downlink, max_min_uplink
from cfemu_cpu.node.power.max_min_links import max_min_links
from cfemu_cpu.node.power.sum_se import sum_se_uplink
from cfemu_cpu.node.power.terms import UplinkTerms
from cfemu_shared import progress
from tests.power.bisection import bisected
from tests.power.closed_form import (
    central_downlink_terms,
    local_downlink_terms,
    per_link_mw,
    spectral_efficiency,
    uplink_terms,
)
from tests.power.networks import as_from_few_draws, random_case
from tests.support import reference_case

UPLINK, DOWNLINK = reference_case("power-uplink"), reference_case("power-downlink")
SOLVERS = [
    (max_min_uplink, uplink_terms),
    (sum_se_uplink, uplink_terms),
    (max_min_downlink, central_downlink_terms),
    (max_min_links, local_downlink_terms),
]
ROUNDING = 1 + 1e-14


def with_unequal_limits(terms, seed):
    return replace(terms, limit_mw=10 ** np.random.default_rng(seed).uniform(-2, 2, len(terms.signal)))


def sum_nats(terms, power_mw):
    return np.log1p(terms.sinr(power_mw)).sum()


def common_sinr(terms):
    """Solves for a power on each link, and checks all but that the SINR is the best."""
    power_mw, converged = max_min_links(terms)
    served = np.isin(np.arange(len(terms.noise)), terms.ue[terms.gain > 0])
    sinr = terms.sinr(per_link_mw(terms, power_mw))[served]
    assert converged
    assert power_mw.min() >= 0
    assert not power_mw[~served[terms.ue]].any()
    assert np.bincount(terms.ap, power_mw).max() == pytest.approx(terms.limit_mw, rel=1e-14)
    assert sinr.max() <= sinr.min() * (1 + 1e-8)
    return sinr.min()


# The rates of the reference's sum-SE are known to about 2e-6 only, as the sum is flat at its top.
@pytest.mark.parametrize(
    ("rule", "solver", "error"), [("max-min", max_min_uplink, 1e-9), ("sum-se", sum_se_uplink, 3e-6)]
)
@pytest.mark.parametrize("lsfd", ["none", "n-opt"])
def test_the_uplink_of_the_book(lsfd, rule, solver, error):
    terms, expected = uplink_terms(UPLINK, lsfd), UPLINK["results"][f"mr/{lsfd}"][rule]
    power_mw, converged = solver(terms)
    rates = spectral_efficiency(UPLINK, terms.sinr(power_mw))
    assert converged
    assert rates == pytest.approx(expected["se"], abs=error)
    assert rates.sum() == pytest.approx(sum(expected["se"]), abs=1e-9)


def test_the_downlink_of_the_book_with_a_power_for_each_ue():
    power_mw, converged = max_min_downlink(central_downlink_terms(DOWNLINK))
    assert converged
    assert power_mw == pytest.approx(DOWNLINK["per_ue"]["max-min"]["power_mw"], rel=1e-8)


def test_the_published_downlinks_with_a_power_for_each_link():
    ngo, large = reference_case("ngo"), reference_case("book-size")
    for case, expected in ((DOWNLINK, DOWNLINK["per_link"]["max-min"]), (ngo, ngo["results"]["downlink max-min"])):
        assert common_sinr(local_downlink_terms(case)) == pytest.approx(expected["sinr"], abs=2e-7)
    low, high = large["downlink_max_min_sinr_between"]
    assert low < common_sinr(local_downlink_terms(large)) < high


def perron_sinr(terms, load):
    """The best common SINR: one over the largest spectral radius among those of the limits q·load ≤ 1."""
    served = terms.signal > 0
    coupling, noise = terms.interference[np.ix_(served, served)], terms.noise[served]
    matrices = [(coupling + np.outer(noise, limit)) / terms.signal[served, None] for limit in load[served].T]
    return 1 / np.abs(np.linalg.eigvals(matrices)).max()


@pytest.mark.parametrize("way", ["up", "down"])
def test_max_min_with_a_power_for_each_ue_is_that_of_perron_and_frobenius(way):
    for seed in range(200):
        if way == "up":
            terms = with_unequal_limits(uplink_terms(random_case(seed)), seed)
            (power_mw, converged), load = max_min_uplink(terms), np.diag(1 / terms.limit_mw)
        else:
            terms = central_downlink_terms(random_case(seed))
            (power_mw, converged), load = max_min_downlink(terms), terms.ap_share / terms.limit_mw
        served = terms.signal > 0
        assert converged
        assert np.array_equal(power_mw > 0, served)
        assert (power_mw @ load).max() <= ROUNDING
        if served.any():
            assert terms.sinr(power_mw)[served] == pytest.approx(perron_sinr(terms, load), rel=1e-8, abs=0), seed


def test_max_min_where_the_plain_fixed_point_swings_for_ever():
    terms = UplinkTerms(np.ones(2), np.array([[0, 1.0], [4, 0]]), np.full(2, 1e-30), np.ones(2))
    power_mw, converged = max_min_uplink(terms)
    assert converged
    assert power_mw == pytest.approx([0.5, 1], rel=1e-9)


def test_no_change_of_one_power_raises_the_sum_se():
    for seed in range(60):
        terms = with_unequal_limits(uplink_terms(random_case(seed)), seed)
        power_mw, converged = sum_se_uplink(terms)
        best = sum_nats(terms, power_mw)
        assert converged
        assert np.all((power_mw >= 0) & (power_mw <= terms.limit_mw * (terms.signal > 0)))
        assert best * ROUNDING >= sum_nats(terms, terms.limit_mw)
        for only, factor in product(np.eye(len(power_mw)), (0.99, 1.01)):
            assert sum_nats(terms, np.minimum(power_mw * factor**only, terms.limit_mw)) <= best * (1 + 1e-9), seed


def test_sum_se_silences_a_ue_that_does_more_harm_than_good():
    terms = UplinkTerms(np.array([100.0, 1]), np.array([[0.1, 50], [1, 0.1]]), np.ones(2), np.array([1.0, 2]))
    grid = product(np.linspace(0, 1, 21), np.linspace(0, 2, 21))
    assert max(grid, key=lambda power_mw: sum_nats(terms, np.array(power_mw))) == (1, 0)
    assert sum_se_uplink(terms).power_mw == pytest.approx([1, 0], abs=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_a_power_for_each_link_against_bisection(seed):
    """The book's network in part, since cvxpy needs moderate numbers."""
    serves = np.random.default_rng(seed).random(np.shape(DOWNLINK["D"])) < 0.4
    terms = local_downlink_terms(DOWNLINK | {"D": serves, "N": 1 + seed})
    terms = as_from_few_draws(terms, seed) if seed else terms
    sinr = common_sinr(terms)
    low, _, _ = bisected(terms, width=1e-6 * sinr)
    assert sinr == pytest.approx(low, rel=1e-5)


def test_one_ap_is_the_same_problem_with_a_power_for_each_ue():
    for seed in range(20):
        case = random_case(seed, most_aps=1)
        del case["D"]
        central = central_downlink_terms(case)
        expected = perron_sinr(central, central.ap_share / central.limit_mw)
        assert common_sinr(local_downlink_terms(case)) == pytest.approx(expected, rel=1e-8, abs=0)


# The last ones once made the steps go astray, or the proof fail.
@pytest.mark.parametrize("seeds", [range(60), [178, 319, 323, 729, 1146, 2399, 2561, 2681, 3979]])
def test_a_power_for_each_link_on_hard_networks(seeds):
    for seed in seeds:
        case = random_case(seed)
        terms, central = local_downlink_terms(case), central_downlink_terms(case)
        if case["D"].any():
            assert common_sinr(terms) * (1 + 1e-6) >= perron_sinr(central, central.ap_share / central.limit_mw)
        if np.any((noisy := as_from_few_draws(terms, seed)).gain > 0):
            common_sinr(noisy)


def test_no_prices_prove_a_sinr_below_the_optimum():
    terms = local_downlink_terms(DOWNLINK)
    network, best = Amplitudes(terms), DOWNLINK["per_link"]["max-min"]["sinr"]
    proofs = {best: [], best * (1 - 1e-5): []}
    for (now, price, _), _ in zip(links._central_path(network), range(20), strict=False):
        ue_price, ap_price, _ = np.split(price, [network.ues, network.ues + network.aps])
        for sinr, found in proofs.items():
            found.append(network.is_optimal(sinr, 1e-6, ue_price / now.rest, ap_price))
    assert [any(found) for found in proofs.values()] == [True, False]


@pytest.mark.parametrize(("solver", "terms_of"), SOLVERS)
def test_without_a_link_nobody_sends(solver, terms_of):
    power_mw, converged = solver(terms_of(DOWNLINK | {"D": np.zeros_like(DOWNLINK["D"])}))
    assert converged
    assert not power_mw.any()


@pytest.mark.parametrize(("solver", "terms_of"), SOLVERS)
def test_the_last_digits_of_the_gains_hardly_move_the_powers(solver, terms_of):
    for seed in range(10):
        case = random_case(seed)
        gain_db = case["gain_over_noise_db"]
        nudged = case | {"gain_over_noise_db": gain_db + np.random.default_rng(seed).normal(0, 1e-13, gain_db.shape)}
        first, again, other = (solver(terms_of(each)).power_mw for each in (case, case, nudged))
        assert np.array_equal(first, again)
        assert other == pytest.approx(first, abs=1e-5 * case["p_mw"])


def test_a_solver_that_is_cut_short_says_so_and_keeps_the_limits(monkeypatch):
    monkeypatch.setattr(links, "_MOST_STEPS", 3)
    terms = local_downlink_terms(DOWNLINK)
    power_mw, converged = max_min_links(terms)
    assert not converged
    assert np.bincount(terms.ap, power_mw).max() <= terms.limit_mw * ROUNDING
    minimize, one_step = optimize.minimize, {"options": {"maxiter": 1}}
    monkeypatch.setattr(max_min, "_MOST_STEPS", 2)
    monkeypatch.setattr(sum_se, "_WMMSE_STEPS", 0)
    monkeypatch.setattr(sum_se, "_MOST_RESTARTS", 1)
    monkeypatch.setattr(optimize, "minimize", lambda *given, **named: minimize(*given, **named | one_step))
    for solver in (max_min_uplink, sum_se_uplink):
        power_mw, converged = solver(uplink_terms(UPLINK))
        assert not converged
        assert 0 < power_mw.max() <= UPLINK["p_mw"]


def test_a_power_for_each_link_reports_its_progress():
    shares = []
    with progress.watching(shares.append):
        max_min_links(local_downlink_terms(DOWNLINK))
    assert shares == sorted(shares)
    assert 0 <= shares[0] < 0.2 < 0.7 < shares[-1] <= 1
