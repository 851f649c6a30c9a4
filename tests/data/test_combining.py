"""The splits against each other, and the measured SINR against that of the true channels and the combiners."""

import numpy as np
import pytest

import cfemu
from cfemu_cpu.instruments.symbols import sinr
from cfemu_cpu.node.detection import central
from tests.data.plain_combining import PlainCombining
from tests.data.support import SYMBOL_S, figures, first_round, given, scenario

GENERATOR = np.random.default_rng(3)
SNR_DB, TAPS = GENERATOR.uniform(-5, 25, (6, 5)), GENERATOR.integers(4, 16, (6, 5))
SNR_DB[1, 2] = np.nan
# The mask leaves each UE a part of the APs, and the others hear it all the same.
NETWORK = given(SNR_DB, TAPS) | {"scheduler.threshold_dbm": -80, "radio.antennas": 2, "data.symbols": 400}
POOL = {"scheduler.scheme": "master-ap", "scheduler.pilots": 4}


def played(changes):
    with cfemu.Emulator(scenario(NETWORK, changes), mode="inprocess") as network:
        step = network.step()
    return step, PlainCombining(step, SNR_DB, TAPS, antennas=2, is_pool="scheduler.pilots" in changes)


@pytest.mark.parametrize("scheme", [{}, POOL], ids=["aps", "pool"])
@pytest.mark.parametrize("processing", ["mmse", "p-mmse", "p-rzf"])
def test_at_the_cpu(scheme, processing):
    """25,600 symbols leave an SINR near 0 dB a standard error of 0.05 dB."""
    step, plain = played(scheme | {"data.processing": processing})
    assert step.ues["sinr_db"].to_numpy() == pytest.approx(10 * np.log10(plain.sinr(processing)), abs=0.2)


@pytest.mark.parametrize("scheme", [{}, POOL], ids=["aps", "pool"])
@pytest.mark.parametrize(
    ("processing", "lsfd"),
    [("mr", "none"), ("lp-mmse", "none"), ("mr", "opt"), ("l-mmse", "opt"), ("lp-mmse", "n-opt")],
)
def test_at_the_aps(scheme, processing, lsfd):
    """Both sides draw their own statistics for the weights, which adds to the error."""
    step, plain = played(scheme | {"data.split": "local", "data.processing": processing, "data.lsfd": lsfd})
    expected_db = 10 * np.log10(plain.sinr(processing, lsfd))
    assert step.ues["sinr_db"].to_numpy() == pytest.approx(expected_db, abs=0.2 if lsfd == "none" else 0.35)


def test_a_coarse_quantiser_does_its_harm_and_the_combiner_counts_it():
    step, plain = played({"data.quantiser": "uniform", "data.bits": 1, "data.processing": "mmse"})
    ignored_db, counted_db = (10 * np.log10(plain.quantised_sinr(1, 1.596, 0.3634, counts)) for counts in (0, 1))
    assert step.ues["sinr_db"].to_numpy() == pytest.approx(counted_db, abs=0.2)
    assert np.max(counted_db - ignored_db) > 0.5
    assert np.mean(10 * np.log10(plain.sinr("mmse")) - counted_db) > 1


@pytest.mark.parametrize(
    "changes",
    [
        {},
        POOL | {"scheduler.pilots": 6, "radio.antennas": 3, "radio.correlation": "local-scattering"},
        {"scheduler.scheme": "ci", "radio.power_constraint": "total", "radio.symbols": 2, "radio.cyclic_prefix": 12},
        {"scheduler.symbol_reuse": "colouring", "radio.pilot_energy": "per-ue", "radio.power_control": 0.5},
        {"radio.profile": "tdl-b", "radio.timing_error_samples": 1.5, "radio.carrier_offset_hz": 300},
        {"radio.doppler_hz": 900, "radio.tap_error_std": 2, "control.loss": 0.3, "fronthaul.loss": 0.2},
    ],
)
def test_without_a_quantiser_the_splits_of_the_cpu_agree(changes):
    taps, subcarriers, samples = (figures(first_round(changes, {"data.split": split})) for split in ("taps", 7.2, 8))
    assert subcarriers == pytest.approx(taps, rel=1e-4, abs=1e-5, nan_ok=True)
    assert samples == pytest.approx(taps, rel=1e-4, abs=1e-5, nan_ok=True)
    assert np.nanmax(taps[2]) > 0


@pytest.mark.parametrize("split", ["taps", 7.2, 8, "local"])
@pytest.mark.parametrize("quantiser", ["uniform", "bfp"])
def test_more_bits_lead_to_the_unquantised_result(split, quantiser):
    """With QPSK the best UEs stay at their cap, and clipping can even help the others a little."""
    data = {"data.split": split, "data.modulation": "64qam"}
    plain = first_round(data).metrics["throughput_mbps"]
    coarse, fine, finest = (
        first_round(data, {"data.quantiser": quantiser, "data.bits": bits}).metrics["throughput_mbps"]
        for bits in (2, 4, 14)
    )
    assert coarse < fine < finest == pytest.approx(plain, rel=1e-3)


