"""Spectral efficiency against textbook formulas, Monte Carlo and a separate simulation of the data phase."""

import numpy as np
import pytest

from cfemu_shared.errors import InputError
from tests.support import column, local, one_ap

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


@pytest.mark.parametrize(
    ("radio", "expected"),
    [
        ({"timing_error_samples": [3]}, 1),
        ({"timing_error_samples": [3.3]}, 1),
        ({"timing_error_samples": [2.8], "profile": "exponential"}, 1),
        ({"profile": "tdl-a"}, 1),
        ({"profile": "tdl-c", "timing_error_samples": [1.4]}, 1),
        # Exactly between two samples a pulse has no power at all on the subcarrier N/2.
        ({"timing_error_samples": [3.5]}, 63 / 64),
        ({"timing_error_samples": [3.5], "subcarriers": 63}, 1),
        # Of a wider band 64 subcarriers are rated, and that one null must not stand for a 64th of it.
        ({"timing_error_samples": [3.5], "subcarriers": 128}, 1),
    ],
    ids=str,
)
def test_one_link_at_high_snr_has_a_rate_of_one_however_its_power_lies_in_the_band(radio, expected):
    """With a perfect estimate at one antenna, the SINR is (E|H|²)²/Var|H|² = 1 on every subcarrier."""
    network = {"rx_power_dbm": [[-20]]} | ({} if "profile" in radio else {"taps": [[1]]})
    whole_channel = {"noise_dbm": -120, "cyclic_prefix": 24, "tap_error_mean": 10, "profile_energy": 1}
    result = local(
        network=network, radio=ABSOLUTE | whole_channel | radio, spectral_efficiency={"coherence_symbols": 1e9}
    )
    assert per_ue(result) == pytest.approx(expected, abs=1e-4)


def test_ues_between_samples_match_a_simulation_of_the_data_phase():
    """Three UEs of two taps, each late by its own fraction, at two APs. The windows cut their pulses short."""
    size, late, power_dbm = 16, np.array([2.5, 2.2, 3.35]), np.array([[-52, -66], [-63, -55], [-60, -58]])
    result = local(
        network={"rx_power_dbm": power_dbm, "taps": np.full((3, 2), 2)},
        radio=ABSOLUTE | {"subcarriers": size, "cyclic_prefix": 8, "tap_error_mean": 2, "timing_error_samples": late},
        scheduler={"threshold_dbm": -90},
        spectral_efficiency={"coherence_symbols": 10, "ap_power_dbm": 23, "draws": 20_000},
    )
    assert column(result, "offset").tolist() == [0, 4, 8] * 2
    b, generator = 10 ** ((power_dbm + 70) / 10), np.random.default_rng(0)

    def normal(*shape):
        return generator.standard_normal((40_000, *shape, 2)) @ [1, 1j] / np.sqrt(2)

    t = np.arange(size) - late[:, None]
    pulse = np.sinc(t) * np.sinc(t / 3) * (np.abs(t) < 3)
    pulse /= np.linalg.norm(pulse, axis=1, keepdims=True)
    taps = np.sqrt(b / 2)[..., None] * sum(normal(3, 2, 1) * np.roll(pulse, g, axis=1)[:, None] for g in range(2))
    profile = sum(np.roll(taps[:, ue], 4 * ue, axis=-1) for ue in range(3)) + normal(2, size) / np.sqrt(size)
    estimate = np.fft.fft(np.stack([profile[..., 4 * ue : 4 * ue + 4] for ue in range(3)], axis=1), size)
    h = np.fft.fft(taps)

    combiner = estimate * (b / (b + 4 / size))[..., None]
    share = np.sqrt(b) / np.sqrt(b).sum(axis=0)
    precoder = estimate * np.sqrt(10**0.3 * share / np.mean(np.abs(estimate) ** 2, axis=(0, 3)))[..., None]
    up, down = np.einsum("dkln,diln->dkin", combiner.conj(), h), np.einsum("diln,dkln->dkin", precoder, h.conj())
    expected = []
    for gains, noise in ((up, np.mean(np.abs(combiner) ** 2, axis=0).sum(axis=1)), (down, 1)):
        signal = np.abs(np.einsum("kkn->kn", gains.mean(axis=0))) ** 2
        sinr = signal / (np.mean(np.abs(gains) ** 2, axis=0).sum(axis=1) - signal + noise)
        expected.append(0.8 * np.log2(1 + sinr).mean(axis=1))
    assert per_ue(result) == pytest.approx(np.array(expected), rel=0.02)


