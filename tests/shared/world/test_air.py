"""Which draws of the air are shared and which are independent, read from the samples that the APs receive."""

import numpy as np
import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.instruments.record import Capture

STANDING = {"speed_mps": 0}


def received(radio, taps=None, **sections):
    """Two UEs send the same pilot to two APs, each in a slot of its own. Shape (rounds, APs, UEs, values)."""
    scenario = cfemu.Scenario(
        rounds=2,
        network={"rx_power_dbm": np.full((2, 2), -50), "taps": taps and np.full((2, 2), taps)},
        radio={"cyclic_prefix": 64, "snr_db": None} | radio,
        scheduler={"scheme": "master-ap", "pilots": 2},
        **sections,
    )
    samples = [record.arrays["iq.samples"] for record in records(scenario, Capture(iq=True))]
    return np.array(samples, dtype=complex).reshape(2, 2, 2, -1)


def likeness(signals):
    """|⟨a, b⟩|/(‖a‖·‖b‖) of each pair: 1 if they differ only by a factor, and near 0 if they are independent."""
    rows = np.reshape(signals, (-1, np.shape(signals)[-1]))
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return np.abs(rows @ rows.conj().T)[np.triu_indices(len(rows), 1)]


@pytest.mark.parametrize("mobility", [None, STANDING])
@pytest.mark.parametrize(("profile", "taps"), [("uniform", 8), ("exponential", None), ("tdl-b", None)])
def test_fading_is_independent_between_aps_ues_rounds_and_seeds(profile, taps, mobility):
    radio = {"profile": profile, "delay_spread_ns": 800, "antennas": 64}
    signals = [received(radio, taps, seed=seed, mobility=mobility) for seed in (1, 2)]
    # 64 antennas with at least 5 strong taps each: a pair passes 0.2 with a probability of exp(−320·0.2²).
    assert likeness(signals).max() < 0.2


@pytest.mark.parametrize("mobility", [None, STANDING])
def test_noise_is_independent_between_aps_slots_rounds_and_seeds(mobility):
    signals = [received({"snr_db": -60, "antennas": 16}, seed=seed, mobility=mobility) for seed in (1, 2)]
    assert np.mean(np.abs(signals) ** 2) == pytest.approx(1e6, rel=0.02)
    # 2,048 samples each: a pair passes 0.08 with a probability of exp(−2048·0.08²).
    assert likeness(signals).max() < 0.08


# Over a single tap, fading is only a factor, and the shape of the signal is that of the UE's error.
ERRORS = [{"timing_error_samples": 20}, {"carrier_offset_hz": 1e6}]


@pytest.mark.parametrize("error", ERRORS, ids=str)
def test_under_mobility_a_ue_keeps_its_error_in_every_round_and_at_every_ap(error):
    signals = received(error, taps=1, mobility=STANDING)
    for ue in (0, 1):
        assert likeness(signals[:, :, ue]) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("error", ERRORS, ids=str)
def test_each_drop_and_seed_gives_each_ue_a_new_error(error):
    assert likeness([received(error, taps=1, seed=seed)[:, 0] for seed in (1, 2)]).max() < 0.999
