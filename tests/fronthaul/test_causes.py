"""Why packets miss their window, and where: in the rows, the metrics, the result's head, the trace and the capture."""

import struct
from collections import Counter

import pytest

import cfemu
from tests.fronthaul.support import PEAK_MBPS, column, first_entry, link_row, loaded, result, sending_ms, trace

# ap0 and ap1 → hall → cpu; ap3 → ap2 → cpu.
TREE = {
    "fronthaul.rate_mbps": 9120,
    "fronthaul.delay_ms": 0.01,
    "fronthaul.links": [
        {"node": node, "to": to}
        for node, to in [("ap0", "hall"), ("ap1", "hall"), ("hall", "cpu"), ("ap2", "cpu"), ("ap3", "ap2")]
    ],
}
STANDING = {"rounds": 2, "mobility.speed_mps": 0}


def on(node, **values):
    return {f"fronthaul.links.{node}.{key}": value for key, value in values.items()}


@pytest.mark.parametrize("discard", ["expired", "never"])
@pytest.mark.parametrize(
    ("changes", "cause", "link", "aps"),
    [
        ({"events": [{"round": 1, "link": "hall", "state": "down"}]}, "outage", "hall", [0, 1]),
        ({"events": [{"round": 1, "ap": 2, "state": "down"}]}, "outage", "ap2", [2, 3]),
        (on("hall", loss=0.3) | {"fronthaul.retries": 9}, "loss", "hall", [0, 1]),
        (on("ap2", delay_ms=0.4) | on("ap3", delay_ms=0.2), "propagation", "ap2", [3]),
        (on("ap3", rate_mbps=1), "propagation", "ap3", [3]),
        (on("ap3", delay_trace=[0.6]), "propagation", "ap3", [3]),
        (on("hall", rate_mbps=PEAK_MBPS), "queue", "hall", [0, 1]),
        (on("hall", buffer_kb=0) | {"fronthaul.retries": 9}, "queue", "hall", [0, 1]),
        (on("hall", background_mbps=9100), "queue", "hall", [0, 1]),
        (
            on("hall", rate_mbps=1.5 * PEAK_MBPS) | on("ap0", jitter_ms=0.1) | on("ap1", jitter_ms=0.1),
            "queue",
            "hall",
            [0, 1],
        ),
        (on("ap2", jitter_ms=0.1) | on("ap3", jitter_ms=0.6), "jitter", "ap3", [3]),
        (on("ap3", delay_trace=[0.1, 0.1, 0.6]), "jitter", "ap3", [3]),
    ],
)
def test_each_cause_is_found_with_its_link(changes, cause, link, aps, discard):
    whole = result(4, TREE, STANDING, changes, {"fronthaul.discard": discard})
    entry = whole["rounds"][1]
    assert [(row["cause"], row["link"]) for row in entry["aps"]] == [
        (cause, link) if ap in aps else (None, None) for ap in range(4)
    ]
    missed = sum(column(entry, "packets_late")) + sum(column(entry, "packets_lost"))
    shares = {name: value for name, value in entry["metrics"].items() if name.startswith("missed_by_") and value}
    assert shares == {f"missed_by_{cause}": pytest.approx(missed / (missed + sum(column(entry, "packets_on_time"))))}
    assert bool(sum(column(entry, "packets_lost"))) == (cause in ("outage", "loss"))
    assert whole["bottleneck"] == {"cause": cause, "link": link, "links": 1}


def test_of_several_causes_the_first_counts():
    lossy_and_far = on("ap0", loss=0.6, delay_ms=0.6) | {"fronthaul.retries": 9, "timing.deadline_ms": 50}
    events = [{"round": 1, "link": "hall", "state": "down"}]
    rounds = result(4, TREE, STANDING, lossy_and_far, {"events": events, "fronthaul.discard": "never"})["rounds"]
    assert [(entry["aps"][0]["cause"], entry["aps"][0]["link"]) for entry in rounds] == [
        ("loss", "ap0"),
        ("outage", "hall"),
    ]
    assert rounds[0]["metrics"]["missed_by_propagation"] == pytest.approx(0.4 / 4, abs=0.03)


@pytest.mark.parametrize(("delay_ms", "late"), [(0.5, 0), (0.500001, 198)])
@pytest.mark.parametrize("others", [{}, {"fronthaul.loss": 1e-9}, {"fronthaul.discard": "never"}])
def test_the_window_includes_its_edge(delay_ms, late, others):
    assert column(first_entry(2, others, {"fronthaul.delay_ms": delay_ms}), "packets_late") == [late] * 2


def test_a_healthy_run_has_no_bottleneck_and_one_of_many_links_says_so():
    assert result(4, TREE)["bottleneck"] is None
    assert result(4, {"fronthaul.delay_ms": 1})["bottleneck"] == {"cause": "propagation", "link": "ap0", "links": 4}


