"""Whole runs against the numbers of the textbook's programs and of Ngo's, in `tests/references`."""

import numpy as np
import pytest

import cfemu
from cfemu_cpu.node.power import heuristics
from cfemu_shared.protocol.table import LinkTable
from tests.power import closed_form
from tests.power.cases import link_powers_mw, processing, scenario_of, terms_of
from tests.support import reference_case

UPLINK, DOWNLINK, MMSE, NGO = map(reference_case, ["power-uplink", "power-downlink", "power-mmse", "ngo"])
HEURISTICS, OPTIMISERS = ["full", "fractional+0.5", "fractional-0.5"], ["max-min", "sum-se"]
DRAWS = 8000
CENTRAL_MR = {"spectral_efficiency.processing": cfemu.blocks.mr_combiner, "spectral_efficiency.draws": DRAWS}


def rule(direction, policy):
    """The keys for a reference's `policy`, such as "fractional+0.5"."""
    if exponent := policy.partition("fractional")[2]:
        return {f"power.{direction}": "fractional", f"power.{direction}_exponent": float(exponent)}
    return {f"power.{direction}": policy}


def played(case, changes, pilot_mw=None):
    """The columns of `ues`, and `rho_mw` (K, L) from the links."""
    (entry,) = cfemu.run(scenario_of(case, changes, pilot_mw), mode="inprocess", links=True)["rounds"]
    assert entry["metrics"]["power_unconverged"] == 0
    rho_mw = link_powers_mw(entry["links"], (case["K"], case["L"]))
    assert rho_mw.sum(axis=0).max() <= case["rho_tot_mw"] * (1 + 1e-12)
    return {name: np.array([ue[name] for ue in entry["ues"]]) for name in entry["ues"][0]} | {"rho_mw": rho_mw}


def held_rates(case, changes, power_mw):
    """With the combiners and weights of full power."""
    return closed_form.spectral_efficiency(case, terms_of(scenario_of(case, changes)).uplink.sinr(np.array(power_mw)))


def within_the_noise(rates, reference):
    """Four standard deviations of the difference between our draws and those of `se_precise`."""
    deviation = np.array(reference["sd_500"]) * np.sqrt(MMSE["draws"] * (1 / DRAWS + 1 / MMSE["draws_precise"]))
    return np.all(np.abs(rates - reference["se_precise"]) < 4 * deviation)


@pytest.mark.parametrize("policy", HEURISTICS + OPTIMISERS)
@pytest.mark.parametrize("kind", ["mr/none", "mr/n-opt"])
def test_the_uplink_with_mr(kind, policy):
    reference, ours = UPLINK["results"][kind][policy], played(UPLINK, processing(kind) | rule("uplink", policy))
    rates = ours["se_uplink"]
    if kind == "mr/n-opt" and policy in OPTIMISERS:
        # The reference holds the weights of full power, and our receivers form them anew.
        anew = closed_form.uplink_terms(UPLINK, "n-opt", ours["tx_power_mw"]).sinr(ours["tx_power_mw"])
        assert rates == pytest.approx(closed_form.spectral_efficiency(UPLINK, anew), abs=1e-9)
        assert np.all(rates > reference["se"])
        assert rates.min() <= min(UPLINK["ours_joint_max_min"]["se"])
        rates = held_rates(UPLINK, processing(kind), ours["tx_power_mw"])
    # The sum is flat at its top. Newton's method finds that 6e-4 mW and 2.2e-6 bit/s/Hz from the reference's.
    is_flat = policy == "sum-se"
    assert ours["tx_power_mw"] == pytest.approx(reference["power_mw"], abs=1e-3 if is_flat else 1e-6)
    assert rates == pytest.approx(reference["se"], abs=3e-6 if is_flat else 1e-6)
    assert rates.sum() == pytest.approx(sum(reference["se"]), abs=1e-6)


@pytest.mark.parametrize("policy", ["equal", "fractional+0.5", "fractional-0.5"])
def test_the_downlink_for_each_link(policy):
    reference, ours = DOWNLINK["per_link"][policy], played(DOWNLINK, rule("downlink", policy))
    assert ours["rho_mw"] == pytest.approx(np.array(reference["rho_mw"]), abs=1e-6)
    assert ours["se_downlink"] == pytest.approx(reference["se"], abs=1e-6)