def test_power_control_lowers_the_uplink_and_costs_the_downlink_only_its_estimate():
    """30 dB over the noise, less 10 dB of back-off. The AP sends 20 dB below the UE's full power."""
    result = local(
        network=one_ap([8], -40),
        radio=ABSOLUTE | {"antennas": 4, "power_control": 0.5, "power_target_dbm": -60},
        spectral_efficiency={"coherence_symbols": 10, "ap_power_dbm": 0},
    )
    quality = 100 / (100 + 8 / 64)
    sinr = np.array([[4 * quality * 100 / (100 + 1)], [4 * quality * 10 / (10 + 1)]])
    assert per_ue(result) == pytest.approx(0.9 * np.log2(1 + sinr))


def test_a_ue_that_no_ap_serves_sends_nothing_and_disturbs_nobody():
    def rates(power_dbm):
        return per_ue(local(network=one_ap([8] * len(power_dbm), power_dbm), radio=ABSOLUTE, spectral_efficiency={}))

    with_unserved = rates([-59, -60.5])
    assert with_unserved[:, 1].tolist() == [0, 0]
    assert with_unserved[:, :1] == pytest.approx(rates([-59]))


def test_a_ue_whose_only_ap_is_down_sends_no_data_though_its_pilot_is_still_heard():
    """Both UEs have the one pilot. UE 1 contaminates the estimate of UE 0, but adds no coherent interference."""
    result = local(
        rounds=2,
        network={"rx_power_dbm": [[-55, -120], [-60, -50]], "taps": [[1, 1], [1, 1]]},
        radio=ABSOLUTE | {"subcarriers": 2, "cyclic_prefix": 2, "antennas": 8},
        scheduler={"scheme": "master-ap", "pilots": 1},
        mobility={"speed_mps": 0},
        events=[{"round": 1, "ap": 1, "state": "down"}],
        spectral_efficiency={"coherence_symbols": 10},
    )
    b, stranger = 10**1.5, 10
    sinr = 8 * b**2 / (b + stranger + 1 / 2) / (b + 1)
    assert [row["se_uplink"] for row in result["rounds"][1]["ues"]] == pytest.approx([0.9 * np.log2(1 + sinr), 0])


def test_a_carrier_offset_is_not_left_to_the_closed_form():
    """Pilots and data keep the share sinc(ε) of a flat channel, and the estimate turns by 2πε·80/64 a symbol."""
    epsilon = 0.15
    result = local(
        network=one_ap([1], -60),
        radio=ABSOLUTE | {"noise_dbm": -40, "antennas": 4, "symbols": 4, "carrier_offset_hz": [epsilon * 120e3]},
        spectral_efficiency={"coherence_symbols": 40, "draws": 20_000},
    )
    kept = np.sinc(epsilon) ** 2 * np.abs(np.mean(np.exp(2j * np.pi * epsilon * 80 / 64 * np.arange(4)))) ** 2
    b = 0.01
    sinr = 4 * b * np.sinc(epsilon) ** 2 * (kept * b / (kept * b + 1 / (64 * 4))) / (b + 1)
    assert result["summary"]["se_uplink_avg"] == pytest.approx(0.9 * np.log2(1 + sinr), rel=0.03)


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
def test_too_many_pairs_of_estimate_and_interferer_are_refused(method):
    """All UEs share one pilot, so there are 1025² pairs on 64 subcarriers, which is just over 2²⁶."""
    with pytest.raises(InputError, match=r"pairs of estimate and interferer.* 67,108,864"):
        local(
            network=one_ap([1] * 1025),
            radio=ABSOLUTE,
            scheduler={"scheme": "master-ap", "pilots": 1},
            spectral_efficiency={"method": method},
        )
