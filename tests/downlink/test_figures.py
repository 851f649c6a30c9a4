"""The downlink's rates, error rates and loads against closed forms, alone and beside the uplink."""

import numpy as np
import pytest
from scipy.special import erfc

from tests.downlink.support import (
    CLEAN,
    CLEAN_DB,
    MR,
    NETWORK,
    POOL,
    PREFIX,
    SIZE,
    SYMBOL_S,
    copies,
    first_step,
    power,
    sinr_db,
    standard_error,
    steps,
    symbols,
)

HEADER_BITS = 8 * 30


def q_function(x):
    return erfc(x / np.sqrt(2)) / 2


def qpsk_ber(snr):
    return q_function(np.sqrt(snr))


def qam16_ber(snr):
    step = np.sqrt(snr / 5)
    return (3 * q_function(step) + 2 * q_function(3 * step) - q_function(5 * step)) / 4


def lone_links(count, snr_db):
    """With MR over two antennas, each has the SNR b·‖h‖⁴/2."""
    return copies(count, [[snr_db + CLEAN_DB]], 1) | CLEAN | MR | {"radio.antennas": 2}


def true_snr(step, snr_db):
    fading = np.array([power(step.true_cir(ue, ue)) for ue in range(len(step.ues))]) / 10 ** ((snr_db + CLEAN_DB) / 10)
    return 2 * 10 ** (snr_db / 10) * fading**2


@pytest.mark.parametrize(
    ("modulation", "bits", "snr_db", "ber"), [("qpsk", 2, 2, qpsk_ber), ("16qam", 4, 9, qam16_ber)]
)
def test_the_ber_and_the_rates_of_a_flat_link(modulation, bits, snr_db, ber):
    step = first_step(lone_links(20, snr_db), {"data.modulation": modulation, "data.symbols": 400})
    snr, count = true_snr(step, snr_db), 400 * SIZE * bits
    assert np.all(np.abs(step.ues["downlink_ber"] - ber(snr)) <= 4 * np.sqrt(ber(snr) / count) + 1 / count)
    assert step.metrics["downlink_ber"] == pytest.approx(ber(snr).mean(), rel=0.02)
    assert step.ues["downlink_evm"].to_numpy() == pytest.approx(1 / np.sqrt(1 + snr), rel=0.02)
    assert step.metrics["downlink_sinr_db"] == pytest.approx(np.median(10 * np.log10(snr)), abs=0.2)

    mbps_of_a_bit = (1 - 1 / 200) * SIZE / SYMBOL_S / 1e6
    assert step.ues["downlink_shannon_mbps"].to_numpy() / mbps_of_a_bit == pytest.approx(np.log2(1 + snr), abs=0.05)
    assert step.ues["downlink_throughput_mbps"].to_numpy() / mbps_of_a_bit == pytest.approx(
        qam_information(snr, bits), abs=0.05
    )


