"""Every line of the trace, on cases worked out by hand."""

import json

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.instruments.trace import trace_text
from cfemu_cpu.rounds.phases import SIGNALLING


def trace(**sections):
    scenario = cfemu.Scenario(**sections)
    text = "".join(trace_text(records(scenario, Capture(trace=True), phases=SIGNALLING), scenario))
    return [json.loads(line) for line in text.splitlines()]


def fields(lines, *names):
    return [tuple(line[name] for name in names) for line in lines]


def test_each_message_is_answered_over_its_own_link_and_the_lines_are_in_order_of_time():
    # AP 0 serves both UEs, and AP 1 one. A header has 3 + 16 + 1 bits, a UE 1, a count 2, an offset and taps 6 each.
    lines = trace(
        network={"rx_power_dbm": [[-50, None], [-50, -50]], "taps": [[4, 4]] * 2},
        fronthaul={"delay_ms": 1, "per_ap": [{"ap": 1, "delay_ms": 2.5}]},
        control={"delay_ms": 0.25, "rate_mbps": 0.054, "per_ap": [{"ap": 1, "delay_ms": 0.75}]},
    )
    names = ("time_ms", "sender", "receiver", "kind", "bits", "arrival_ms", "offset")
    expected = [
        (0, "cpu", "ap0", "allocation", 22 + 2 * 13, 1),
        (0, "cpu", "ap1", "allocation", 22 + 13, 2.5),
        (1, "ap0", "cpu", "ack", 20, 2),
        (1, "ap0", "ue0", "grant", 27, 1.75, 0),
        (1.5, "ap0", "ue1", "grant", 27, 2.25, 4),
        (1.75, "ue0", "ap0", "ack", 21, 2),
        (2.25, "ue1", "ap0", "ack", 21, 2.5),
        (2.5, "ap1", "cpu", "ack", 20, 5),
        (2.5, "ap1", "ue1", "grant", 27, 3.75, 0),
        (3.75, "ue1", "ap1", "ack", 21, 4.5),
        (5, "ap0", "cpu", "report", 22 + 2 * 17, 6),
        (5, "ap1", "cpu", "report", 22 + 17, 7.5),
        (6, "cpu", "ap0", "ack", 20, 7),
        (7.5, "cpu", "ap1", "ack", 20, 10),
    ]
    common = {"round": 0, "fate": "delivered", "seq": 0, "try": 0}
    assert lines == [common | dict(zip(names, row, strict=False)) for row in expected]


def test_at_one_instant_a_cause_comes_before_its_effect():
    lines = trace(network={"rx_power_dbm": [[-50]]}, timing={"deadline_ms": 0})
    assert [line["kind"] for line in lines] == ["allocation", "ack", "grant", "ack", "report", "ack"]


def test_a_release_has_no_offset_and_is_answered_over_the_control_channel():
    lines = trace(
        rounds=2,
        network={"ap_positions": [[0, 0]], "taps": [[4]]},
        mobility={"trace": [[0, 0, 5, 0], [0.1, 0, 90, 0]]},
        control={"delay_ms": 2},
    )
    lines = [line for line in lines if line["round"] == 1 and "ue0" in (line["sender"], line["receiver"])]
    assert fields(lines, "kind", "sender", "seq", "bits", "time_ms", "arrival_ms") == [
        ("release", "ap0", 1, 19, 100, 102),
        ("ack", "ue0", 1, 19, 102, 104),
    ]
    assert not any("offset" in line for line in lines)


def test_a_duplicate_is_acknowledged_and_an_attempt_that_fails_is_not():
    lines = trace(
        network={"rx_power_dbm": [[-50] * 3]},
        control={"delay_ms": 1, "retries": 1, "timeout_ms": 1.5, "per_ap": [{"ap": 1, "loss": 1}]},
        events=[{"round": 0, "ap": 2, "target": "control", "state": "down"}],
    )
    lines = [line for line in lines if "ue0" in (line["sender"], line["receiver"])]
    assert fields(lines, "time_ms", "sender", "receiver", "try", "fate", "arrival_ms") == [
        (0, "ap0", "ue0", 0, "delivered", 1),
        (0, "ap1", "ue0", 0, "lost", None),
        (0, "ap2", "ue0", 0, "down", None),
        (1, "ue0", "ap0", 0, "delivered", 2),
        (1.5, "ap0", "ue0", 1, "duplicate", 2.5),
        (1.5, "ap1", "ue0", 1, "lost", None),
        (1.5, "ap2", "ue0", 1, "down", None),
        (2.5, "ue0", "ap0", 1, "delivered", 3.5),
    ]


def test_the_default_timeout_is_the_longest_round_trip_after_the_last_bit():
    # Each grant has 19 + 1 + 6 bits and takes 1 ms. Its timer then runs for 2·2 + 3 ms.
    link = {"delay_ms": 2, "jitter_ms": 3, "rate_mbps": 0.026, "loss": 1, "retries": 2}
    lines = trace(network={"rx_power_dbm": [[-50], [-50]]}, control=link)
    grants = [line for line in lines if line["kind"] == "grant"]
    assert fields(grants, "receiver", "time_ms") == [(f"ue{ue}", ue + 8 * n) for n in range(3) for ue in range(2)]
