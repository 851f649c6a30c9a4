"""The channel of a link against the sum over its paths."""

import numpy as np
import pytest

import cfemu
from cfemu_shared.world.air import Air
from cfemu_shared.world.drop import Site
from cfemu_shared.world.statistics import ChannelStatistics
from cfemu_shared.world.truth import all_channels
from tests.paths.support import ABSOLUTE, EVERY_LINK, UNIT_SNR, gains_and_delays, link, pulses, random_paths
from tests.support import column, local

GAINS = UNIT_SNR * np.array([[3, 3j], [1 - 1j, 0.5], [-0.2, 0.7j]])


def responses(paths, rounds=1, ue=0, ap=0, **radio):
    """The true taps of one link, as an amplitude gain. Shape (rounds, antennas, 64)."""
    scenario = {"rounds": rounds, "network": {"paths": paths}, "radio": ABSOLUTE | radio, "scheduler": EVERY_LINK}
    with cfemu.Emulator(scenario, mode="inprocess") as network:
        cirs = [network.step().true_cir(ue, ap) for _ in range(rounds)]
    return UNIT_SNR * np.array([np.pad(cir, ((0, 0), (0, 64 - cir.shape[1]))) for cir in cirs])


def phases_of(taps, gains, shapes):
    """The factor of each path that explains `taps` (antennas, taps) best, and what that leaves unexplained."""
    waves = np.einsum("pm,pg->mgp", gains, shapes).reshape(-1, len(gains))
    factors = np.linalg.lstsq(waves, taps.ravel())[0]
    return factors, np.linalg.norm(waves @ factors - taps.ravel()) / np.linalg.norm(taps)


def test_on_whole_samples_the_response_is_the_sum_over_paths():
    delays, nu = np.array([2, 0, 7]), np.arange(64)
    (taps,) = responses([[link(GAINS, delays)]])
    turns = taps[0, delays] / GAINS[:, 0]
    expected = (turns[:, None] * GAINS).T @ np.exp(-2j * np.pi * np.outer(delays, nu) / 64)
    assert np.abs(turns) == pytest.approx(1)
    assert np.fft.fft(taps) == pytest.approx(expected, abs=1e-12 * UNIT_SNR)


def test_between_samples_it_is_the_sum_over_their_pulses():
    paths = random_paths(ues=4, aps=3, antennas=3)
    for ue, ap in [(0, 0), (1, 2), (2, 1), (3, 0), (3, 2)]:
        gains, delays = gains_and_delays(paths[ue][ap])
        (taps,) = responses(paths, ue=ue, ap=ap)
        factors, unexplained = phases_of(taps, gains, pulses(gains, delays, 64))
        assert np.abs(factors) == pytest.approx(1)
        assert unexplained < 1e-9


@pytest.mark.parametrize("late", [0.1, 0.5, 1.25, 4.5, 6.9])
def test_in_the_middle_of_the_band_a_pulse_is_a_delay(late):
    """The figures of docs/paths.md. Each antenna hears one of the two paths, so their ratio is the second's pulse."""
    (taps,) = responses([[link(UNIT_SNR * np.eye(2), [0, late])]])
    nu = np.arange(-16, 17)
    first, second = np.fft.fft(taps)[:, nu]
    against_a_delay = second / first * np.exp(2j * np.pi * nu * late / 64)
    gain_db, turn_rad = 20 * np.log10(np.abs(against_a_delay)), np.angle(against_a_delay / against_a_delay[16])
    assert 0 < gain_db.min() < gain_db.max() < 1.3
    assert np.abs(turn_rad).max() < np.radians(2)
    assert np.sum(np.abs(taps) ** 2, axis=1) == pytest.approx(UNIT_SNR**2)


def test_each_path_has_a_new_and_independent_phase_in_each_round():
    delays, paths = [0, 1, 2], [[link(GAINS, [0, 1, 2])] * 2] * 2
    turns = [responses(paths, 150, ue, ap)[:, :, delays] / GAINS.T for ue, ap in [(0, 0), (1, 0), (0, 1)]]
    turns = np.concatenate(turns, axis=2)
    assert turns[:, 0] == pytest.approx(turns[:, 1])
    series = np.hstack([turns[1:, 0], turns[:-1, 0], np.ones((149, 1))])
    assert np.abs(series.conj().T @ series / 149 - np.eye(19)).max() < 3.5 / np.sqrt(149)


def test_a_link_is_timed_to_its_first_path_whatever_its_distance_and_their_order():
    near, far = (responses([[link(GAINS, [1.5, 0, 3], first_s)]]) for first_s in (1e-8, 4e-5))
    assert near == pytest.approx(far, abs=1e-9 * UNIT_SNR)


