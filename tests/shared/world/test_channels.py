"""Channel lengths and delay profiles, against their formulas written out plainly."""

import math

import numpy as np
import pytest

from cfemu_shared.protocol.links import Channels
from cfemu_shared.scenario import Radio
from cfemu_shared.world.air import Air
from cfemu_shared.world.channels import Draw, channel_model
from cfemu_shared.world.channels.pulse import pulse
from cfemu_shared.world.channels.tdl import TDL_PATHS
from cfemu_shared.world.channels.uniform import tap_count_weights, tap_counts
from tests.support import column, local


def lanczos(delay, taps):
    values = np.array([np.sinc(g - delay) * np.sinc((g - delay) / 3) if abs(g - delay) < 3 else 0 for g in taps])
    return values / math.hypot(*values)


@pytest.mark.parametrize(("prefix", "spread"), [(16, None), (16, 2), (7, 0.8), (2, None), (1, None), (1500, 300)])
def test_channel_lengths_follow_a_bell_around_half_the_prefix(prefix, spread):
    radio = Radio(subcarriers=2048, cyclic_prefix=prefix, tap_spread=spread)
    bell = [math.exp(-((g - prefix / 2) ** 2) / (2 * (spread or prefix) ** 2)) for g in range(1, prefix)] or [1]
    law = np.array(bell) / sum(bell)
    assert tap_count_weights(radio) == pytest.approx(law)
    # Of evenly spaced draws each length gets its share, to within one draw.
    lengths = tap_counts((np.arange(100_000) + 0.5) / 100_000, radio)
    assert np.bincount(lengths, minlength=len(law) + 1) == pytest.approx([0, *law * 100_000], abs=1)


def test_a_channel_has_its_mean_power_however_long_it_is():
    network = {"rx_power_dbm": np.full((3, 50), -50), "taps": np.tile([[1], [2], [30]], 50)}
    # With no grant there is no pilot, so the estimate is 0 and the error is the power of the channel over its mean.
    mse = column(local(network=network, radio={"snr_db": None, "antennas": 64}, control={"loss": 1}), "mse")
    assert mse.reshape(50, 3).mean(axis=0) == pytest.approx(1, rel=0.05)


def test_a_path_between_samples_is_a_lanczos_pulse_of_six_taps():
    taps = np.arange(-5, 7)
    whole, between = pulse(np.array([2, 0.3]), taps)
    assert whole == pytest.approx(1.0 * (taps == 2))
    assert between == pytest.approx(lanczos(0.3, taps))


@pytest.mark.parametrize("late", [0.9, -0.9, 2.5])
def test_a_timing_error_between_samples_spreads_every_tap_by_the_whole_pulse(late):
    channels = Channels(ap=np.array([0]), ue=np.array([0]), taps=np.array([5]), gain=np.array([1.0]))
    airs = [Air(Radio(timing_error_samples=[error]), 1, 0, 0, 5) for error in (0, late)]
    prompt, delayed = (air.frequency_responses(air.impulse_responses(channels))[0, 0] for air in airs)
    taps = np.arange(-8, 9)
    assert delayed / prompt == pytest.approx(lanczos(late, taps) @ np.exp(-2j * np.pi * np.outer(taps, range(64)) / 64))


@pytest.mark.parametrize("profile", TDL_PATHS)
def test_tdl_paths_arrive_from_tap_2_on_with_their_powers(profile):
    taps = channel_model(Radio(profile=profile, delay_spread_ns=200)).path_taps
    delay, power_db = np.array(TDL_PATHS[profile]).T
    shares = 10 ** (power_db / 10) / np.sum(10 ** (power_db / 10))
    pulses = np.array([lanczos(2 + late * 200e-9 * 64 * 120e3, range(64)) for late in delay])
    assert np.pad(taps, [(0, 0), (0, 64 - taps.shape[1])]) == pytest.approx(np.sqrt(shares)[:, None] * pulses)


@pytest.mark.parametrize(("spread_ns", "left_out"), [(5, 1e-6), (150, 1e-6), (800, 1e-4)])
def test_an_exponential_profile_is_a_geometric_series_within_one_symbol(spread_ns, left_out):
    radio = Radio(profile="exponential", delay_spread_ns=spread_ns)
    decay = math.exp(-1 / (spread_ns * 1e-9 * 64 * 120e3))
    power = np.sum(channel_model(radio).path_taps ** 2, axis=0)
    assert power == pytest.approx((1 - decay) * decay ** np.arange(len(power)), rel=left_out)
    assert len(power) <= 64
    assert channel_model(radio).window == math.ceil(math.log(0.001) / math.log(decay))


@pytest.mark.parametrize("profile", ["uniform", "exponential", "tdl-a"])
def test_a_channel_arrives_with_its_received_power(profile):
    network = {"rx_power_dbm": np.tile([-30, -50], (1, 20))}
    radio = {"profile": profile, "delay_spread_ns": 300, "powers": "absolute", "noise_dbm": -150, "antennas": 64}
    mse = column(local(network=network, radio=radio, control={"loss": 1}), "mse")
    assert mse.reshape(20, 2).mean(axis=0) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("profile", ["uniform", "exponential", *TDL_PATHS])
def test_every_model_draws_what_its_statistics_say(profile):
    model = channel_model(Radio(profile=profile, delay_spread_ns=200, antennas=2))
    count, nu = 20_000, np.arange(64)
    links = Channels(ap=np.arange(count), ue=np.zeros(count, int), taps=np.full(count, 6), gain=np.full(count, 4.0))
    drawn = model.impulse_responses(links, None, Draw(1, 0))
    assert drawn.shape == (count, 2, model.drawn_taps)
    assert np.array_equal(model.impulse_responses(links[5:7], None, Draw(1, 0)), drawn[5:7])
    assert (
        abs(np.vdot(drawn, model.impulse_responses(links, None, Draw(1, 0, term=1))))
        < 0.02 * np.vdot(drawn, drawn).real
    )

    taps = drawn.reshape(2 * count, -1) / 2
    covariance = taps.conj().T @ taps / len(taps)
    edges = np.arange(-1, 70)
    below = [np.trace(covariance[: max(edge, 0), : max(edge, 0)]).real for edge in edges]
    assert model.gaussian_taps.power_below(links.taps[: len(edges)], edges) == pytest.approx(below, abs=0.015)
    assert model.gaussian_taps.power_spectrum(nu) == pytest.approx(
        np.mean(np.abs(np.fft.fft(taps, 64)) ** 2, axis=0), rel=0.03
    )
    assert model.gaussian_taps.are_independent == (np.abs(np.triu(covariance, 1)).max() < 0.005)
