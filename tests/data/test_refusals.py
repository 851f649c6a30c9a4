"""Data that cannot be carried are refused by name, and before their arrays are made. Doubtful ones get a warning."""

import tracemalloc

import pytest

import cfemu
from cfemu_cpu.caveats import warnings_of
from tests.data.support import first_round, given, scenario

EVERYONE = {"scheduler.scheme": "pool", "scheduler.association": "all"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radio.powers": "unit"}, r'radio.powers: must be "absolute" for \[data\]'),
        ({"data.processing": "mr"}, 'data.processing: must be mmse, p-mmse or p-rzf, not mr: data.split = "taps"'),
        ({"data.processing": "mmse", "data.split": "local"}, "data.processing: must be mr, l-mmse or lp-mmse"),
        ({"data.split": 7}, "data.split"),
        ({"data.quantiser": "bfp", "data.bits": 17}, "data.bits: must be at most 16"),
        ({"data.constellation_ue": 7}, r"data.constellation_ue: must be below network.ues \(7\)"),
        ({"radio.doppler_hz": "fast"}, "radio.doppler_hz.*speed"),
        ({"radio.doppler_hz": -1}, "radio.doppler_hz"),
        ({"network.ues": 2000, "network.aps": 600}, "ues × aps must be at most 1,048,576"),
        ({"network.ues": 100, "network.aps": 75, "radio.antennas": 64}, "antennas² must be at most"),
        ({"network.ues": 100, "data.symbols": 4000}, "data.symbols: with"),
    ],
)
def test_in_the_scenario(changes, message):
    with pytest.raises(cfemu.InputError, match=message):
        scenario(changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"timing.round_ms": 5.1}, "timing.round_ms: must be at least 5.188, not 5.1: 18 symbols"),
        ({"radio.doppler_hz": 1e6}, "goes through 125 cycles in 12 symbols"),
        (
            {"network.ues": 300, "radio.subcarriers": 10, "radio.cyclic_prefix": 1}
            | {"data.symbols": 4096, "radio.doppler_hz": 1300},
            "the ageing of all UEs' data would take",
        ),
        (given([[125]], 3), "more than 120 dB over the noise"),
        (
            EVERYONE | {"network.ues": 100, "network.aps": 75, "data.split": "local", "data.symbols": 99},
            "combined streams",
        ),
        (EVERYONE | {"network.ues": 900, "network.aps": 40, "data.split": "local"}, "would take"),
        ({"network.ues": 300, "data.symbols": 600, "radio.timing_error_samples": 400}, "samples of all UEs"),
    ],
)
def test_in_a_round(changes, message):
    first_round({"data": None}, {key: value for key, value in changes.items() if key.startswith("scheduler")})
    tracemalloc.start()
    try:
        with pytest.raises(cfemu.InputError, match=message):
            first_round(changes)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 50e6


def test_missing_packets_may_leave_only_so_many_sets_of_aps(monkeypatch):
    monkeypatch.setattr("cfemu_shared.limits.DATA_COMBINERS", 7)
    first_round()
    with pytest.raises(cfemu.InputError, match="more than 7 sets of APs"):
        first_round({"fronthaul.jitter_ms": 0.7})


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({}, None),
        ({"radio.doppler_hz": 80}, "set data.symbols to 194,"),
        ({"radio.doppler_hz": 80, "data.symbols": 194}, None),
        ({"radio.doppler_hz": 80, "data.coherence_symbols": 18}, None),
        ({"radio.doppler_hz": 80, "data.coherence_symbols": 12}, "set data.symbols to 6,"),
        ({"radio.carrier_offset_hz": 100, "scheduler.scheme": "master-ap"}, "set data.symbols to 197,"),
        ({"radio.doppler_hz": "speed", "mobility": {}, "scheduler.symbol_reuse": "colouring"}, "200 less the training"),
    ],
)
def test_a_run_warns_where_its_symbols_do_not_stand_for_the_block(changes, remedy):
    warnings = warnings_of([scenario(changes)])
    assert [remedy in text for text in warnings] == ([True] if remedy else [])


def test_a_sweep_has_the_metrics_of_the_data_and_says_what_they_need():
    grid = {"data.split": ["taps", 7.2]}
    table = cfemu.sweep(scenario(), grid, drops=1, workers=1, metrics=["throughput_mbps"])
    assert list(table["throughput_mbps"]) == pytest.approx([first_round().metrics["throughput_mbps"]] * 2, rel=1e-5)
    with pytest.raises(cfemu.InputError, match=r"It needs a \[data\] section"):
        cfemu.sweep({}, {"scheduler.beta": [0]}, drops=1, workers=1, metrics=["ber"])
    with pytest.raises(cfemu.InputError, match="ber needs the radio"):
        cfemu.sweep(scenario(), grid, drops=1, workers=1, metrics=["ber"], radio=False)
