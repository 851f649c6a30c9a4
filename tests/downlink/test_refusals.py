"""A downlink past its limits is refused by name, and before its arrays are made."""

import tracemalloc

import pytest

import cfemu
from tests.data.support import given
from tests.downlink.support import LOCAL, NETWORK, first_step, scenario

EVERYONE = {"scheduler.scheme": "pool", "scheduler.association": "all"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data.direction": "down"}, "data.direction.*downlink"),
        ({"data.downlink_share": 1}, "data.downlink_share"),
        ({"data.precoder_age_ms": -1}, "data.precoder_age_ms"),
        ({"data.precoder_draws": 1}, "data.precoder_draws"),
        ({"radio.ap_phase_error_deg": -1}, "radio.ap_phase_error_deg"),
        ({"data.symbols": 1200}, "data.symbols: with .* at most 8,388,608, not 8,400,000"),
        ({"events": [{"round": 1, "set": {"data.direction": "both"}}], "rounds": 2}, "data.direction"),
    ],
)
def test_in_the_scenario(changes, message):
    with pytest.raises(cfemu.InputError, match=message):
        scenario(changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (given([[60]], 3) | {"data.ap_power_dbm": 81}, "data.ap_power_dbm: .* more than 120 dB over the noise"),
        (NETWORK | {"radio.doppler_hz": 1000, "data.precoder_age_ms": 51}, "radio.doppler_hz: .* 51 cycles"),
        (EVERYONE | LOCAL | {"data.symbols": 70}, "the bits for the APs' precoders would take 16,800,000"),
        (EVERYONE | {"radio.subcarriers": 2304, "data.symbols": 1}, "the precoders would take 17,280,000"),
    ],
)
def test_in_a_round(changes, message):
    first_step(NETWORK)
    tracemalloc.start()
    try:
        with pytest.raises(cfemu.InputError, match=message):
            first_step(changes)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 50e6


def test_the_draws_count_towards_the_multiplications(monkeypatch):
    monkeypatch.setattr("cfemu_shared.limits.DATA_OPERATIONS", 1e6)
    first_step(NETWORK, {"data.precoder_draws": 16})
    with pytest.raises(cfemu.InputError, match="multiplications"):
        first_step(NETWORK, {"data.precoder_draws": 10_000})


def test_just_within_the_limits():
    assert first_step(given([[60]], 3), {"data.ap_power_dbm": 79}).metrics["downlink_throughput_mbps"] > 0
    assert first_step(NETWORK, {"radio.doppler_hz": 1000, "data.precoder_age_ms": 49}).metrics["downlink_ber"] > 0.3
