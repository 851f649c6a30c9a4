"""Delay, rate, queueing, loss and retries, read from the trace."""

import json
from itertools import groupby

import numpy as np
import pytest

from tests.support import assert_same_rounds, column, local, one_ap, series

# Two APs and three UEs: a header has 3 + 16 + 1 bits, a UE index 2, an offset 6 and a tap count 6.
NETWORK = {"rx_power_dbm": [[-50, -50], [-50, None], [-50, None]], "taps": [[4, 4]] * 3}
GRANT_BITS = 20 + 2 + 6
ALLOCATION_BITS = [20 + 3 + 3 * 14, 20 + 3 + 14]
REPORT_BITS = [20 + 3 + 3 * 18, 20 + 3 + 18]


@pytest.fixture
def traced(run, tmp_path, monkeypatch):
    """The result of a run, and its trace by kind."""
    monkeypatch.setattr(
        "cfemu.output.write_outputs", lambda _out, _result, trace, *_: lines.extend("".join(trace).splitlines())
    )
    lines = []

    def with_trace(**sections):
        lines.clear()
        result = run({"out": tmp_path, "trace": True}, **sections)
        entries = [json.loads(line) for line in lines]
        return result, {kind: [e for e in entries if e["kind"] == kind] for kind in {e["kind"] for e in entries}}

    return with_trace


def arrivals(entries):
    return {(entry["sender"], entry["receiver"]): entry["arrival_ms"] for entry in entries}


def test_ideal_links_change_nothing(run):
    ideal = {"retries": 3, "per_ap": [{"ap": 1, "loss": 0}]}
    assert_same_rounds(run(rounds=2, control=ideal, fronthaul=ideal | {"shared": True}), local(rounds=2))


def test_arrival_times_worked_out_by_hand(traced):
    result, trace = traced(
        network=NETWORK,
        fronthaul={"delay_ms": 1, "rate_mbps": 0.1, "per_ap": [{"ap": 1, "delay_ms": 2}]},
        control={"delay_ms": 0.5, "rate_mbps": 0.028},
    )
    # The allocations take 0.65 and 0.37 ms to send. Each grant takes 1 ms, and those of AP 0 queue.
    assert arrivals(trace["allocation"]) == {("cpu", "ap0"): 1.65, ("cpu", "ap1"): 2.37}
    assert arrivals(trace["grant"]) == {
        ("ap0", "ue0"): 3.15,
        ("ap0", "ue1"): 4.15,
        ("ap0", "ue2"): 5.15,
        ("ap1", "ue0"): 3.87,
    }
    assert arrivals(trace["report"]) == {("ap0", "cpu"): 6.77, ("ap1", "cpu"): 7.41}
    assert column(result, "state").tolist() == ["ok", "ok", "silent", "ok"]
    assert result["summary"]["latency_median_ms"] == pytest.approx(4.01)
    assert result["summary"]["latency_p99_ms"] == pytest.approx(np.percentile([3.15, 4.15, 5.15, 3.87], 99))


def test_a_shared_fronthaul_makes_the_aps_queue_for_each_other(traced):
    _, trace = traced(network=NETWORK, fronthaul={"rate_mbps": 0.1, "shared": True})
    assert arrivals(trace["allocation"]) == {("cpu", "ap0"): 0.65, ("cpu", "ap1"): 1.02}
    assert arrivals(trace["report"]) == {("ap0", "cpu"): 5.77, ("ap1", "cpu"): 6.18}


def test_a_queue_carries_over_to_the_next_round_and_overflows(traced):
    network = one_ap([4])  # Its allocation has 19 + 1 + 12 bits, which take 160 ms.
    _, trace = traced(
        rounds=5, network=network, mobility={"speed_mps": 0}, fronthaul={"rate_mbps": 2e-4, "queue_ms": 150}
    )
    assert [entry["arrival_ms"] for entry in trace["allocation"]] == [160, 320, 480, None, 640]
    assert trace["allocation"][3]["fate"] == "overflow"


