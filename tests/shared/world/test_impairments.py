"""Each option of the realistic radio against a closed form or an independent computation."""

import math

import numpy as np
import pytest

import cfemu
from cfemu_shared.protocol.links import Channels
from cfemu_shared.scenario import Radio
from cfemu_shared.world.air import Air
from cfemu_shared.world.channels import channel_model
from cfemu_shared.world.channels.tdl import TDL_PATHS
from cfemu_shared.world.drop import Site
from tests.support import assert_same_rounds, column, local, mean_mse_per_link, one_ap

# Antennas fade independently, so many of them give a precise mean in few rounds.
QUIET = {"snr_db": None, "antennas": 64}
QUIET_NEAR_FAR = {"powers": "absolute", "noise_dbm": -250, "antennas": 64}


def test_absolute_powers_meet_thermal_noise():
    radio = {"powers": "absolute", "subcarrier_spacing_hz": 15e3, "noise_figure_db": 9, "antennas": 64}
    noise_dbm = 10 * math.log10(1.380649e-23 * 290 * 64 * 15e3 * 1e3) + 9
    expected = [taps / 64 * 10 ** ((noise_dbm - power) / 10) for taps, power in ((4, -30), (12, -58))]
    mse = mean_mse_per_link(60, network=one_ap([4, 12], [-30, -58]), radio=radio)
    assert mse == pytest.approx(expected, rel=0.03)


def test_power_control_takes_its_share_of_the_excess_over_the_target():
    radio = {"powers": "absolute", "noise_dbm": -80, "power_control": 0.5, "power_target_dbm": -50, "antennas": 64}
    mse = mean_mse_per_link(60, network=one_ap([8, 8], [-30, -55]), radio=radio)
    assert mse == pytest.approx([8 / 64 * 10 ** ((-80 - power) / 10) for power in (-40, -55)], rel=0.03)


def test_a_late_ue_loses_its_last_taps_to_its_neighbour_unless_guard_taps_catch_them():
    sections = {
        "network": one_ap([8, 4, 4], [-30, -50, -50]),
        "radio": QUIET_NEAR_FAR | {"timing_error_samples": [2, 0, 0]},
    }
    bare, partly, guarded = (mean_mse_per_link(200, **sections, scheduler={"guard_taps": g}) for g in (0, 1, 2))
    assert bare == pytest.approx([2 / 8, 100 * 2 / 8, 0], rel=0.03, abs=1e-9)
    assert partly == pytest.approx([2 / 8, 100 * 1 / 8, 0], rel=0.03, abs=1e-9)
    assert guarded == pytest.approx([2 / 8, 0, 0], rel=0.03, abs=1e-9)


def test_an_early_ue_leaks_into_the_window_before_its_own():
    mse = mean_mse_per_link(200, network=one_ap([8, 8]), radio=QUIET | {"timing_error_samples": [0, -1]})
    # Its first tap, of power 1/8, arrives whole but for the one sample that the FFT window cuts off.
    assert mse[0] == pytest.approx(((63 / 64) ** 2 + 7 / 64**2) / 8, rel=0.03)


def test_a_delay_between_samples_turns_the_phase_linearly_over_the_middle_of_the_band():
    channels = Channels(ap=np.array([0]), ue=np.array([0]), taps=np.array([5]), gain=np.array([1.0]))
    airs = [Air(Radio(timing_error_samples=[late]), 1, 0, 0, 15) for late in (0, 0.3)]
    prompt, late = (air.frequency_responses(air.impulse_responses(channels))[0, 0] for air in airs)
    nu = np.arange(-16, 17)
    assert np.angle(late / prompt)[nu] == pytest.approx(-2 * np.pi * nu * 0.3 / 64, abs=0.02)


def test_a_carrier_offset_matches_the_ici_matrix():
    epsilon, n = 0.2, np.arange(64)
    base = np.exp(-1j * np.pi * n**2 / 64)
    # The sample that reaches the window at n over tap g left the UE at n − g.
    arrived = [np.roll(np.fft.ifft(base), g) * np.exp(2j * np.pi * epsilon * (n - g - 31.5) / 64) for g in range(6)]
    error = np.mean(np.abs(np.fft.ifft(np.fft.fft(arrived) / base) - np.eye(6, 64)) ** 2, axis=0)
    mse = mean_mse_per_link(200, network=one_ap([6, 10]), radio=QUIET | {"carrier_offset_hz": [epsilon * 120e3, 0]})
    assert mse == pytest.approx([error[:6].sum(), error[6:16].sum()], rel=0.03)


def test_random_timing_errors_are_uniform():
    ones = np.ones(2000, int)
    air = Air(Radio(timing_error_samples=20), 1, 0, 0, 1)
    taps = air.impulse_responses(Channels(ap=ones, ue=np.arange(2000), taps=ones, gain=ones))
    late = np.abs(taps[:, 0]).argmax(axis=1) - air.lead
    assert (late.min(), late.max()) == (-20, 20)
    assert late.var() == pytest.approx(20**2 / 3, rel=0.05)