def test_coarse_taps_do_harm_with_the_split_that_sends_them_and_no_other():
    for split in ("taps", 7.2, "local"):
        coarse, exact = (first_round({"data.split": split, "fronthaul.report_bits_per_tap": bits}) for bits in (2, 0))
        ratio = coarse.metrics["throughput_mbps"] / exact.metrics["throughput_mbps"]
        assert ratio < 0.9 if split == "taps" else ratio == 1


def test_the_sinr_is_that_of_the_correlation():
    sent, noise = np.random.default_rng(0).standard_normal((2, 4, 50, 2)) @ [1, 1j]
    soft = np.array([[3], [0.2j + 1], [-1], [0]]) * (sent + noise)
    r = (
        np.sum(sent.conj() * soft, axis=1).real[:2]
        / np.linalg.norm(sent[:2], axis=1)
        / np.linalg.norm(soft[:2], axis=1)
    )
    assert sinr(sent, soft) == pytest.approx([*r**2 / (1 - r**2), 0, 0])


def test_a_stream_that_the_quantiser_has_decided_right_has_the_highest_sinr():
    network = given(np.where(np.eye(20), 30, np.nan), 4) | {"radio.antennas": 4, "data.symbols": 1}
    ber, _, sinr_db, _ = figures(
        first_round(network, {"data.split": "local", "data.quantiser": "uniform", "data.bits": 1})
    )
    assert not ber.any()
    assert sinr_db == pytest.approx(150)


@pytest.mark.parametrize(
    ("changes", "block"),
    [
        ({}, 200),
        ({"data.coherence_symbols": 30}, 30),
        ({"spectral_efficiency.coherence_symbols": 50}, 50),
        ({"data.coherence_symbols": 4}, 6),
    ],
)
def test_throughput_and_the_metrics_follow_from_the_ues(changes, block):
    snr_db = np.where(np.eye(7, 6), [-5, 0, 5, 20, 25, 30], np.nan)
    record = first_round(given(snr_db, 4), changes, {"radio.antennas": 2})
    ber, evm, sinr_db, throughput_mbps = figures(record)
    sends = record.group("ues")["working_connectivity"] > 0
    shannon_mbps, mbps_of_a_bit = record.group("ues")["shannon_mbps"], (1 - 6 / block) * 64 / SYMBOL_S / 1e6
    assert 0 < sends.sum() < 7
    assert np.array_equal(np.isnan(ber), ~sends)
    assert shannon_mbps == pytest.approx(np.nan_to_num(mbps_of_a_bit * np.log2(1 + 10 ** (sinr_db / 10))), rel=0.02)
    assert throughput_mbps.max() == pytest.approx(2 * mbps_of_a_bit)
    expected = {"ber": np.nanmean(ber), "evm": np.nanmean(evm), "sinr_db": np.nanmedian(sinr_db)}
    assert {name: record.metrics[name] for name in expected} == pytest.approx(expected)
    assert record.metrics["throughput_mbps"] == pytest.approx(throughput_mbps.sum())
    assert record.metrics["shannon_mbps"] == pytest.approx(shannon_mbps.sum())


@pytest.mark.parametrize("processing", ["mmse", "p-rzf", "mr"])
def test_the_evm_is_at_the_least_squares_scale(processing, monkeypatch):
    seen = []
    monkeypatch.setattr("cfemu_cpu.instruments.symbols.sinr", lambda *pair: seen.append(pair) or sinr(*pair))
    split = "local" if processing == "mr" else "taps"
    _, evm, _, _ = figures(first_round(NETWORK, POOL, {"data.processing": processing, "data.split": split}))
    for found, sent, soft in zip(evm, *seen[0], strict=True):
        _, (least_error,), _, _ = np.linalg.lstsq(soft.view(float)[:, None], sent.view(float))
        assert found == pytest.approx(np.sqrt(least_error) / np.linalg.norm(sent))


def test_data_change_no_number_of_the_training():
    changes = POOL | {"scheduler.pilots": 9, "control.loss": 0.2}
    with_data, without = first_round(changes), first_round(changes, {"data": None})
    assert np.array_equal(with_data.arrays["links.mse"], without.arrays["links.mse"], equal_nan=True)


def test_a_ue_that_never_got_its_offset_is_silent_and_a_stale_offset_does_harm():
    walking = {"rounds": 8, "mobility.speed_mps": 30, "radio.antennas": 2, "data.modulation": "64qam"}
    results = [
        cfemu.run(scenario(walking, {"control.loss": loss}), mode="inprocess")["summary"] for loss in (0, 0.4, 1)
    ]
    assert results[1]["stale_links"] > 0
    assert results[1]["throughput_mbps"] < 0.7 * results[0]["throughput_mbps"]
    assert (results[2]["throughput_mbps"], results[2]["ber"]) == (0, None)


def test_a_large_cluster_is_combined_as_a_small_one_is(monkeypatch):
    one_cluster = {"network.ues": 10, "scheduler.scheme": "pool", "scheduler.association": "all", "scheduler.pilots": 4}
    changes = {"radio.antennas": 2, "data.symbols": 4, "data.processing": "mmse", "fronthaul.loss": 0.2}
    by_product = figures(first_round(one_cluster, changes))
    # Compiled code would keep the threshold.
    monkeypatch.setattr(central, "_add", central._add.py_func)
    monkeypatch.setattr(central, "_FEW_UES", 10)
    assert figures(first_round(one_cluster, changes)) == pytest.approx(by_product, rel=1e-9)
