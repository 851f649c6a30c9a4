"""The chain from transmitter to scorer, against closed forms and a plain implementation."""

import numpy as np
import pytest
from scipy import stats

from shared import streams
from shared.radio.air import Air
from shared.radio.pilots import transmit
from shared.scenario import Radio
from shared.wire.iq import Pilots
from shared.wire.links import Channels
from shared.wire.session import Waveform
from tests.support import column, local, mean_mse_per_link, one_ap

CASES = [("aps", "per-subcarrier"), ("aps", "total"), ("ci", "per-subcarrier"), ("ci", "total")]


@pytest.mark.parametrize(("scheme", "constraint"), CASES)
@pytest.mark.parametrize(("size", "prefix", "symbols"), [(64, 16, 1), (60, 16, 3), (51, 12, 2), (64, 64, 1)])
def test_without_noise_the_estimates_are_exact(scheme, constraint, size, prefix, symbols):
    radio = {"subcarriers": size, "cyclic_prefix": prefix, "symbols": symbols, "power_constraint": constraint}
    mse = column(local(radio=radio | {"snr_db": float("inf")}, scheduler={"scheme": scheme}), "mse")
    assert len(mse) >= 75
    assert mse.max() < 1e-12


@pytest.mark.parametrize(("scheme", "constraint"), CASES)
@pytest.mark.parametrize(("prefix", "snr_db", "symbols"), [(8, 0, 1), (16, 20, 1), (32, 30, 2)])
def test_with_noise_the_mse_meets_the_closed_form(run, scheme, constraint, prefix, snr_db, symbols):
    radio = {"cyclic_prefix": prefix, "snr_db": snr_db, "symbols": symbols, "power_constraint": constraint}
    result = run(rounds=8, radio=radio, scheduler={"scheme": scheme})
    pilots = prefix if (scheme, constraint) == ("ci", "per-subcarrier") else 64
    expected = column(result, "taps") * 10 ** (-snr_db / 10) / pilots
    assert column(result, "mse").mean() == pytest.approx(expected.mean(), rel=0.03)
    assert column(result, "mse_theory") == pytest.approx(expected)


def test_theory_holds_for_combs_that_do_not_fill_the_band():
    summary = local(rounds=20, radio={"subcarriers": 50}, scheduler={"scheme": "ci"})["summary"]
    assert summary["mse"] == pytest.approx(summary["mse_theory"], rel=0.03)


def test_the_air_is_a_plain_sum_of_linear_convolutions():
    waveform = Waveform(pilot="shift", subcarriers=16, cyclic_prefix=4, symbols=2, boost=False)
    air = Air(Radio(subcarriers=16, cyclic_prefix=4, symbols=2, snr_db=None), 1, 0, 0, longest_channel=9)
    ues, zeros = np.arange(3), np.zeros(3, dtype=int)
    channels = Channels(ap=zeros, ue=ues, taps=np.array([2, 9, 4]), gain=np.array([1.0, 4.0, 0.5]))
    pilots = Pilots(zeros, ues, transmit(np.array([0, 2, 11]), waveform))
    taps = air.impulse_responses(channels)
    expected = sum(np.convolve(pilots.samples[ue], taps[ue, 0])[:40] for ue in ues)
    assert np.count_nonzero(taps[:, 0], axis=1).tolist() == [2, 9, 4]
    assert air.receive(zeros[:1], pilots, channels, taps)[0, 0] == pytest.approx(expected, abs=1e-12)


def test_a_pilot_is_the_base_pilot_delayed_by_its_offset_behind_a_cyclic_prefix():
    waveform = Waveform(pilot="shift", subcarriers=64, cyclic_prefix=16, symbols=1, boost=False)
    base, shifted = transmit(np.array([0, 23]), waveform)
    assert np.abs(np.fft.fft(base[16:], norm="ortho")) == pytest.approx(1, abs=1e-6)
    assert shifted[16:] == pytest.approx(np.roll(base[16:], 23), abs=1e-6)
    assert np.array_equal(shifted[:16], shifted[-16:])


def test_a_channel_that_outlasts_the_prefix_shows_its_real_interference():
    def mse(taps):
        return mean_mse_per_link(60, network=one_ap([taps, 8]), radio={"snr_db": None, "antennas": 64})

    # Tap g > N_cp misses its first g − N_cp samples, and the error has that energy, spread over all N taps.
    base = np.fft.ifft(np.exp(-1j * np.pi * np.arange(64) ** 2 / 64), norm="ortho")
    missed = [np.roll(base, g) * (np.arange(64) < g - 16) for g in range(40)]
    spread = np.mean(np.abs(np.fft.ifft(np.fft.fft(missed) / np.fft.fft(base))) ** 2, axis=0)
    assert mse(17).max() < 1e-12
    assert mse(40) == pytest.approx([spread[:40].sum(), spread[40:48].sum()], rel=0.03)


def test_keyed_draws_are_independent_and_normal():
    draws = streams.complex_normal(1, "test", 0, np.arange(300)[:, None], np.arange(300))
    for part in (draws.real, draws.imag):
        assert stats.kstest(part.ravel() * np.sqrt(2), "norm").pvalue > 0.01
    later = streams.complex_normal(1, "test", 1, np.arange(300)[:, None], np.arange(300))
    for other in (np.roll(draws, 1, 0), np.roll(draws, 1, 1), np.triu(draws.T, 1), draws.conj(), later):
        assert abs(np.mean(draws * other.conj())) < 3 / 300
