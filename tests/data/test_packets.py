"""What the APs offer, what becomes of it, and what that does to the data."""

import json

import numpy as np
import pytest

import cfemu
from tests.data.support import SYMBOL_S, figures, first_round, given, scenario

ONE_LINK = given([[20]], 3)
SEED = 1
FATES = ("packets_on_time", "packets_late", "packets_lost")


def fates(record):
    return [record.metrics[name] for name in FATES]


def test_split_8_offers_the_rate_of_its_samples():
    radio = {"radio.subcarriers": 2048, "radio.cyclic_prefix": 144, "radio.subcarrier_spacing_hz": 15e3}
    data = {"radio.antennas": 4, "data.split": 8, "data.quantiser": "uniform", "data.bits": 12}
    headers_bps = 8 * (30 + 4) * 30.72e6 / 2192
    assert first_round(ONE_LINK, radio, data).metrics["data_offered_bps"] == pytest.approx(2.94912e9 + headers_bps)


def test_split_7_2_offers_the_rate_of_its_subcarriers():
    radio = {"radio.subcarriers": 1200, "radio.cyclic_prefix": 86, "radio.subcarrier_spacing_hz": 15e3}
    data = {"radio.antennas": 4, "data.split": 7.2, "data.quantiser": "uniform", "data.bits": 12}
    symbol_s, offered_bps = 1286 / 18e6, first_round(ONE_LINK, radio, data).metrics["data_offered_bps"]
    assert offered_bps == pytest.approx((2 * 12 * 1200 * 4 + 8 * 34) / symbol_s)
    assert offered_bps - 8 * 34 / symbol_s == pytest.approx(1.613e9, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "bytes_of_an_ap", "bytes_of_a_link"),
    [
        ({}, 30 + 2 * 64 * 8, 0),
        ({"data.split": 8}, 30 + 2 * 80 * 8, 0),
        ({"data.split": 7.2, "data.quantiser": "bfp"}, 2 * (30 + 6 * 28), 0),
        ({"data.split": "local"}, 30, 64 * 8),
        ({"data.split": "local", "data.quantiser": "uniform", "data.bits": 5}, 30, 4 + 80),
        ({"data.split": "local", "data.quantiser": "bfp", "data.bits": 4}, 0, 30 + 6 * 13),
    ],
)
def test_the_offered_rate_counts_all_aps_and_their_headers(changes, bytes_of_an_ap, bytes_of_a_link):
    metrics = first_round(changes, {"radio.antennas": 2}).metrics
    total_bytes = 6 * bytes_of_an_ap + metrics["links"] * bytes_of_a_link
    assert metrics["data_offered_bps"] == pytest.approx(8 * total_bytes / SYMBOL_S)


def test_a_report_carries_what_the_cpu_estimates_from():
    bare = first_round({"data": None})
    taps = bare.arrays["links.taps"].sum()
    for split, added_bits in (("local", 0), ("taps", 64 * taps), (7.2, 6 * 8 * (30 + 512)), (8, 6 * 8 * (30 + 640))):
        assert first_round({"data.split": split}).metrics["report_bits"] == bare.metrics["report_bits"] + added_bits


def test_a_report_has_no_taps_beside_the_pilots_that_they_come_from():
    plain = first_round({"data.split": 7.2}).metrics["report_bits"]
    rates = {"spectral_efficiency.processing": "p-mmse", "spectral_efficiency.draws": 16}
    for changes in (rates, {"fronthaul.report_bits_per_tap": 32}):
        assert first_round({"data.split": 7.2}, changes).metrics["report_bits"] == plain


@pytest.mark.parametrize("pilot_symbols", [1, 3])
def test_a_link_that_carries_the_data_carries_the_pilots_as_they_come(pilot_symbols):
    """Ten slots at 15 kHz are longer than the window."""
    long_training = {"scheduler.scheme": "master-ap", "scheduler.pilots": 40, "network.ues": 40, "data.split": 7.2}
    long_training |= {"radio.subcarrier_spacing_hz": 15e3, "radio.symbols": pilot_symbols}
    ideal = first_round(long_training)
    limited = first_round(long_training, {"fronthaul.rate_mbps": ideal.metrics["data_offered_bps"] / 6e6})
    assert fates(limited) == [72, 0, 0]
    assert np.array_equal(figures(limited), figures(ideal))


@pytest.mark.parametrize("pilot_symbols", [1, 3])
def test_a_packet_leaves_when_its_ap_has_heard_the_whole_symbol(tmp_path, undrawn, pilot_symbols):
    """Each AP hears one UE, so the training has two slots. It begins at the deadline, and the data follow it."""
    network = given([[20, np.nan], [np.nan, 20]], 3) | {"radio.symbols": pilot_symbols, "data.symbols": 4}
    clock = {"rounds": 2, "timing.round_ms": 10, "timing.deadline_ms": 3, "fronthaul.delay_ms": 0.2}
    cfemu.run(scenario(network, clock), mode="inprocess", out=tmp_path, trace=True)
    trace = map(json.loads, (tmp_path / "trace.jsonl").read_text().splitlines())
    packets = [line for line in trace if line["kind"] == "data"]
    assert len(packets) == 2 * 2 * 4
    for packet in packets:
        heard_ms = 10 * packet["round"] + 3 + (2 * pilot_symbols + packet["symbol"] + 1) * SYMBOL_S * 1e3
        assert (packet["time_ms"], packet["arrival_ms"]) == pytest.approx((heard_ms, heard_ms + 0.2), abs=1e-6)


