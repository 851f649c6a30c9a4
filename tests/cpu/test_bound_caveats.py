"""A run warns where its scenario makes untrue what the bounds assume."""

import pytest

import cfemu
from cfemu_cpu.caveats import warnings_of

BASE = {"rounds": 2, "network": {"aps": 3, "ues": 2}, "radio": {"powers": "absolute"}, "spectral_efficiency": {}}
CENTRAL = {"spectral_efficiency.processing": "p-mmse"}
FAST = {"mobility.speed_mps": 30}


def bound_warnings(changes):
    return [text for text in warnings_of([cfemu.Scenario.load(BASE, changes)]) if " bound" in text]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"radio.carrier_offset_hz": [0, 300]}, "turns each symbol"),
        ({"radio.timing_error_samples": 0.3}, "turns each subcarrier"),
        (FAST, "at 30 m/s they do"),
        (FAST | {"data": {}}, "at 30 m/s they do"),
        (FAST | {"data": {}, "radio.doppler_hz": "speed"}, "ages the channels of the data alone"),
        ({"mobility.speed_mps": 2}, "at 2 m/s they do"),
        ({"mobility.speed_mps": 1.5, "spectral_efficiency.coherence_symbols": 2000}, "at 1.5 m/s they do"),
        ({"mobility.trace": [[0, 0, 0, 0], [0, 1, 90, 90], [2, 0, 30, 40], [9, 0, 30, 41]]}, "at 25 m/s they do"),
        (CENTRAL | {"fronthaul.delay_ms": 2}, "precoders reach the APs at once"),
        (CENTRAL | {"fronthaul.per_ap": [{"ap": 1, "jitter_ms": 1}]}, "precoders reach the APs at once"),
        ({"fronthaul.delay_ms": 0.6, "data": {}}, "delivers all data in time"),
        ({"fronthaul.loss": 0.1}, "delivers all data"),
        ({"fronthaul.rate_mbps": 10}, "delivers all data"),
    ],
    ids=str,
)
def test_each_assumption_that_is_untrue_is_named_once(changes, words):
    (warning,) = bound_warnings(changes)
    assert words in warning


@pytest.mark.parametrize(
    "changes",
    [
        CENTRAL,
        {"mobility.speed_mps": 1.8},
        FAST | {"spectral_efficiency.coherence_symbols": 10},
        {"mobility.trace": [[0, 0, 0, 0], [0, 1, 90, 90], [60, 0, 30, 40]]},
        {"fronthaul.delay_ms": 2},
        {"mobility.trace": [[0, 0, 0, 0], [100, 0, 1, 1], [101, 0, 30, 1]]},
        {"fronthaul.delay_ms": 0.4, "data": {}},
        FAST | {"spectral_efficiency": None, "radio.carrier_offset_hz": 300, "fronthaul.loss": 0.1},
    ],
    ids=str,
)
def test_nothing_is_said_while_they_hold(changes):
    assert bound_warnings(changes) == []
