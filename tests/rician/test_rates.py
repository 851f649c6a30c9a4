"""Rates in Rician fading: against a published program, a plain simulation, and the way through the air."""

import numpy as np
import pytest

import cfemu
from tests.power.cases import scenario_of, terms_of
from tests.rician.support import BLOCK, plain_rates, plain_training, rates, scenario
from tests.support import reference_case

CASE = reference_case("rician")
THROUGH_THE_AIR = {"spectral_efficiency.method": "monte-carlo", "spectral_efficiency.draws": 20_000}


def published(name, changes=()):
    estimator, lsfd = name.replace("lmmse", "mmse").split("/")
    keys = {"spectral_efficiency.estimator": estimator, "spectral_efficiency.lsfd": lsfd}
    return scenario_of(CASE, keys | {"network.rician_k_db": (10 * np.log10(CASE["k_factor"])).tolist()} | dict(changes))


@pytest.mark.parametrize("name", CASE["uplink"])
def test_mr_is_exact(name):
    assert rates(published(name)) == pytest.approx(CASE["uplink"][name], rel=1e-7)


@pytest.mark.parametrize("name", ["lmmse/none", "ls/opt"])
def test_pilots_through_the_air_give_the_published_rates(name):
    assert rates(published(name, THROUGH_THE_AIR)) == pytest.approx(CASE["uplink"][name], abs=0.04)


def test_a_power_rule_gets_the_exact_terms():
    terms = terms_of(published("lmmse/none")).uplink
    expected = (1 - CASE["tau_p"] / CASE["tau_c"]) * np.log2(1 + terms.sinr(terms.limit_mw))
    assert expected == pytest.approx(CASE["uplink"]["lmmse/none"], rel=1e-7)
    assert np.ptp(rates(published("lmmse/none", {"power.uplink": "max-min"}))) < 1e-8


@pytest.mark.parametrize("taps", [1, 3])
def test_mr_on_an_array(taps):
    channels, estimates, _ = plain_training(60_000, taps=taps)
    assert rates(scenario(taps=taps)) == pytest.approx(plain_rates(channels, estimates), abs=0.02)


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
@pytest.mark.parametrize("processing", ["l-mmse", "mmse"])
def test_mmse_combining(processing, method):
    channels, estimates, errors = plain_training(20_000, taps=2)
    draws, ues, aps, antennas = estimates.shape
    floors = np.eye(antennas) + errors.sum(axis=0)
    if processing == "mmse":
        stacked = estimates.reshape(draws, ues, 1, -1)
        floors = np.einsum("lmn,lj->lmjn", floors, np.eye(aps)).reshape(1, aps * antennas, -1)
    else:
        stacked = estimates
    received = floors + np.einsum("dklm,dkln->dlmn", stacked, stacked.conj())
    combiners = np.linalg.solve(received, stacked.transpose(0, 2, 3, 1)).transpose(0, 3, 1, 2).reshape(estimates.shape)

    keys = {"processing": processing, "method": method, "draws": 20_000, "coherence_symbols": BLOCK}
    ours = rates(scenario({"spectral_efficiency": keys}, taps=2))
    assert ours == pytest.approx(plain_rates(channels, combiners), abs=0.05)


@pytest.mark.parametrize("name", ["se_uplink", "se_downlink"])
@pytest.mark.parametrize(
    "changes",
    [
        {"radio.correlation": "local-scattering", "spectral_efficiency.lsfd": "opt"},
        {"control.loss": 0.8, "radio.tap_error_mean": -1, "spectral_efficiency.estimator": "ls"},
    ],
    ids=["correlated", "mistaken"],
)
def test_the_closed_form_is_what_the_air_gives(changes, name):
    exact, drawn = (rates(scenario(changes | method, taps=2), name) for method in ({}, THROUGH_THE_AIR))
    assert exact == pytest.approx(drawn, abs=0.03)
    assert exact.max() > 0.3


@pytest.mark.parametrize("changes", [{}, {"radio.correlation": "local-scattering"}])
def test_without_direct_paths_the_rates_are_rayleighs(changes):
    changes = changes | {"spectral_efficiency.estimator": "mmse"}
    found = (rates(scenario(changes | {"network.rician_k_db": k})) for k in ([[None] * 3] * 4, None))
    assert next(found) == pytest.approx(next(found), rel=1e-9)


def test_a_pure_direct_path_does_not_fade():
    """With v = r, only the noise of the pilot is left of the gain's variance: SINR = b²/(b/N + b + 1/N)."""
    network, radio = {"rx_power_dbm": [[-70]], "rician_k_db": 100}, {"powers": "absolute", "noise_dbm": -90}
    alone = cfemu.Scenario(
        network=network | {"taps": [[1]]}, radio=radio, scheduler={"threshold_dbm": -99}, spectral_efficiency={}
    )
    assert rates(alone) == pytest.approx((1 - 1 / 200) * np.log2(1 + 100**2 / (100 / 64 + 100 + 1 / 64)), rel=1e-6)


def test_the_estimate_is_not_the_mean_of_such_a_channel():
    with pytest.raises(cfemu.InputError, match=r"network\.rician_k_db, whose fading is not Gaussian"):
        scenario({"spectral_efficiency.processing": "mmse", "spectral_efficiency.bound": "known-estimate"})