def test_a_window_that_outlasts_the_round_still_takes_the_report():
    short_round = first_round({"fronthaul.delay_ms": 0.4, "timing.round_ms": 5.3})
    assert np.array_equal(figures(short_round), figures(first_round()))


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("changes", [{}, {"data.split": 7.2, "data.quantiser": "bfp"}, {"data.window_ms": 50}])
def test_half_the_rate_delivers_half_the_packets(changes, shared):
    ideal = first_round(changes)
    offered_mbps = ideal.metrics["data_offered_bps"] / 1e6 / (1 if shared else 6)
    full, half = (
        first_round(changes, {"fronthaul.rate_mbps": offered_mbps * share, "fronthaul.shared": shared})
        for share in (1, 0.5)
    )
    assert fates(full) == fates(ideal) == [72, 0, 0]
    assert np.array_equal(figures(full), figures(ideal))
    assert fates(half) == [36, 36, 0]
    assert half.metrics["throughput_mbps"] < 0.8 * ideal.metrics["throughput_mbps"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"data.processing": "mmse", "data.split": 8, "data.quantiser": "uniform", "data.bits": 4},
        {"data.processing": "p-rzf", "data.split": 7.2, "scheduler.scheme": "pool", "scheduler.association": "all"},
        {"data.split": "local"},
        {"data.split": "local", "data.processing": "l-mmse", "data.lsfd": "opt", "data.quantiser": "bfp"},
    ],
)
def test_losing_all_packets_of_an_ap_equals_its_absence(changes):
    late = first_round(changes, {"fronthaul.per_ap": [{"ap": 2, "delay_ms": 0.6}]})
    absent = first_round(changes, {"events": [{"round": 0, "ap": 2, "state": "down"}]})
    assert (fates(late), fates(absent)) == ([60, 12, 0], [60, 0, 0])
    assert figures(late) == pytest.approx(figures(absent), rel=1e-9)
    assert late.metrics["throughput_mbps"] < first_round(changes).metrics["throughput_mbps"]


def test_each_symbol_is_combined_with_the_aps_that_came_for_it(tmp_path, monkeypatch):
    """The points of one UE, symbol by symbol, against runs in which the missing APs are always late."""
    network = given([[12, 9], [6, 14]], 5) | {"data.constellation_ue": 0, "data.symbols": 24}

    def points(changes, **options):
        (entry,) = cfemu.run(scenario(network, changes), mode="inprocess", links=True, **options)["rounds"]
        return np.array([entry["constellation"]["i"], entry["constellation"]["q"]]).T.reshape(-1, 64, 2)

    lines = []
    monkeypatch.setattr("cfemu.output.write_outputs", lambda _out, _result, trace, *_: lines.extend(trace))
    # The reports leave a symbol or two before the data, and the seed is one with which they are in time.
    mixed = points({"fronthaul.jitter_ms": 1, "seed": SEED}, out=tmp_path, trace=True)
    packets = [line for line in map(json.loads, "".join(lines).splitlines()) if line["kind"] == "data"]
    late = [{int(p["sender"][2:]) for p in packets if p["symbol"] == s and p["fate"] == "late"} for s in range(24)]
    heard = [symbol for symbol in range(24) if len(late[symbol]) < 2]
    assert len(set(map(frozenset, late))) == 4
    for symbol, found in zip(heard, mixed, strict=True):
        slow = [{"ap": ap, "delay_ms": 1} for ap in late[symbol]]
        assert found == pytest.approx(points({"fronthaul.per_ap": slow, "seed": SEED})[symbol], abs=2e-4)


def test_packets_are_of_no_use_before_their_aps_report():
    slow_report = ONE_LINK | {
        "fronthaul.loss": 0.5,
        "fronthaul.retries": 8,
        "fronthaul.timeout_ms": 0.555,
        "rounds": 30,
    }
    for split, some_are_unused in (("taps", True), ("local", False)):
        rounds = cfemu.run(scenario(slow_report, {"data.split": split}), mode="inprocess")["rounds"]
        assert any(entry["metrics"]["packets_unused"] for entry in rounds) == some_are_unused
        for metrics in (entry["metrics"] for entry in rounds):
            assert (metrics["throughput_mbps"] > 1e-6) == (metrics["packets_on_time"] > metrics["packets_unused"])


def test_when_nothing_comes_in_time_half_of_the_bits_are_wrong():
    record = first_round({"fronthaul.delay_ms": 1})
    assert fates(record) == [0, 72, 0]
    assert record.metrics["ber"] == pytest.approx(0.5, abs=0.02)
    assert [record.metrics[name] for name in ("throughput_mbps", "evm", "sinr_db")] == [0, 1, -100]


def test_an_ap_that_is_cut_off_loses_its_packets():
    events = [{"round": 1, "ap": 4, "target": "fronthaul", "state": "down"}]
    result = cfemu.run(scenario({"rounds": 2, "mobility.speed_mps": 0, "events": events}), mode="inprocess")
    assert [[entry["metrics"][name] for name in FATES] for entry in result["rounds"]] == [[72, 0, 0], [60, 0, 12]]


def test_without_any_allocation_nothing_is_offered():
    metrics = first_round({"fronthaul.loss": 1}).metrics
    assert [metrics[name] for name in (*FATES, "data_offered_bps", "throughput_mbps", "ber")] == [0, 0, 0, 0, 0, None]
