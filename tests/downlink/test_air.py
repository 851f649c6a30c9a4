"""A UE's soft symbols are the FFT of a plain convolution of what all APs sent, plus noise of the power 1."""

import numpy as np
import pytest

from tests.data.support import NOISE_DBM, given
from tests.downlink.support import (
    MR,
    POOL,
    PREFIX,
    SIZE,
    SNR_DB,
    SPACING_HZ,
    TAPS,
    first_step,
    power,
    steps,
    subcarriers,
    symbols,
    transmitted,
)
from tests.paths.support import ABSOLUTE, random_paths

# So strong that an error of a per cent in the signal would show beside the noise.
LOUD_DB = SNR_DB + 30
LOUD = given(LOUD_DB, TAPS) | {"radio.antennas": 2, "data.symbols": 100}
PROFILED = LOUD | {"network.taps": None}
SPLITS = pytest.mark.parametrize("split", ["8", "local"])


def arriving(step, channels_of=None, early_taps=0):
    """Σ_l h_kl ∗ x_l, for APs as strong as the UEs. The last `early_taps` of N are those before the delay 0."""
    on_air, channels_of = transmitted(step), channels_of or step
    total = np.zeros((len(step.ues), on_air.shape[2]), complex)
    for ue, ap in np.ndindex(len(step.ues), len(step.aps)):
        for taps, samples in zip(channels_of.true_cir(ue, ap), on_air[ap], strict=True):
            in_order = np.roll(np.pad(taps, (0, SIZE - len(taps))), early_taps)
            total[ue] += np.convolve(in_order, samples)[early_taps : early_taps + len(samples)]
    return total


def assert_only_noise_is_left(step, expected):
    """3,200 values measure a UE's noise to 1.8 %."""
    soft = symbols(step)[1]
    assert power(soft) > 1000
    assert power(soft - subcarriers(expected), axis=(1, 2)) == pytest.approx(1, abs=0.07)


@SPLITS
@pytest.mark.parametrize(
    "network",
    [
        LOUD,
        LOUD | POOL | {"control.loss": 0.1, "fronthaul.jitter_ms": 0.6, "data.precoder_age_ms": 2},
        LOUD | {"data.quantiser": "uniform", "data.bits": 2},
        LOUD | {"network.taps": (TAPS * 3).tolist()},
        PROFILED | {"radio.profile": "tdl-a", "radio.delay_spread_ns": 100},
        PROFILED | POOL | {"radio.profile": "tdl-c", "radio.delay_spread_ns": 600},
        PROFILED | {"radio.profile": "exponential", "radio.delay_spread_ns": 300},
    ],
    ids=["aps", "late packets", "quantised", "past the prefix", "tdl-a", "tdl-c past the prefix", "exponential"],
)
def test_channels(network, split):
    step = first_step(network, {"data.split": split})
    assert_only_noise_is_left(step, arriving(step))


@SPLITS
def test_timing_errors(split):
    step = first_step(LOUD, {"data.split": split, "radio.timing_error_samples": [-2.5, -1, 0.3, 2, 6.5]})
    assert_only_noise_is_left(step, arriving(step, early_taps=6))


@SPLITS
def test_carrier_offsets(split):
    """Time counts from the middle of the first symbol after the training, as in the uplink."""
    offsets_hz, changes = np.array([-9000, -300, 0, 50, 4000]), {"data.split": split, "data.precoder_age_ms": 0.7}
    step = first_step(LOUD, changes, {"radio.carrier_offset_hz": offsets_hz.tolist()})
    signal = arriving(step, channels_of=first_step(LOUD, changes))
    times_s = 0.7e-3 + (np.arange(signal.shape[1]) - PREFIX - (SIZE - 1) / 2) / (SIZE * SPACING_HZ)
    assert_only_noise_is_left(step, signal * np.exp(-2j * np.pi * np.outer(offsets_hz, times_s)))


@SPLITS
def test_what_a_ue_takes_off_its_own_power_does_not_weaken_its_downlink(split):
    step = first_step(LOUD, {"data.split": split, "radio.power_control": 0.8, "radio.power_target_dbm": -60})
    backoff_db = 0.8 * (NOISE_DBM + np.nanmax(LOUD_DB, axis=1) + 60)
    assert backoff_db.min() > 5
    assert_only_noise_is_left(step, arriving(step) * 10 ** (backoff_db[:, None] / 20))


@SPLITS
def test_nor_do_pilots_that_share_their_energy(split):
    step = first_step(LOUD, {"data.split": split, "radio.pilot_energy": "per-ue"})
    pilots = step.ues["connectivity"].to_numpy()
    assert pilots.min() > 1
    assert_only_noise_is_left(step, arriving(step) * np.sqrt(pilots[:, None]))


@pytest.mark.parametrize(
    "changes", [{"data.ap_power_dbm": 33}, {"data.ap_power_dbm": None, "spectral_efficiency.ap_power_dbm": 33}]
)
def test_the_samples_are_in_milliwatts(changes):
    step = first_step(LOUD, MR, changes)
    assert_only_noise_is_left(step, arriving(step))
    assert np.abs(transmitted(step) - 10 ** (13 / 20) * transmitted(first_step(LOUD, MR))).max() < 1e-5


@SPLITS
def test_ray_traced_paths(split):
    network = {"network.paths": random_paths(5, 4, antennas=2, snr_db=(35, 50)), "scheduler.threshold_dbm": -200}
    step = first_step(network, {"radio.noise_dbm": ABSOLUTE["noise_dbm"], "data.split": split, "data.symbols": 100})
    assert_only_noise_is_left(step, arriving(step))
    assert step.metrics["downlink_sinr_db"] > (15 if split == "8" else 0)


def test_the_noise_is_white_and_new_for_each_ue_and_round():
    noise = np.array([symbols(step)[1] - subcarriers(arriving(step)) for step in steps(2, LOUD)])
    for axis in range(4):
        assert abs(np.mean(noise * np.roll(noise, 1, axis).conj())) < 0.02
    assert abs(np.mean(noise**2)) < 0.02


def test_each_ue_round_and_direction_has_bits_of_its_own():
    first, second = steps(2, LOUD, {"data.direction": "both"})
    rows = np.array(
        [
            step.sent_symbols(ue, direction).ravel()
            for step in (first, second)
            for direction in ("uplink", "downlink")
            for ue in range(5)
        ]
    )
    assert rows @ rows.conj().T / rows.shape[1] == pytest.approx(np.eye(20), abs=0.06)
