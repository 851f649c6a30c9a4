"""No AP passes its mean power, the rows say what was given and what was sent, and signalled powers act."""

import numpy as np
import pytest

import cfemu
from cfemu_shared.chain.precoding import mean_powers
from tests.downlink.support import (
    LIMIT_MW,
    LOCAL,
    MR,
    NETWORK,
    SNR_DB,
    TAPS,
    ap_powers,
    copies,
    first_step,
    link_powers,
    power,
    scenario,
    standard_error,
    steps,
    subcarriers,
    symbols,
    transmitted,
)

CENTRAL = {"data.split": "7.2"}
SPLITS = pytest.mark.parametrize("split", [CENTRAL, LOCAL], ids=["central", "local"])
SMALL = copies(6, SNR_DB[:3, :2] + 10, TAPS[:3, :2]) | {"radio.antennas": 2, "data.symbols": 2}
WALKING = {"network.aps": 8, "network.ues": 10, "network.area_m": 70, "mobility.speed_mps": 40, "radio.antennas": 2}


def assert_sent_as_given(played):
    """Each AP of each round is a draw of the fading."""
    given = np.ravel([link_powers(step).sum(axis=0) for step in played])
    excess = np.ravel([ap_powers(step) for step in played]) - given
    assert 0.9 < given.max() <= 1 + 1e-6
    assert abs(excess.mean()) < 3 * standard_error(excess) < 0.15


@pytest.mark.parametrize("taps", [1, 2, 8])
def test_few_draws_of_a_heavy_tail_give_the_right_mean_power_only_with_the_own_band(taps):
    """A precoder inverts a channel at 40 dB. It has 8 draws of every fourth subcarrier, and then its own 16."""
    responses = np.fft.fft(np.random.default_rng(taps).standard_normal((9, 40_000, taps, 2)) @ [1, 1j], 16)
    gain = np.abs(responses) ** 2 / (2 * taps)
    inverse = gain / (gain + 1e-4) ** 2
    drawn, own = inverse[:8, :, ::4].mean(axis=(0, 2)), inverse[8].T
    assert np.mean(own / drawn) > 1.5
    assert np.mean(own / mean_powers(drawn, own, 1 / 9, combs=4)) == pytest.approx(1, abs=0.02)


def loud(samples, bits):
    return 10 * (np.sign(samples.real) + 1j * np.sign(samples.imag)), 2 * samples[0].size


@SPLITS
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"control.loss": 0.4},
        {"control.loss": 0.4, "data.estimator": "ls", "radio.pilot_energy": "per-ue"},
        {"fronthaul.loss": 0.2},
        {"radio.tap_error_std": 3},
        {"radio.timing_error_samples": 3},
        {"radio.carrier_offset_hz": 20_000},
        {"power.downlink": "max-min", "power.bits": 2},
    ],
    ids=lambda changes: " ".join(changes) or "plain",
)
def test_an_ap_sends_what_its_links_were_given(split, changes):
    assert_sent_as_given(steps(12, SMALL, split, changes))


@pytest.mark.parametrize(
    "changes",
    [
        MR,
        MR | {"control.loss": 0.4, "radio.tap_error_std": 3},
        MR | {"radio.timing_error_samples": 3},
        CENTRAL | {"data.quantiser": "uniform", "data.bits": 1, "power.downlink": "max-min"},
        {"data.split": "8", "data.quantiser": "bfp", "data.bits": 2, "data.bfp_rounding": "down", "control.loss": 0.3},
        CENTRAL | {"data.quantiser": loud, "control.loss": 0.3},
        {"fronthaul.report_bits_per_tap": 2, "control.loss": 0.4},
        CENTRAL | {"fronthaul.jitter_ms": 1, "data.window_ms": 1, "data.precoder_age_ms": 1.6},
    ],
    ids=["mr", "mr, wrong beliefs", "mr, timing", "uniform", "bfp", "own quantiser", "coarse taps", "missing reports"],
)
def test_also_with_mr_and_what_reaches_the_cpu(changes):
    assert_sent_as_given(steps(12, SMALL, changes))


@pytest.mark.parametrize("split", [CENTRAL, LOCAL, MR], ids=["central", "local", "mr"])
def test_also_with_lost_releases_and_allocations(split):
    lossy = {"control.loss": 0.3, "fronthaul.loss": 0.1, "data.symbols": 2}
    played = [step for seed in (1, 2, 3) for step in steps(25, WALKING, split, lossy, {"seed": seed})]
    for fault in ("unreleased_links", "stale_links", "outdated_links", "unallocated_links"):
        assert sum(step.metrics[fault] for step in played) > 0
    assert_sent_as_given(played)


@pytest.mark.parametrize("split", ["7.2", "8"])
@pytest.mark.parametrize("quantiser", ["uniform", "bfp"])
def test_also_with_pilots_of_one_bit_whose_distortion_is_no_noise(split, quantiser):
    near_and_far = copies(10, [[50], [25]], 4) | {"radio.antennas": 4, "data.symbols": 1, "power.downlink": "max-min"}
    assert_sent_as_given(steps(8, near_and_far, {"data.split": split, "data.quantiser": quantiser, "data.bits": 1}))


def test_a_coarse_quantiser_of_ones_own_can_cost_power_but_takes_no_ap_past_its_limit():
    near_and_far = copies(10, [[50], [25]], 4) | {"radio.antennas": 4, "data.symbols": 1, "power.downlink": "max-min"}
    played = steps(8, near_and_far, CENTRAL, {"data.quantiser": loud})
    assert 0.6 < np.mean([ap_powers(step) for step in played]) < 1


