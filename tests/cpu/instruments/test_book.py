"""Two networks of Demir, Björnson and Sanguinetti's code: each UE's rate under each kind of processing."""

import numpy as np
import pytest

import cfemu
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.world.channels.scattering import antenna_correlation
from cfemu_shared.world.drop import Site
from cfemu_shared.world.truth import bearings, gain_over_noise
from tests.support import reference_case

DRAWS, REFERENCE_DRAWS = 12_000, 12_000
# Of some 500 values, each then fails by chance once in 16,000 seeds.
DEVIATIONS = 4
LOCAL = [f"{processing}/{lsfd}" for processing in ("l-mmse", "lp-mmse", "mr") for lsfd in ("none", "n-opt", "opt")]


@pytest.fixture(params=["uncorrelated", "correlated"])
def case(request):
    return reference_case(f"book-{request.param}")


def scenario_of(case, **settings):
    tx_power_dbm, pilots = 10 * np.log10(case["p_mw"]), case["tau_p"]
    network = {
        "rx_power_dbm": np.array(case["gain_over_noise_db"]) + tx_power_dbm + case["noise_dbm"],
        "ap_positions": case["ap_xy_m"],
        "ue_positions": case["ue_xy_m"],
        "area_m": case["side_m"],
    }
    radio = {"antennas": case["N"], "subcarriers": pilots, "noise_dbm": case["noise_dbm"]}
    return cfemu.Scenario(
        preset="book",
        network=network,
        radio=radio | {"correlation": "local-scattering" if case["asd_deg"] else "none"},
        scheduler={"pilots": pilots},
        # A block has τc/τp symbols of τp subcarriers.
        spectral_efficiency={"coherence_symbols": case["tau_c"] / pilots, "draws": DRAWS} | settings,
    )


def played(case, **settings):
    return cfemu.run(scenario_of(case, **settings), mode="inprocess", links=True)["rounds"][0]


def assert_meets(case, entry, way, kind):
    ours = np.array([row[f"se_{way}"] for row in entry["ues"]])
    deviation = np.array(case["sd_500"][way][kind]) * np.sqrt(500 / DRAWS + 500 / REFERENCE_DRAWS)
    # The reference has no noise where it is a closed form, and eight decimals.
    assert np.all(np.abs(ours - case["se_precise"][way][kind]) <= DEVIATIONS * deviation + 1e-7)


def test_the_preset_gives_the_pilots_and_clusters_of_the_book(case):
    links = played(case, processing="mr")["links"]
    assert {(link["ue"], link["ap"]) for link in links} == set(map(tuple, np.argwhere(case["D"])))
    assert all(link["offset"] == case["pilot"][link["ue"]] for link in links)


def test_directions_and_correlation_matrices(case):
    scenario = scenario_of(case)
    drop = Site(scenario).drop(0)
    ue, ap = np.indices(np.shape(case["D"])).reshape(2, -1)
    directions = bearings(drop, LinkTable(ap=ap, ue=ue))
    correlation = np.eye(case["N"])
    if case["asd_deg"]:
        assert directions.azimuth_rad == pytest.approx(np.ravel(case["azimuth_rad"]), abs=1e-8)
        assert directions.elevation_rad == pytest.approx(np.ravel(case["elevation_rad"]), abs=1e-8)
        correlation = antenna_correlation(directions, scenario.radio)
    covariance = gain_over_noise(drop, ue, ap)[:, None, None] / case["p_mw"] * correlation
    for example in case["R_examples"]:
        expected = np.array(example["re"]) + 1j * np.array(example["im"])
        found = covariance[example["ue"] * case["L"] + example["ap"]]
        assert np.abs(found - expected).max() < 1e-8 * expected[0, 0].real


@pytest.mark.parametrize("processing", ["mmse", "p-mmse", "p-rzf"])
def test_processing_at_the_cpu(case, processing):
    entry = played(case, processing=processing, bound="known-estimate")
    assert_meets(case, entry, "uplink", processing)
    if processing != "mmse":
        assert_meets(case, entry, "downlink", processing)


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
def test_use_and_then_forget_at_the_cpu(case, method):
    entry = played(case, processing="p-mmse", method=method)
    assert_meets(case, entry, "downlink", "p-mmse")
    if case["asd_deg"]:
        assert_meets(case, entry, "uplink", "p-mmse/uatf")


@pytest.mark.parametrize("kind", LOCAL)
def test_processing_at_the_aps(case, kind):
    processing, lsfd = kind.split("/")
    entry = played(case, processing=processing, lsfd=lsfd)
    assert_meets(case, entry, "uplink", kind)
    if processing != "l-mmse":
        assert_meets(case, entry, "downlink", processing)