def qam_information(snr, bits):
    """The mutual information of square QAM in Gaussian noise, as twice that of one axis."""
    levels = np.arange(2 ** (bits // 2)) - (2 ** (bits // 2) - 1) / 2
    apart = np.sqrt(snr / np.mean(levels**2))[:, None, None, None] * (levels[:, None] - levels)[..., None]
    noise, weights = np.polynomial.hermite_e.hermegauss(60)
    doubt = np.log2(np.exp((noise**2 - (apart + noise) ** 2) / 2).sum(axis=2)) @ weights / weights.sum()
    return bits - 2 * doubt.mean(axis=1)


def test_the_ber_over_rayleigh_fading():
    """MR on one antenna squares the fades: the SNR is b·x², with x exponential."""
    network = copies(40, [[10 + CLEAN_DB]], PREFIX) | CLEAN | MR
    found = np.ravel([step.ues["downlink_ber"] for step in steps(8, network)])
    points, weights = np.polynomial.laguerre.laggauss(100)
    assert found.mean() == pytest.approx(qpsk_ber(10 * points**2) @ weights, abs=3 * standard_error(found))


def test_equalised_symbols_have_the_gain_one():
    step = first_step(NETWORK, {"data.modulation": "16qam"})
    for ue, sent in enumerate(symbols(step)[0]):
        equalised = step.soft_symbols(ue, equalised=True)
        assert np.vdot(sent, equalised).real == pytest.approx(np.vdot(sent, sent).real, rel=1e-5)
        assert 10 * np.log10(power(sent) / power(equalised - sent)) == pytest.approx(sinr_db(step)[ue], abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "payload_bits"),
    [
        ({"data.split": "7.2"}, 2 * 32 * 2 * SIZE),
        ({"data.split": "8"}, 2 * 32 * 2 * (SIZE + PREFIX)),
        ({"data.split": "taps", "data.quantiser": "uniform", "data.bits": 5}, 2 * 5 * 2 * SIZE + 32),
        ({"data.split": "8", "data.quantiser": "uniform", "data.bits": [2, 4, 4, 6]}, 2 * 4 * 2 * (SIZE + PREFIX) + 32),
        # Each antenna has a frame of three blocks, and so a header of its own.
        ({"data.split": "7.2", "data.quantiser": "bfp", "data.bits": 9}, 2 * 3 * (2 * 9 * 12 + 8) + HEADER_BITS),
        # The four APs have 11 links.
        ({"data.split": "local", "data.modulation": "64qam"}, 6 * 11 / 4 * SIZE),
        ({"data.split": "local", "data.quantiser": "bfp", "radio.antennas": 8}, 2 * 11 / 4 * SIZE),
    ],
)
def test_the_offered_rates(changes, payload_bits):
    step = first_step(NETWORK, changes, {"fronthaul.rate_mbps": 1000})
    offered_bps = 4 * (payload_bits + HEADER_BITS) / SYMBOL_S
    assert step.metrics["downlink_offered_bps"] == pytest.approx(offered_bps)
    assert step.metrics["downlink_mean_bps"] == pytest.approx((1 - 4 / 200) * offered_bps)
    down = step.fronthaul_links.query("direction == 'down'")
    assert down["offered_mbps"].sum() == pytest.approx((1 - 4 / 200) * offered_bps / 1e6, rel=1e-3)
    assert step.metrics["downlink_load_max"] == pytest.approx(down["offered_mbps"].max() / 1000)


@pytest.mark.parametrize(
    "changes",
    [
        {"data.split": "7.2", "data.quantiser": "bfp", "data.bits": 4},
        POOL | {"data.split": "taps", "radio.doppler_hz": 60, "power.uplink": "max-min", "power.downlink": "max-min"},
        {"data.split": "8", "control.loss": 0.2, "radio.timing_error_samples": 0.4, "radio.carrier_offset_hz": 20},
        {"data.split": "7.2", "data.processing": "mmse", "power.uplink": "fractional"},
        {"data.split": "taps", "fronthaul.per_ap": [{"ap": 1, "delay_ms": 0.6}], "data.precoder_age_ms": 2},
        {"data.split": "taps", "fronthaul.per_ap": [{"ap": 1, "delay_ms": 0.3}], "data.precoder_age_ms": 0.6},
        {"data.split": "local", "radio.doppler_hz": 60, "data.precoder_age_ms": 0.3, "radio.ap_phase_error_deg": 10},
        POOL | {"data.split": "local", "power.uplink": "max-min", "power.downlink": "max-min", "power.bits": 5},
    ],
)
def test_both_gives_each_direction_its_share_of_what_it_has_alone(changes):
    both = first_step(NETWORK, changes, {"data.direction": "both", "data.downlink_share": 0.75})
    for direction, prefix, share in (("uplink", "", 0.25), ("downlink", "downlink_", 0.75)):
        alone = first_step(NETWORK, changes, {"data.direction": direction})
        assert alone.metrics[f"{prefix}throughput_mbps"] > 0
        for name, factor in {"sinr_db": 1, "ber": 1, "throughput_mbps": share, "shannon_mbps": share}.items():
            expected = factor * alone.ues[prefix + name].to_numpy()
            assert both.ues[prefix + name].to_numpy() == pytest.approx(expected, rel=1e-4, nan_ok=True)
        offered, mean = (f"{prefix or 'data_'}{name}_bps" for name in ("offered", "mean"))
        assert both.metrics[offered] == alone.metrics[offered]
        # A block has whole symbols, about 200 of them.
        assert both.metrics[mean] / alone.metrics[mean] == pytest.approx(share, abs=0.5 / 196)


@pytest.mark.parametrize("split", ["7.2", "local"])
def test_no_link_no_rate(split):
    metrics = first_step(NETWORK, {"data.split": split, "scheduler.threshold_dbm": 0}).metrics
    assert (metrics["downlink_throughput_mbps"], metrics["downlink_offered_bps"]) == (0, 0)
    assert (metrics["downlink_ber"], metrics["downlink_sinr_db"]) == (None, None)


def test_training_that_fills_the_block_leaves_no_throughput():
    full, usual = first_step(NETWORK, {"data.coherence_symbols": 4}), first_step(NETWORK)
    assert full.metrics["downlink_throughput_mbps"] == full.metrics["downlink_shannon_mbps"] == 0
    assert np.array_equal(sinr_db(full), sinr_db(usual))


@pytest.mark.parametrize(
    "change",
    [
        {"data.ap_power_dbm": 0, "data.symbols": 5, "data.modulation": "16qam"},
        {"data.split": "local", "power.downlink": "max-min"},
        {"radio.doppler_hz": 200, "data.precoder_age_ms": 0.7, "radio.ap_phase_error_deg": 15},
        {"data.quantiser": "bfp", "data.bits": 3, "data.precoder_draws": 16, "data.processing": "p-rzf"},
    ],
)
def test_an_event_gives_the_round_of_a_run_that_began_so(change):
    before, after = steps(2, NETWORK, {"events": [{"round": 1, "set": change}]})
    assert np.array_equal(symbols(before)[1], symbols(first_step(NETWORK))[1])
    assert np.array_equal(symbols(after)[1], symbols(steps(2, NETWORK, change)[1])[1])