@SPLITS
def test_a_lone_antenna_that_inverts_its_fades(split):
    """Its precoder is nearly 1/h, whose mean power few draws underrate. No round can take more than all 17 shares."""
    lone = copies(40, [[60]], 1) | {"data.symbols": 1, "data.precoder_draws": 16}
    sent = np.ravel([ap_powers(step) for step in steps(20, lone, split)])
    assert 10 < sent.max() <= 17
    assert sent.mean() == pytest.approx(1, abs=3 * standard_error(sent))


@pytest.mark.parametrize(
    "quantiser",
    [
        {"data.quantiser": "uniform", "data.bits": 1},
        {"data.quantiser": "bfp", "data.bits": 2},
        {"data.quantiser": loud},
    ],
    ids=["uniform", "bfp", "own"],
)
def test_a_quantiser_adds_no_power(quantiser):
    """The split `taps` leaves the estimates as they are, so the samples before the quantiser are the same."""
    coarse, exact = first_step(NETWORK, quantiser), first_step(NETWORK)
    assert power(transmitted(coarse) - transmitted(exact)) > 0.05 * power(transmitted(exact))
    assert ap_powers(coarse) == pytest.approx(ap_powers(exact), rel=1e-5)


@pytest.mark.parametrize("split", ["7.2", "8", "local"])
def test_an_aps_row_is_the_power_of_its_samples_and_silence_counts_as_zero(split):
    changes = {"data.split": split, "data.precoder_age_ms": 5, "data.symbols": 40}
    whole, jittery = (first_step(NETWORK, changes, {"fronthaul.jitter_ms": each}) for each in (0, 0.8))
    values = subcarriers(transmitted(jittery))
    assert ap_powers(jittery) == pytest.approx(power(values, axis=(2, 3)).sum(axis=1), rel=1e-5)
    on_air = values.any(axis=(1, 3)).mean(axis=1)
    assert np.all((on_air > 0.3) & (on_air < 0.9))
    assert link_powers(jittery) == pytest.approx(link_powers(whole) * on_air)


def given_powers(changes, power_mw):
    with cfemu.Emulator(scenario(NETWORK, changes), mode="inprocess") as network:
        return network.step(downlink_power_mw=power_mw)


def streams(step):
    """The amplitude with which each AP's antennas send each UE's symbols, by least squares. Shape (N, K, L·M)."""
    values = subcarriers(transmitted(step))
    return np.linalg.pinv(symbols(step)[0].T) @ values.reshape(-1, *values.shape[2:]).T


def test_a_power_for_each_link_scales_that_link_alone():
    equal = first_step(NETWORK, LOCAL, {"power.downlink": "equal"})
    factors = np.random.default_rng(0).uniform(0, 1, SNR_DB.shape)
    step = given_powers(LOCAL | {"power.downlink": "max-min"}, LIMIT_MW * link_powers(equal) * factors)
    assert link_powers(step) == pytest.approx(link_powers(equal) * factors, rel=1e-5)
    assert np.abs(streams(step) - streams(equal) * np.sqrt(factors).repeat(2, axis=1)).max() < 1e-5


def test_a_power_for_each_ue_scales_its_whole_precoder():
    equal, power_mw = first_step(NETWORK, {"power.downlink": "equal"}), np.array([20, 0, 5, 30, 1])
    step = given_powers({"power.downlink": "max-min"}, power_mw)
    assert LIMIT_MW * link_powers(step).sum(axis=1) == pytest.approx(power_mw)
    factors = power_mw / LIMIT_MW / link_powers(equal).sum(axis=1)
    assert np.abs(streams(step) - streams(equal) * np.sqrt(factors)[:, None]).max() < 1e-5
    assert np.array_equal(step.ues["downlink_throughput_mbps"] > 0, power_mw > 0)


def test_rounded_powers_that_add_up_to_too_much_are_scaled_down_alike():
    """The levels are 0, −2, −4 and −6 dB. So 70 and 30 mW become 63 and 25, but 80 and 20 become 100 and 25."""
    two_ues = copies(1, [[10], [10]], 1) | LOCAL | {"power.downlink": "max-min", "power.bits": 2, "power.range_db": 6}
    exact = first_step(two_ues, {"power.downlink": "equal", "power.bits": None, "power.range_db": 60})
    for asked_mw, levels_db in (([70, 30], [-2, -6]), ([80, 20], [0, -6])):
        with cfemu.Emulator(scenario(two_ues), mode="inprocess") as network:
            step = network.step(downlink_power_mw=np.array(asked_mw)[:, None])
        shares = 10 ** (np.array(levels_db) / 10)
        shares /= max(shares.sum(), 1)
        assert link_powers(step).ravel() == pytest.approx(shares)
        assert np.abs(streams(step) - streams(exact) * np.sqrt(2 * shares)[:, None]).max() < 1e-5


def test_an_ap_that_misses_its_allocation_keeps_its_old_powers():
    """Its allocation misses the deadline of 5 ms, while a wide window lets its bits come in time."""
    still = copies(1, [[10], [10]], 1) | LOCAL | {"mobility.speed_mps": 0, "rounds": 2, "data.window_ms": 20}
    slow = {"events": [{"round": 1, "set": {"fronthaul.delay_ms": 10}}]}

    def second_round(changes, power_mw):
        with cfemu.Emulator(scenario(still, {"power.downlink": "max-min"}, changes), mode="inprocess") as network:
            network.step(downlink_power_mw=[[90], [10]])
            return network.step(downlink_power_mw=power_mw)

    stale, old, new = second_round(slow, [[5], [50]]), second_round({}, [[90], [10]]), second_round({}, [[5], [50]])
    assert link_powers(new).ravel() == pytest.approx([0.05, 0.5])
    assert link_powers(stale).ravel() == pytest.approx([0.9, 0.1])
    assert np.array_equal(transmitted(stale), transmitted(old))