@pytest.mark.parametrize(
    ("case", "reference"),
    [(DOWNLINK, DOWNLINK["per_link"]["max-min"]), (NGO, NGO["results"]["downlink max-min"])],
    ids=["book", "ngo"],
)
def test_max_min_for_each_link(case, reference):
    ours = played(case, rule("downlink", "max-min"), case.get("downlink_pilot_mw"))
    assert ours["se_downlink"].min() == pytest.approx(
        closed_form.spectral_efficiency(case, reference["sinr"]), abs=1e-4
    )


@pytest.mark.parametrize("policy", ["equal", "fractional", "max-min"])
def test_the_downlink_for_each_ue(policy):
    """MR at the CPU is drawn, like any combiner of one's own."""
    reference, ours = DOWNLINK["per_ue"][policy], played(DOWNLINK, CENTRAL_MR | rule("downlink", policy))
    assert ours["rho_mw"].sum(axis=1) == pytest.approx(reference["power_mw"], rel=0.05)
    assert ours["se_downlink"] == pytest.approx(reference["se"], abs=0.04)


def test_the_heuristics_for_each_ue_are_exact_on_the_exact_moments():
    beta, _, serves, _ = closed_form.statistics(DOWNLINK)
    terms, (ap, ue) = closed_form.central_downlink_terms(DOWNLINK), np.nonzero(serves.T)
    links = LinkTable(ap=ap, ue=ue)
    shares = {
        "equal": heuristics.equal_by_ue(links, DOWNLINK["tau_p"]),
        "fractional": heuristics.fractional_by_ue(links, beta[ue, ap], terms.ap_share[ue, ap], -0.5),
    }
    for policy, share in shares.items():
        assert share * terms.limit_mw == pytest.approx(np.array(DOWNLINK["per_ue"][policy]["power_mw"])[ue], abs=1e-6)


def test_ngo_at_full_power():
    assert played(NGO, {})["se_uplink"] == pytest.approx(NGO["results"]["uplink full"]["se"], abs=1e-6)

    def by_the_estimates_power(problem, schedule, terms):
        gamma = np.zeros(terms.shape)
        gamma[terms.ue, terms.ap] = terms.gain**2
        return terms.limit_mw * gamma / gamma.sum(axis=0)

    ours = played(NGO, {"power.downlink": by_the_estimates_power}, NGO["downlink_pilot_mw"])
    reference = NGO["results"]["downlink full"]
    assert ours["rho_mw"] == pytest.approx(np.array(reference["rho_mw"]), abs=1e-6)
    assert ours["se_downlink"] == pytest.approx(reference["se"], abs=1e-6)


@pytest.mark.parametrize("policy", HEURISTICS + OPTIMISERS)
@pytest.mark.parametrize(("name", "kind"), [("p-mmse/uatf", "p-mmse"), ("lp-mmse/n-opt", "lp-mmse/n-opt")])
def test_the_uplink_with_mmse(name, kind, policy):
    changes, reference = processing(kind) | {"spectral_efficiency.draws": DRAWS}, MMSE["results"][name][policy]
    ours = played(MMSE, changes | rule("uplink", policy))
    if policy in HEURISTICS:
        assert ours["tx_power_mw"] == pytest.approx(reference["power_mw"], abs=1e-6)
        assert within_the_noise(ours["se_uplink"], reference)
        return
    # The reference's powers come from 500 draws.
    assert ours["tx_power_mw"] == pytest.approx(reference["power_mw"], rel=0.2)
    assert within_the_noise(held_rates(MMSE, changes, ours["tx_power_mw"]), reference)
    objective = np.min if policy == "max-min" else np.sum
    assert objective(ours["se_uplink"]) > objective(reference["se_precise"])


def test_max_min_with_p_mmse_precoders():
    changes = processing("p-mmse") | {"spectral_efficiency.draws": DRAWS} | rule("downlink", "max-min")
    reference, ours = MMSE["results"]["downlink p-mmse"]["max-min"], played(MMSE, changes)
    assert ours["rho_mw"].sum(axis=1) == pytest.approx(reference["power_mw"], rel=0.2)
    # `sd_500` is that of the common rate on the draws that were optimised. Each UE's own rate on others varies more.
    assert within_the_noise(ours["se_downlink"].mean(), reference)
    deviation = np.array(MMSE["results"]["p-mmse/uatf"]["full"]["sd_500"]).max() * np.sqrt(2 * MMSE["draws"] / DRAWS)
    assert ours["se_downlink"] == pytest.approx(reference["se_precise"], abs=4 * deviation)