@pytest.mark.parametrize(
    ("amplitudes", "delays", "energy", "taps"),
    [
        ([1], [0], 0.999, 1),
        ([1, 1], [0, 5], 0.999, 6),
        ([1, 1], [0, 5 + 1e-6], 1, 6),
        ([1, 0.01], [0, 5], 0.999, 1),
        ([1, 0.01], [0, 5], 1, 6),
        # A pulse reaches from two taps before the sample below its path to two after the one above.
        ([1, 1], [0, 5.5], 1, 9),
        ([1, 1], [0, 0.5], 1, 6),
        ([1, 0.2], [0, 0.5], 1, 5),
        # A reflection from the ground comes just after the first path, and costs no tap before it.
        ([1, 0.5], [0, 0.01], 0.999, 1),
    ],
)
def test_g_holds_the_profile_energy(amplitudes, delays, energy, taps):
    paths = [[link(1e-3 * np.array(amplitudes), delays)]]
    result = local(network={"paths": paths}, radio={"profile_energy": energy})
    assert (column(result, "taps").tolist(), result["warnings"]) == ([taps], [])


@pytest.mark.parametrize(("prefix", "first_tap"), [(1, 0), (2, 0), (3, 1), (5, 2)])
def test_the_first_path_stays_in_the_first_half_of_the_prefix(prefix, first_tap):
    (taps,) = responses([[link(UNIT_SNR * np.eye(2), [0, 0.5])]], cyclic_prefix=prefix)
    assert np.flatnonzero(taps[0]).tolist() == [first_tap]
    assert np.sum(np.abs(taps) ** 2, axis=1) == pytest.approx(UNIT_SNR**2)


def test_an_event_changes_g_with_mobility_too():
    events = [{"round": 1, "set": {"radio.profile_energy": 0.9}}]
    result = local(
        rounds=2, network={"paths": [[link([1e-3, 2e-4], [0, 8])]]}, mobility={"speed_mps": 0}, events=events
    )
    assert column(result, "taps").tolist() == [9, 1]


@pytest.mark.parametrize(
    ("amplitudes", "delays", "radio", "warning"),
    [
        ([1e-3, 1e-3], [0, 15], {}, None),
        ([1e-3, 1e-3], [0, 16], {}, "more taps than radio.cyclic_prefix"),
        ([1e-3, 1e-3], [0, 64], {}, "more taps than radio.subcarriers"),
        ([1e-2, 3e-4], [0, 1], ABSOLUTE, "can be above the noise"),
        ([1e-2, 3e-4], [0, 1], ABSOLUTE | {"profile_energy": 1}, None),
        ([2e-4, 6e-6], [0, 1], ABSOLUTE, None),
        ([1e-2], [0], ABSOLUTE, None),
    ],
)
def test_a_run_says_what_the_lengths_of_its_links_cost(amplitudes, delays, radio, warning):
    warnings = local(network={"paths": [[link(amplitudes, delays)]]}, radio=radio)["warnings"]
    assert [warning in text for text in warnings] == ([True] if warning else [])


def test_powers_are_the_sum_over_paths_and_follow_the_transmit_power():
    paths = [[link(GAINS, [0, 1, 2]), []], [link([[1e-3, 0]], [0]), link([[0, 0]], [0])]]
    events = [{"round": 1, "set": {"radio.tx_power_dbm": 7}}]
    result = local(rounds=2, network={"paths": paths}, scheduler=EVERY_LINK, events=events)
    gains_db = 10 * np.log10([(18 + 2.25 + 0.53) / 2 * 1e-10, 0.5e-6])
    assert column(result, "rx_power_dbm") == pytest.approx(np.concatenate([20 + gains_db, 7 + gains_db]))
    assert (result["scenario"]["radio"]["antennas"], result["warnings"]) == (2, [])


def test_without_noise_the_error_is_the_power_beyond_g():
    paths = [[link([[1e-3], [1e-5]], [0, 5])]]
    cut, whole = (local(network={"paths": paths}, radio={"snr_db": None, "profile_energy": e}) for e in (0.999, 1))
    assert cut["summary"]["mse"] == pytest.approx(1e-4 / (1 + 1e-4))
    assert whole["summary"]["mse"] < 1e-12


@pytest.mark.parametrize("scheme", ["aps", "master-ap"])
def test_a_channel_of_more_than_n_taps_is_not_served(scheme):
    paths = [[link([1e-3, 1e-3], [0, 70]), link([1e-4], [0])]]
    assert column(local(network={"paths": paths}, scheduler={"scheme": scheme} | EVERY_LINK), "ap").tolist() == [1]


def test_the_statistics_are_those_of_the_draws():
    """By tap and by subcarrier, as the estimators and the rates take them."""
    paths, nu = [[link(GAINS, [0, 0.5, 2.3])]], np.array([0, 20, 32])
    drop = Site(cfemu.Scenario(network={"paths": paths}, radio=ABSOLUTE)).drop(0)
    channels = all_channels(drop, np.array([0]))
    statistics, air = ChannelStatistics(drop.model, channels, None), Air.of(drop, 0)
    taps = np.array([Air.of(drop, index).impulse_responses(channels)[0] for index in range(2000)])
    by_subcarrier = statistics.subcarrier_covariances(channels, nu)
    for draws, (stated,) in (
        (taps, statistics.tap_covariances(channels, channels.taps, air.taps)),
        (np.fft.fft(taps, 64)[..., nu], by_subcarrier),
    ):
        measured = np.einsum("dmg,dng->gmn", draws, draws.conj()) / len(draws)
        assert (np.linalg.norm(measured - stated, axis=(1, 2)) < 0.05 * np.linalg.norm(stated, axis=(1, 2))).all()
