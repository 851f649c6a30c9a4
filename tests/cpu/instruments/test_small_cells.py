"""Small cells, against the program of Ngo et al. and closed forms."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

import cfemu
from tests.power.cases import scenario_of
from tests.rician.support import rates
from tests.support import local, plan, reference_case

NGO = reference_case("ngo")
OWN = {"spectral_efficiency.bound": "own-estimate"}
UES, CELLS, PILOT = np.arange(NGO["K"]), np.array(NGO["small_cell_ap"]), np.array(NGO["pilot"])
CASE = NGO | {"D": CELLS[:, None] == np.arange(NGO["L"])}
PRE_LOG = 1 - NGO["tau_p"] / NGO["tau_c"]
# Row k: the power of each UE at the AP of UE k, and the part of its own that the estimate explains.
HEARD = NGO["p_mw"] * 10 ** (np.array(NGO["gain_over_noise_db"])[:, CELLS].T / 10)
EXPLAINED = HEARD.diagonal() ** 2 / (np.sum(HEARD * (PILOT[:, None] == PILOT), axis=1) + 1 / NGO["tau_p"])
SMALL_CELLS = {"scheme": "pool", "association": "small-cell"}


def test_each_ue_takes_its_strongest_free_ap():
    links = plan(network={"rx_power_dbm": np.array(NGO["gain_over_noise_db"]) - 70}, scheduler=SMALL_CELLS)
    assert links.ap[links.ue.argsort()].tolist() == NGO["small_cell_ap"]


def test_a_ue_without_a_free_ap_is_not_served():
    powers = [[-50, -60, None], [-40, None, None], [-45, -70, None], [-30, -30, None]]
    links = plan(network={"rx_power_dbm": powers}, scheduler=SMALL_CELLS)
    assert (links.ap.tolist(), links.ue.tolist()) == ([0, 1], [0, 2])


@pytest.mark.parametrize("estimator", [None, "mmse", "ls"])
def test_the_rates_are_the_published_ones(estimator):
    found = rates(scenario_of(CASE, OWN | {"spectral_efficiency.estimator": estimator}))
    assert found == pytest.approx(NGO["results"]["small-cell uplink full"]["se"], rel=1e-9)


@pytest.mark.parametrize("snr_db", [-40, -20, -19, 0, 30])
def test_one_link_has_the_integral_over_its_fading(snr_db):
    snr = 10 ** (snr_db / 10)
    explained = snr**2 / (snr + 1 / 20)
    sinr = explained / (snr - explained + 1)
    mean, _ = integrate.quad(lambda x: np.log1p(sinr * x) / np.log(2) * np.exp(-x), 0, 50, epsabs=0, limit=200)
    link = {"network": {"aps": 1, "ues": 1, "rx_power_dbm": [[snr_db - 90]]}, "radio.noise_dbm": -90}
    assert rates(cfemu.Scenario.load("ngo", link | OWN)) == pytest.approx([0.9 * mean], rel=1e-6, abs=0)


def test_max_min_gives_all_the_best_common_rate():
    def highest_share(sinr):
        """Of the powers that give every UE this SINR. Past the limit of the interference, some are negative."""
        shares = np.linalg.solve(np.diag(EXPLAINED * (1 + 1 / sinr)) - HEARD, np.ones(len(UES)))
        return shares.max() if shares.min() > 0 else np.inf

    best = optimize.bisect(lambda sinr: min(highest_share(sinr), 2) - 1, 1e-3, 1e3, xtol=1e-13)
    expected = PRE_LOG * np.exp(1 / best) * special.exp1(1 / best) / np.log(2)
    assert rates(scenario_of(CASE, OWN | {"power.uplink": "max-min"})) == pytest.approx(expected, rel=1e-8)


def test_fractional_control_says_that_it_is_full_power():
    result = local(preset="ngo", network={"aps": 12, "ues": 8}, scheduler=SMALL_CELLS, power={"uplink": "fractional"})
    assert [ue["tx_power_mw"] for ue in result["rounds"][0]["ues"]] == pytest.approx([100] * 8)
    assert "all send at full power" in result["warnings"][0]


def test_a_ue_that_has_missed_its_pilot_has_no_rate():
    sections = {"preset": "ngo", "network": {"aps": 12, "ues": 8}, "scheduler": SMALL_CELLS, "control": {"loss": 0.5}}
    (entry,) = local(**sections, spectral_efficiency={"bound": "own-estimate"})["rounds"]
    works = [ue["working_connectivity"] > 0 for ue in entry["ues"]]
    assert [ue["se_uplink"] > 0 for ue in entry["ues"]] == works
    assert 0 < sum(works) < 8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scheduler.association": "all"}, "UE 0 has 12"),
        ({"scheduler.association": "all", "power.uplink": "max-min"}, "UE 0 has 12"),
        ({"spectral_efficiency.processing": "l-mmse"}, "the combiner 'l-mmse'"),
        ({"network.rician_k_db": 3}, "network.rician_k_db"),
        ({"radio.antennas": 2}, "several antennas"),
        ({"radio.carrier_offset_hz": 9}, "radio.carrier_offset_hz"),
        ({"radio.profile": "exponential"}, "outlast the prefix"),
    ],
)
def test_refusals(changes, message):
    keys = OWN | {"network.aps": 12, "network.ues": 8, "scheduler.association": "small-cell"} | changes
    with pytest.raises(cfemu.InputError, match=f"own-estimate.*{message}"):
        cfemu.run(cfemu.Scenario.load("ngo", keys), mode="inprocess")
