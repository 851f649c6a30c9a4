"""Spectral efficiency against textbook formulas, Monte Carlo and a separate simulation of the data phase."""

import numpy as np
import pytest

from tests.support import local, one_ap

ABSOLUTE = {"powers": "absolute", "noise_dbm": -70}


def per_ue(result):
    return np.array([[row["se_uplink"], row["se_downlink"]] for row in result["rounds"][0]["ues"]]).T


def test_one_cell_meets_the_textbook_formulas():
    """MR with M antennas: SINR = M·γ/(1 + Σb) up, and M·γ·ρ/(1 + b·P_AP/P_UE) down."""
    b, taps = 10 ** (np.array([20, 5, 12]) / 10), np.array([4, 12, 7])
    gamma = b**2 / (b + taps / (64 * 2))
    share = np.sqrt(b) / np.sqrt(b).sum()
    sinr = np.array([8 * gamma / (1 + b.sum()), 8 * gamma * share * 10 / (1 + 10 * b)])
    result = local(
        network=one_ap(taps, 10 * np.log10(b) - 70),
        radio=ABSOLUTE | {"antennas": 8, "symbols": 2},
        scheduler={"threshold_dbm": -90},
        spectral_efficiency={"coherence_symbols": 20, "ap_power_dbm": 30},
    )
    expected = (1 - 2 / 20) * np.log2(1 + sinr)
    assert per_ue(result) == pytest.approx(expected)
    assert result["summary"]["se_uplink_avg"] == pytest.approx(expected[0].mean())
    assert result["summary"]["se_downlink_p5"] == pytest.approx(np.percentile(expected[1], 5))


def test_contaminated_estimates_match_a_simulation_of_the_data_phase():
    """Three UEs on two pilots at two APs of two antennas, in flat fading."""
    power_dbm = np.array([[-62, -75], [-72, -60], [-66, -68]])
    result = local(
        network={"rx_power_dbm": power_dbm, "taps": np.ones((3, 2), int)},
        radio=ABSOLUTE | {"subcarriers": 2, "cyclic_prefix": 1, "antennas": 2},
        scheduler={"scheme": "master-ap", "pilots": 2},
        spectral_efficiency={"coherence_symbols": 10, "ap_power_dbm": 23},
    )
    b, served, pilot = 10 ** ((power_dbm + 70) / 10), np.zeros((3, 2)), np.zeros(3, int)
    for link in result["rounds"][0]["links"]:
        served[link["ue"], link["ap"]], pilot[link["ue"]] = 1, link["offset"]
    generator = np.random.default_rng(0)

    def normal(*shape):
        return generator.standard_normal((200_000, *shape, 2)) @ [1, 1j] / np.sqrt(2)

    h, same = np.sqrt(b)[..., None] * normal(3, 2, 2), (pilot[:, None] == pilot).astype(float)
    estimate = np.einsum("ki,dilm->dklm", same, h) + normal(2, 2, 2)[:, pilot] / np.sqrt(2)
    power = same @ b + 1 / 2
    combiner = estimate * (served * b / power)[..., None]
    share = served * np.sqrt(b) / (served * np.sqrt(b)).sum(axis=0)
    precoder = estimate * np.sqrt(10**0.3 * share / (2 * power))[..., None]
    up, down = np.einsum("dklm,dilm->dki", combiner.conj(), h), np.einsum("dilm,dklm->dki", precoder, h.conj())
    expected = []
    for gains, noise in ((up, np.mean(np.abs(combiner) ** 2, axis=0).sum(axis=(1, 2))), (down, 1)):
        signal = np.abs(np.diag(gains.mean(axis=0))) ** 2
        expected.append(0.9 * np.log2(1 + signal / (np.mean(np.abs(gains) ** 2, axis=0).sum(axis=1) - signal + noise)))
    assert per_ue(result) == pytest.approx(np.array(expected), rel=0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"scheduler": {"scheme": "ci"}},
        {"scheduler": {"scheme": "master-ap", "pilots": 3}},
        {"scheduler": {"symbol_reuse": "colouring"}, "radio": {"antennas": 4, "power_control": 0.5}},
        {"radio": {"tap_error_mean": -2, "symbols": 2}},
        {"radio": {"profile": "exponential", "profile_energy": 0.7}},
        {"control": {"loss": 0.3}},
    ],
    ids=str,
)
def test_closed_form_and_monte_carlo_agree_for_every_ue(changes):
    radio = ABSOLUTE | {"subcarriers": 12, "cyclic_prefix": 6, "delay_spread_ns": 250} | changes.get("radio", {})
    sections = changes | {"network": {"aps": 5, "ues": 6, "area_m": 50}, "radio": radio}
    closed = per_ue(local(**sections, spectral_efficiency={}))
    drawn = per_ue(local(**sections, spectral_efficiency={"method": "monte-carlo", "draws": 100_000}))
    assert not np.array_equal(closed, drawn)
    assert drawn == pytest.approx(closed, rel=0.02, abs=1e-4)


def test_timing_errors_and_lost_offsets_cost_rate_and_training_can_eat_the_block():
    def mean(coherence_symbols=200, radio=ABSOLUTE, **sections):
        settings = {"coherence_symbols": coherence_symbols, "draws": 128}
        result = local(
            network={"aps": 10, "ues": 10, "area_m": 30}, radio=radio, spectral_efficiency=settings, **sections
        )
        return result["summary"]["se_uplink_avg"]

    assert mean(radio=ABSOLUTE | {"timing_error_samples": 3}) < 0.9 * mean()
    assert mean(control={"loss": 1}) == 0
    cut_off = [{"round": 1, "ap": ap, "target": "fronthaul", "state": "down"} for ap in range(10)]
    assert mean(rounds=2, mobility={"speed_mps": 0}, events=cut_off) == pytest.approx(mean() / 2)
    assert mean(coherence_symbols=20) == pytest.approx(mean() * (1 - 10 / 20) / (1 - 10 / 200))
    assert mean(coherence_symbols=8) == 0