def test_bits_follow_the_layout_and_add_up_to_the_trace(traced):
    result, trace = traced(network=NETWORK, fronthaul={"report_bits_per_tap": 10})
    summary = result["summary"]
    assert summary["control_bits"] == 4 * 6
    assert summary["control_bits"] + summary["control_header_bits"] == 4 * GRANT_BITS
    assert summary["allocation_bits"] == sum(ALLOCATION_BITS)
    assert summary["report_bits"] == sum(REPORT_BITS) + 16 * 10
    assert summary["control_bps"] == 4 * GRANT_BITS / 0.1
    assert sum(entry["bits"] for entries in trace.values() for entry in entries) == sum(
        value for name, value in summary.items() if name.endswith("_bits")
    )


def test_a_message_at_the_deadline_counts_and_a_later_one_counts_from_the_next_round(run):
    def states(delay_ms):
        sections = {"rounds": 3, "network": one_ap([4]), "mobility": {"speed_mps": 0}}
        return column(run(**sections, control={"delay_ms": delay_ms}), "state").tolist()

    assert states(5) == ["ok", "ok", "ok"]
    assert states(5.000001) == ["silent", "ok", "ok"]
    assert states(105.1) == ["silent", "silent", "ok"]


def test_retries_wait_for_the_timeout_and_an_impatient_one_sends_duplicates(traced):
    _, lost = traced(network=one_ap([4]), control={"loss": 1, "retries": 2, "timeout_ms": 1.5})
    assert [(e["time_ms"], e["try"], e["fate"]) for e in lost["grant"]] == [(1.5 * i, i, "lost") for i in range(3)]
    result, hasty = traced(network=one_ap([4]), control={"delay_ms": 1, "retries": 1, "timeout_ms": 1.5})
    assert [entry["fate"] for entry in hasty["grant"]] == ["delivered", "duplicate"]
    assert (result["summary"]["control_bits"], result["summary"]["control_retries"]) == (12, 1)


def test_jitter_is_uniform(run):
    summary = run(rounds=10, control={"delay_ms": 3, "jitter_ms": 8})["summary"]
    assert summary["latency_median_ms"] == pytest.approx(3 + 8 / 2, rel=0.02)
    assert summary["silent_links"] / summary["links"] == pytest.approx(6 / 8, rel=0.02)


@pytest.mark.parametrize(("loss", "retries"), [(0.2, 0), (0.5, 1), (0.7, 3)])
def test_loss_and_retries_meet_their_closed_forms(run, loss, retries):
    result = run(rounds=30, radio={"snr_db": 0}, control={"loss": loss, "retries": retries})
    summary, silent_share = result["summary"], loss ** (retries + 1)
    assert summary["silent_links"] / summary["links"] == pytest.approx(silent_share, rel=0.03)
    assert summary["mse"] == pytest.approx(silent_share + column(result, "taps").mean() / 64, rel=0.03)
    attempts = (1 - silent_share) / (1 - loss)
    assert summary["control_bits"] == pytest.approx(6 * summary["links"] * attempts, rel=0.02)


def test_bursty_loss_has_the_mean_loss_and_the_mean_burst_length(traced):
    network = {"rx_power_dbm": np.full((64, 8), -50), "taps": np.ones((64, 8), int)}
    _, trace = traced(rounds=60, network=network, mobility={"speed_mps": 0}, control={"loss": 0.3, "burst_length": 4})
    lost = [[e["fate"] == "lost" for e in trace["grant"] if e["sender"] == f"ap{ap}"] for ap in range(8)]
    bursts = [len(list(attempts)) for row in lost for is_lost, attempts in groupby(row) if is_lost]
    assert np.mean(lost) == pytest.approx(0.3, rel=0.05)
    assert np.mean(bursts) == pytest.approx(4, rel=0.05)


def test_lost_allocations_and_reports_are_missing_at_the_cpu(run):
    result = run(rounds=40, network={"aps": 60, "ues": 30}, fronthaul={"loss": 0.3})
    state, missing = column(result, "state"), np.equal(column(result, "mse"), None)
    assert result["status"] == "complete"
    assert np.mean(series(result, "reports_missing")) == pytest.approx(60 * 0.3, rel=0.07)
    assert np.mean(state == "unallocated") == pytest.approx(0.3, rel=0.1)
    assert missing[state == "unallocated"].all()
    assert missing.mean() == pytest.approx(1 - 0.7**2, rel=0.07)
    assert result["summary"]["mse_planned"] == pytest.approx(missing.mean(), rel=0.02)
