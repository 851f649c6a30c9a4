"""The chain from transmitter to scorer, against closed forms and a plain implementation."""

import numpy as np
import pytest
from scipy import stats

import cfemu
from cfemu_shared import limits, streams
from cfemu_shared.arrays import pair_key
from cfemu_shared.phy.pilots import transmit
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Channels
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.scenario import Radio
from cfemu_shared.world.air import Air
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


@pytest.mark.parametrize("constraint", ["per-subcarrier", "total"])
@pytest.mark.parametrize(("size", "prefix"), [(50, 16), (49, 16), (48, 16), (23, 5)])
def test_the_theory_of_a_comb_is_the_noise_that_least_squares_lets_through(size, prefix, constraint):
    radio = {"subcarriers": size, "cyclic_prefix": prefix, "power_constraint": constraint}
    result = local(network=one_ap([1, 4, 20]), radio=radio, scheduler={"scheme": "ci"})
    combs = size // prefix
    width = size // combs
    dft = np.exp(-2j * np.pi * np.outer(combs * np.arange(width), np.arange(width)) / size)
    per_tap = np.diag(np.linalg.inv(dft.conj().T @ dft)).real * (width / size if constraint == "total" else 1)
    assert column(result, "mse_theory") == pytest.approx([0.01 * per_tap[:taps].sum() for taps in (1, 4, 20)])


@pytest.mark.parametrize("scheme", ["aps", "ci", "master-ap"])
def test_without_noise_a_long_pilot_gives_exact_estimates_too(scheme):
    radio = {"subcarriers": 1024, "cyclic_prefix": 128, "snr_db": None}
    mse = column(local(network=one_ap([1, 100, 128]), radio=radio, scheduler={"scheme": scheme}), "mse")
    assert mse == pytest.approx([0, 0, 0], abs=1e-12)


@pytest.mark.parametrize("pilot", ["shift", "comb", "pool"])
@pytest.mark.parametrize(("size", "prefix"), [(16, 4), (33, 7), (1024, 256)])
def test_pilots_are_zadoff_chu_sequences_shifted_or_on_a_comb(pilot, size, prefix):
    waveform = Waveform(pilot=pilot, subcarriers=size, cyclic_prefix=prefix, symbols=2, boost=False)
    nu, offsets = np.arange(size), [3, 0, 3, 1] if pilot == "comb" else [6, 0, 6, 13]
    base = np.exp(-1j * np.pi * nu * (nu + size % 2) / size)
    for offset, samples in zip(offsets, transmit(np.array(offsets), waveform), strict=True):
        if pilot == "comb":
            body = np.fft.ifft(base * np.isin(nu, offset + 4 * np.arange(size // 4)), norm="ortho")
        else:
            body = np.roll(np.fft.ifft(base, norm="ortho"), offset if pilot == "shift" else offset % 4 * prefix)
        assert np.abs(samples - np.tile(np.append(body[-prefix:], body), 2)).max() < 1e-6


def test_the_window_of_a_shifted_pilot_may_be_longer_than_the_prefix():
    assert column(local(network=one_ap([40, 17])), "mse_theory") == pytest.approx([0.01 * 40 / 64, 0.01 * 17 / 64])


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


@pytest.mark.parametrize(
    ("antennas", "longest", "late"),
    [(1, 1, 0), (1, 2, 0), (1, 10, 0), (1, 26, 0), (2, 9, [2, -1, 0]), (64, 20, [0, -3, 1])],
)
def test_each_ap_hears_every_ue_of_its_slot_with_its_delay_and_carrier_offset(antennas, longest, late):
    epsilon = np.array([0.1, -0.3, 0])
    errors = {"timing_error_samples": late, "carrier_offset_hz": (epsilon * 120e3).tolist()}
    plain = {"subcarriers": 16, "cyclic_prefix": 4, "symbols": 2, "snr_db": None, "antennas": antennas}
    air, prompt = (Air(Radio(**plain, **extra), 1, 0, 0, longest) for extra in (errors, {}))
    # UEs 0 and 1 send in slot 0, where APs 0 and 1 listen, and UE 2 in the slot of AP 2. AP 1 has no path to UE 0.
    ap, ue = np.array([0, 0, 0, 1, 2, 2]), np.array([0, 1, 2, 1, 0, 2])
    channels = Channels(ap=ap, ue=ue, taps=np.full(6, longest), gain=np.ones(6))
    slot, n = np.array([0, 0, 1]), np.arange(40)
    sent = streams.complex_gaussian(1, "test", 0, np.arange(3)[:, None], n)
    turned = sent * np.exp(2j * np.pi * epsilon[:, None] * (n - 4 - 7.5) / 16)
    fading, delay = prompt.impulse_responses(channels), np.broadcast_to(late, 3)

    expected = np.zeros((3, antennas, 40), dtype=complex)
    for link in np.flatnonzero(slot[ap] == slot[ue]):
        for antenna in range(antennas):
            arriving = np.pad(np.convolve(turned[ue[link]], fading[link, antenna]), 5)
            expected[ap[link], antenna] += arriving[5 - delay[ue[link]] + n]
    taps = air.impulse_responses(channels)
    received = air.receive(pair_key(np.arange(3), slot), Pilots(slot, np.arange(3), sent), channels, taps)
    assert np.abs(received - expected).max() < 1e-12

    lag = np.arange(longest) + delay[ue, None]
    truth = fading @ np.exp(-2j * np.pi * lag[:, :, None] * np.arange(16) / 16)
    assert np.abs(air.frequency_responses(taps) - truth).max() < 1e-12


def test_an_ap_may_hear_as_many_samples_as_the_limit_but_no_more(monkeypatch):
    sections = {"network": {"rx_power_dbm": [[-50, -50], [None, -50], [None, -50]]}, "radio": {"antennas": 2}}
    monkeypatch.setattr(limits, "SAMPLES_AT_ONE_AP", 3 * 2 * 80)
    assert local(**sections)["status"] == "complete"
    monkeypatch.setattr(limits, "SAMPLES_AT_ONE_AP", 3 * 2 * 80 - 1)
    with pytest.raises(cfemu.InputError, match="AP 1 would hear 480 samples"):
        local(**sections)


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


def test_keyed_draws_are_independent_and_gaussian():
    draws = streams.complex_gaussian(1, "test", 0, np.arange(300)[:, None], np.arange(300))
    for part in (draws.real, draws.imag):
        assert stats.kstest(part.ravel() * np.sqrt(2), "norm").pvalue > 0.01
    later = streams.complex_gaussian(1, "test", 1, np.arange(300)[:, None], np.arange(300))
    for other in (np.roll(draws, 1, 0), np.roll(draws, 1, 1), np.triu(draws.T, 1), draws.conj(), later):
        assert abs(np.mean(draws * other.conj())) < 3 / 300