def test_random_carrier_offsets_harm_as_a_fixed_one_of_the_same_rms():
    def mse(offset_hz):
        radio = {"snr_db": None, "carrier_offset_hz": offset_hz}
        return local(rounds=600, network=one_ap([8]), radio=radio | {"antennas": 8})["summary"]["mse"]

    assert mse(3000) == pytest.approx(mse([3000 / math.sqrt(3)]), rel=0.1)


def test_a_window_that_is_too_short_loses_taps_and_one_too_long_gathers_noise():
    network = one_ap([10, 8])
    short = mean_mse_per_link(100, network=network, radio=QUIET | {"tap_error_mean": -2})
    long = mean_mse_per_link(60, network=network, radio={"tap_error_mean": 3, "antennas": 64})
    assert short == pytest.approx([2 / 10, 2 / 8 + 2 / 10], rel=0.03)
    assert long == pytest.approx([13 * 0.01 / 64, 11 * 0.01 / 64], rel=0.03)


def test_the_error_in_the_known_taps_is_a_rounded_gaussian():
    drop = Site(cfemu.Scenario(network={"taps": np.full((100, 100), 30)}, radio={"tap_error_std": 2})).drop(0)
    error = drop.known_taps(*np.ogrid[:100, :100]) - 30
    assert error.mean() == pytest.approx(0, abs=0.06)
    assert error.var() == pytest.approx(2**2 + 1 / 12, rel=0.04)


@pytest.mark.parametrize("profile", TDL_PATHS)
def test_the_tdl_tables_have_unit_delay_spread(profile):
    delay, power_db = np.array(TDL_PATHS[profile]).T
    assert np.sqrt(np.cov(delay, aweights=10 ** (power_db / 10), ddof=0)) == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize("profile", [*TDL_PATHS, "exponential"])
def test_channels_have_the_delay_spread_that_was_asked_for(profile):
    radio = Radio(profile=profile, delay_spread_ns=300, subcarriers=1024, subcarrier_spacing_hz=30e3)
    channels = Channels(ap=np.arange(4000), ue=np.zeros(4000, int), taps=np.ones(4000, int), gain=np.ones(4000))
    power = np.mean(np.abs(Air(radio, 1, 0, 0, 1024).impulse_responses(channels)[:, 0]) ** 2, axis=0)
    delay_ns = np.arange(len(power)) / (1024 * 30e3) * 1e9
    assert power.sum() == pytest.approx(1, rel=0.03)
    assert np.sqrt(np.cov(delay_ns, aweights=power, ddof=0)) == pytest.approx(300, rel=0.03)


def test_g_follows_from_an_exponential_profile_and_the_rest_is_error():
    radio = QUIET | {"profile": "exponential", "delay_spread_ns": 150, "profile_energy": 0.95}
    decay = math.exp(-1 / (150e-9 * 64 * 120e3))
    taps = math.ceil(math.log(0.05) / math.log(decay))
    result = local(rounds=200, network={"rx_power_dbm": [[-50]]}, radio=radio)
    assert set(column(result, "taps")) == {taps}
    assert result["summary"]["mse"] == pytest.approx(decay**taps, rel=0.03)


def test_a_window_that_holds_a_whole_tdl_profile_is_exact_at_the_largest_size():
    radio = {"profile": "tdl-c", "subcarriers": 4096, "cyclic_prefix": 288, "subcarrier_spacing_hz": 30e3}
    result = local(network={"aps": 3, "ues": 60, "area_m": 20}, radio=radio | {"profile_energy": 1, "snr_db": None})
    assert column(result, "taps").min() >= 8.6523 * 100e-9 * 4096 * 30e3
    assert column(result, "taps").max() <= channel_model(Radio(**radio)).path_taps.shape[1]
    assert column(result, "mse").max() < 1e-12


def test_antennas_fade_and_are_disturbed_independently():
    network = {"rx_power_dbm": np.full((16, 200), -50), "taps": np.full((16, 200), 4)}
    one, four = (column(local(network=network, radio={"antennas": m}), "mse") for m in (1, 4))
    assert four.mean() == pytest.approx(4 * 0.01 / 64, rel=0.03)
    assert one.var() / four.var() == pytest.approx(4, rel=0.2)


def test_all_options_together_give_the_same_in_the_services(run_over_http):
    sections = {
        "rounds": 2,
        "network": {"aps": 12, "ues": 20},
        "radio": {
            "powers": "absolute",
            "power_control": 0.7,
            "profile": "tdl-b",
            "antennas": 2,
            "symbols": 2,
            "timing_error_samples": 1.5,
            "carrier_offset_hz": 500,
            "tap_error_std": 1,
        },
        "scheduler": {"guard_taps": 1, "symbol_reuse": "colouring"},
        "spectral_efficiency": {"draws": 32},
    }
    assert_same_rounds(run_over_http(**sections), local(**sections))
