"""Rician fading in the training and the data, and on its way to the hosts."""

import json

import numpy as np
import pytest

import cfemu
import cfemu_ap.app
from cfemu.deployment.server import listen
from cfemu.testing.serving import serving
from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_shared.http.settings import HostSettings
from tests.downlink.support import copies, first_step, power, steps
from tests.rician.support import array_responses, scenario
from tests.support import assert_same_rounds, local

SMALL = {"aps": 5, "ues": 6, "area_m": 40, "rician_k_db": "distance"}
ABSOLUTE = {"powers": "absolute"}
SNR_DB, TAPS, COPIES = np.array([[14, 2], [-2, 9], [6, 5]]), np.array([[2, 5], [8, 3], [4, 6]]), 10


def test_the_pilots_meet_the_direct_path():
    played = scenario({"network.rician_k_db": 100, "radio.noise_dbm": -190, "scheduler.scheme": "aps"}, taps=3)
    with cfemu.Emulator(
        played.replace({"scheduler.threshold_dbm": -99, "spectral_efficiency": None}), mode="inprocess"
    ) as network:
        step = network.step()
    ue, ap = (int(step.links[name][0]) for name in ("ue", "ap"))
    taps = step.estimated_cir(ue, ap)
    assert taps[:, 0] / taps[0, 0] == pytest.approx(array_responses(3)[ue, ap], abs=1e-3)
    assert np.abs(taps[:, 1:]).max() < 1e-3 * abs(taps[0, 0])


def test_a_run_says_that_the_delay_spread_is_not_the_profiles():
    result = local(network=SMALL, radio={"profile": "exponential", "delay_spread_ns": 300})
    assert "rms_delay_spread_ns" not in result["summary"]
    assert "the scattered taps have an RMS delay spread" in result["warnings"][0]


def uatf_bound(match, received):
    return np.log2(1 + np.abs(match) ** 2 / (received - np.abs(match) ** 2))


@pytest.mark.parametrize(
    ("direction", "split", "processing"),
    [("uplink", "local", "mr"), ("downlink", "local", "mr"), ("downlink", "7.2", "p-mmse")],
)
def test_the_moments_of_the_data_give_the_rates(direction, split, processing):
    changes = {"scheduler.scheme": "master-ap", "scheduler.pilots": 2, "network.rician_k_db": 10}
    changes |= {"data.direction": direction, "data.split": split, "data.processing": processing}
    changes |= {"data.lsfd": "none"} if direction == "uplink" else {"data.precoder_draws": 256}
    rated = {
        "spectral_efficiency": {"processing": processing, "estimator": "mmse", "draws": 20_000, "ap_power_dbm": 20}
    }
    rician, rayleigh = (
        first_step(copies(1, SNR_DB, TAPS), changes, rated, fading).ues[f"se_{direction}"].to_numpy() / (1 - 1 / 200)
        for fading in ({}, {"network.rician_k_db": None})
    )

    played = steps(30, copies(COPIES, SNR_DB, TAPS), changes)
    sent, soft = (
        np.array([getattr(step, name)(ue, direction=direction) for step in played for ue in range(3 * COPIES)])
        for name in ("sent_symbols", "soft_symbols")
    )
    match, received = np.mean(soft * sent.conj(), axis=(1, 2)).reshape(-1, 3), power(soft, axis=(1, 2)).reshape(-1, 3)
    found = uatf_bound(match.mean(axis=0), received.mean(axis=0))
    # The jackknife's standard error.
    left_out = uatf_bound(*((each.sum(axis=0) - each) / (len(each) - 1) for each in (match, received)))
    error = left_out.std(axis=0) * np.sqrt(len(left_out))
    assert np.all(np.abs(found - rician) < 3.5 * error)
    assert np.any(np.abs(found - rayleigh) > 7 * error)


@pytest.mark.parametrize(
    "sections",
    [
        {"radio": {"timing_error_samples": 0.5, "antennas": 2}},
        {"radio": ABSOLUTE | {"doppler_hz": 300}, "data": {"split": "local", "direction": "both"}},
        {
            "radio": ABSOLUTE | {"antennas": 2, "correlation": "local-scattering"},
            "data": {},
            "mobility": {"speed_mps": 20},
            "events": [{"round": 1, "set": {"control.loss": 0.3}}],
        },
    ],
)
def test_hosts_give_the_numbers_of_one_process(run_over_http, sections):
    sections = {"rounds": 3, "network": SMALL} | sections
    result = run_over_http(**sections)
    assert_same_rounds(result, local(**sections))
    assert_same_rounds(cfemu.run(json.loads(json.dumps(result)), mode="inprocess", links=True), result)


@pytest.mark.slow
@pytest.mark.cfemu(ap_hosts=1, ue_hosts=1, host_timeout_s=PATIENCE_S)
def test_an_ap_host_without_the_feature_is_left_out(cfemu_bench, monkeypatch):
    bench, (listener, url) = cfemu_bench, listen("127.0.0.1", 0)
    monkeypatch.setattr("cfemu_shared.http.hosting.RICIAN_FEATURE", "another")
    with serving(cfemu_ap.app.create_app(HostSettings(token=bench.token, cpu=bench.url), url), listener):
        wait_for(lambda: url in [node["url"] for node in bench.cpu.nodes()], "the other host")
        result = bench.run({"network": SMALL})
    assert result["ap_hosts"] == 1
    assert f"{url} cannot take part in a run with network.rician_k_db" in result["warnings"][0]