def test_an_outage_that_costs_no_data_is_no_bottleneck():
    idle = {
        "network.rx_power_dbm": [[-70, None], [-70, None]],
        "events": [{"round": 0, "link": "ap1", "state": "down"}],
    }
    assert result(2, idle)["bottleneck"] is None
    assert result(2, idle, {"fronthaul.rate_mbps": 80})["bottleneck"]["cause"] == "queue"


def test_retries_in_a_chain_are_not_called_idle_as_any_ap_may_be_behind_the_lossy_one():
    own = [{"ap": 1, "loss": 0.5}, {"ap": 0, "retries": 2}]
    assert result(2, {"fronthaul.topology": "chain", "fronthaul.per_ap": own})["warnings"] == []


def test_an_ap_that_is_cut_off_before_its_allocation_looks_cut_off():
    entry = first_entry(4, TREE, {"events": [{"round": 0, "link": "hall", "state": "down"}]})
    assert column(entry, "cut_off") == [True, True, False, False]
    assert entry["aps"][0] == {
        **{"ap": 0, "cut_off": True, "packets_on_time": 0, "packets_late": 0, "packets_lost": 0},
        **{"delay_max_ms": None, "cause": "outage", "link": "hall"},
    }
    assert (entry["metrics"]["aps_cut_off"], link_row(entry, "hall")["down"]) == (2, True)


def test_the_trace_has_a_line_for_each_hop():
    lines = trace(4, TREE, {"data.symbols": 1})
    far = [line for line in lines if line.get("ap") == 3 and line["kind"] != "ack"]
    assert [(line["kind"], line["sender"], line["receiver"], line["fate"]) for line in far] == [
        *[("allocation", "cpu", "ap2", "forwarded"), ("allocation", "ap2", "ap3", "delivered")],
        *[("report", "ap3", "ap2", "forwarded"), ("report", "ap2", "cpu", "delivered")],
        *[("data", "ap3", "ap2", "forwarded"), ("data", "ap2", "cpu", "on_time")],
    ]
    assert far[5]["time_ms"] == far[4]["arrival_ms"] == pytest.approx(far[4]["time_ms"] + sending_ms(9120) + 0.01)
    (ack,) = (line for line in lines if line["kind"] == "ack" and (line["sender"], line["receiver"]) == ("cpu", "ap3"))
    assert ack["arrival_ms"] - ack["time_ms"] == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("changes", "ending"),
    [
        (on("hall", buffer_kb=0), ("hall", "dropped", "buffer", "queue", "hall")),
        (on("hall", delay_ms=0.6), ("ap0", "dropped", "expired", "propagation", "hall")),
        (on("hall", loss=0.5) | {"fronthaul.retries": 9}, ("hall", "lost", "loss", "loss", "hall")),
        ({"events": [{"round": 1, "link": "hall", "state": "down"}]}, ("hall", "lost", "outage", "outage", "hall")),
    ],
)
def test_a_packet_that_does_not_arrive_ends_with_its_reason_and_its_cause(changes, ending):
    lines = trace(4, TREE, STANDING, changes, {"fronthaul.retries": 9})
    ends = [line for line in lines if line["kind"] == "data" and line.get("ap") == 0 and line["arrival_ms"] is None]
    assert {tuple(line[name] for name in ("sender", "fate", "reason", "cause", "link")) for line in ends} == {ending}


def test_the_capture_holds_the_packets_that_reach_the_cpu_at_their_times(tmp_path, undrawn):
    slow = on("hall", rate_mbps=150, buffer_kb=20) | on("ap3", loss=0.3) | {"fronthaul.retries": 9}
    changes = {"data.quantiser": "bfp", "fronthaul.discard": "never"}
    cfemu.run(loaded(4, TREE, slow, changes), mode="inprocess", out=tmp_path, pcap=True)
    frames, rest = [], (tmp_path / "fronthaul.pcap").read_bytes()[24:]
    while rest:
        seconds, nanoseconds, size, _ = struct.unpack_from("<4I", rest)
        frame, rest = rest[16 : 16 + size], rest[16 + size :]
        if frame[26:28] == b"\0\0":
            frames.append((frame[11], 10**9 * seconds + nanoseconds))
    packets = [line for line in trace(4, TREE, slow, changes) if line["kind"] == "data" and line["fate"] != "forwarded"]
    assert set(Counter(line["fate"] for line in packets)) == {"on_time", "late", "dropped", "lost"}
    arrived = [(line.get("ap", 2), round(1e6 * line["arrival_ms"])) for line in packets if line["arrival_ms"]]
    assert sorted(frames) == sorted(arrived)
