"""The downlink's block against closed forms: delays, loads, causes, the trace, and the reports that are in time."""

import numpy as np
import pytest

from tests.fronthaul.support import (
    PACKET_BITS,
    PEAK_MBPS,
    SYMBOL_MS,
    column,
    first_entry,
    link_row,
    result,
    sending_ms,
    trace,
)
from tests.fronthaul.test_causes import STANDING, TREE, on

# The precoders are so old that no report is missing.
DOWN = {"data.direction": "downlink", "data.precoder_age_ms": 50, "data.precoder_draws": 16}
FATES = ("on_time", "late", "lost", "early")


def counts(entry):
    """Shape (fates, APs)."""
    return np.array([column(entry, f"downlink_packets_{fate}") for fate in FATES])


def downlink_trace(aps, *changes):
    return [line for line in trace(aps, DOWN, *changes) if line.get("direction") == "down"]


def test_a_trunk_sends_the_packets_of_one_symbol_one_after_the_other():
    tree = {"fronthaul.topology": "tree", "fronthaul.rate_mbps": 456, "fronthaul.trunk.rate_mbps": 912}
    entry = first_entry(6, DOWN, tree)
    assert column(entry, "downlink_delay_max_ms") == pytest.approx([6 * sending_ms(912) + sending_ms(456)] * 6)
    assert link_row(entry, "switch0", "down")["queue_max_ms"] == pytest.approx(5 * sending_ms(912))


@pytest.mark.parametrize(("share", "up", "down"), [(None, 0, 196), (0.5, 98, 98), (0.75, 49, 147)])
def test_each_direction_loads_the_links_for_its_share_of_the_block(share, up, down):
    both = {"data.direction": "both", "data.downlink_share": share} if share else {}
    entry = first_entry(4, DOWN, both, {"fronthaul.topology": "chain", "fronthaul.rate_mbps": 1000})
    metrics, block_us = entry["metrics"], 200 * SYMBOL_MS * 1e3
    mbps = {"up": (up * PACKET_BITS + metrics["report_bits"] / 4) / block_us, "down": down * PACKET_BITS / block_us}
    for ap, direction in np.ndindex(4, 2):
        way = ("up", "down")[direction]
        assert link_row(entry, f"ap{ap}", way)["load"] == pytest.approx((4 - ap) * mbps[way] / 1000)
    assert metrics["fronthaul_load_max"] == pytest.approx(4 * mbps["up"] / 1000)
    assert metrics["downlink_load_max"] == pytest.approx(4 * mbps["down"] / 1000)
    assert metrics["downlink_offered_bps"] == pytest.approx(4e6 * PEAK_MBPS)
    assert metrics["downlink_mean_bps"] == pytest.approx(4e6 * mbps["down"])
    assert column(entry, "downlink_packets_on_time") == [down] * 4
    assert [row.get("packets_on_time", 0) for row in entry["aps"]] == [up] * 4


def test_each_directions_queue_drains_while_the_other_has_the_air():
    """The link is below the peak rate. The last packet of a burst finds the excess of all before it."""
    both = {"data.direction": "both", "data.downlink_share": 0.75, "data.window_ms": 1, "fronthaul.rate_mbps": 66}
    entry = first_entry(4, DOWN, both)
    packet_ms = np.ceil(sending_ms(66) * 1e6) / 1e6
    up_ms, down_ms = (packet_ms + (symbols - 1) * (packet_ms - SYMBOL_MS) for symbols in (49, 147))
    assert column(entry, "downlink_delay_max_ms") == pytest.approx([down_ms] * 4, abs=2e-6)
    # The first AP's pilots have left before its data come.
    assert column(entry, "delay_max_ms")[0] == pytest.approx(up_ms, abs=2e-6)


@pytest.mark.parametrize("window_ms", [0.5, 1000])
@pytest.mark.parametrize("share", [0.5, 0.999])
def test_a_trunk_below_the_mean_load_delivers_its_share(share, window_ms):
    trunk = {"fronthaul.topology": "tree", "fronthaul.trunk.rate_mbps": share * 4 * PEAK_MBPS * 196 / 200}
    entry = first_entry(4, DOWN, trunk, {"data.window_ms": window_ms, "data.precoder_age_ms": 2000})
    assert counts(entry)[0].sum() == pytest.approx(share * 4 * 196, abs=1.5)
    assert entry["metrics"]["downlink_packet_delay_max_ms"] == pytest.approx(window_ms, abs=0.05)
    assert link_row(entry, "switch0", "down")["dropped"] == counts(entry)[1].sum()


@pytest.mark.parametrize("buffer_kb", [20, 5000])
def test_plain_switches_in_a_row_fill_their_buffers_however_slight_the_overload(buffer_kb):
    trunk_mbps = 0.9 * PEAK_MBPS
    rates_mbps = {"switch0": trunk_mbps, "ap0": 0.9999 * trunk_mbps}
    tree = {"fronthaul.topology": "tree", "fronthaul.discard": "never", "fronthaul.buffer_kb": buffer_kb}
    entry = first_entry(1, DOWN, tree, *(on(node, rate_mbps=rate) for node, rate in rates_mbps.items()))
    full_ms = [8 * buffer_kb / rate for rate in rates_mbps.values()]
    assert [link_row(entry, node, "down")["queue_max_ms"] for node in rates_mbps] == pytest.approx(full_ms, abs=0.03)
    assert column(entry, "downlink_delay_max_ms") == pytest.approx([sum(full_ms)], abs=0.06)


def test_jitter_loss_and_the_aps_buffer_take_their_shares():
    """Delays are even from 0.2 to 1.2 ms. Those under 0.4 are early, and those over 0.5 late."""
    noisy = {"fronthaul.delay_ms": 0.2, "fronthaul.jitter_ms": 1, "fronthaul.loss": 0.2, "fronthaul.retries": 9}
    entry = first_entry(
        10, DOWN, noisy, {"data.coherence_symbols": 5010, "timing.deadline_ms": 20, "data.early_ms": 0.1}
    )
    assert counts(entry).sum(axis=0).tolist() == [5000] * 10
    assert counts(entry).sum(axis=1) / 50_000 == pytest.approx([0.08, 0.56, 0.2, 0.16], abs=0.006)
    shares = [entry["metrics"][f"downlink_missed_by_{cause}"] for cause in ("jitter", "loss", "early")]
    assert shares == pytest.approx(counts(entry)[1:].sum(axis=1) / 50_000)
    assert sum(entry["metrics"][f"downlink_packets_{fate}"] for fate in FATES) == 10 * 12
    assert entry["downlink_delays"]["quantiles_ms"] == pytest.approx(np.linspace(0.2, 1.2, 65), abs=0.01)


@pytest.mark.parametrize(
    ("delay_ms", "fate"), [(0.299999, "early"), (0.3, "on_time"), (0.5, "on_time"), (0.500001, "late")]
)
def test_the_window_includes_both_of_its_edges(delay_ms, fate):
    entry = first_entry(2, DOWN, {"fronthaul.delay_ms": delay_ms, "data.early_ms": 0.2})
    assert column(entry, f"downlink_packets_{fate}") == [198] * 2
    assert entry["metrics"][f"downlink_packets_{fate}"] == 2 * 12


def test_losses_come_in_bursts():
    bursty = {"fronthaul.loss": 0.2, "fronthaul.burst_length": 5, "data.symbols": 600, "data.coherence_symbols": 610}
    lines = downlink_trace(10, bursty, {"data.split": "local", "rounds": 2})
    lost = np.array([line["fate"] == "lost" for line in lines]).reshape(-1, 10)
    assert lost.mean() == pytest.approx(0.2, abs=0.03)
    assert lost[1:][lost[:-1]].mean() == pytest.approx(0.8, abs=0.03)


def test_measured_delays_are_taken_in_turn_and_go_on_in_the_next_round():
    delays_ms = (np.arange(1, 50) / 100).tolist()
    short = {"data.symbols": 20, "data.coherence_symbols": 21, "rounds": 3}
    lines = downlink_trace(1, short, {"fronthaul.links.ap0.delay_trace": delays_ms})
    assert [line["arrival_ms"] - line["time_ms"] for line in lines] == pytest.approx((2 * delays_ms)[:60])


@pytest.mark.parametrize("discard", ["expired", "never"])
@pytest.mark.parametrize(
    ("changes", "cause", "link", "aps"),
    [
        ({"events": [{"round": 1, "link": "hall", "state": "down"}]}, "outage", "hall", [0, 1]),
        ({"events": [{"round": 1, "ap": 2, "state": "down"}], "data.split": "local"}, "outage", "ap2", [2, 3]),
        (on("hall", loss=0.3) | {"fronthaul.retries": 9}, "loss", "hall", [0, 1]),
        (on("ap2", delay_ms=0.4) | on("ap3", delay_ms=0.2), "propagation", "ap2", [3]),
        (on("hall", rate_mbps=PEAK_MBPS), "queue", "hall", [0, 1]),
        (on("ap3", rate_mbps=PEAK_MBPS / 2), "queue", "ap3", [3]),
        (on("ap2", jitter_ms=0.1) | on("ap3", jitter_ms=0.6), "jitter", "ap3", [3]),
        ({"data.early_ms": 0.485}, "early", "ap2", [2]),
    ],
)
def test_each_cause_is_found_with_its_link(changes, cause, link, aps, discard):
    whole = result(4, DOWN, TREE, STANDING, changes, {"fronthaul.discard": discard})
    entry = whole["rounds"][1]
    assert [(row["downlink_cause"], row["downlink_link"]) for row in entry["aps"]] == [
        (cause, link) if ap in aps else (None, None) for ap in range(4)
    ]
    missed = entry["metrics"][f"downlink_missed_by_{cause}"]
    assert missed == pytest.approx(counts(entry)[1:].sum() / counts(entry).sum())
    assert (whole["downlink_bottleneck"], whole["bottleneck"]) == ({"cause": cause, "link": link, "links": 1}, None)


def test_each_direction_has_its_own_bottleneck():
    """The hall's link carries the uplink's quarter of the block, and not the downlink's rest."""
    both = {"data.direction": "both", "data.downlink_share": 0.75}
    whole = result(4, DOWN, TREE, both, on("hall", rate_mbps=PEAK_MBPS * 1.2), on("ap3", jitter_ms=0.55))
    assert whole["bottleneck"] == {"cause": "jitter", "link": "ap3", "links": 1}
    assert whole["downlink_bottleneck"] == {"cause": "queue", "link": "hall", "links": 1}


@pytest.mark.parametrize("direction", ["downlink", "both"])
@pytest.mark.parametrize("rate_mbps", [1000, 2])
def test_a_report_counts_if_it_is_there_when_the_first_packet_is_due(direction, rate_mbps):
    """AP l trains in symbol l, so each report is a symbol later than the one before."""
    slow = {"data.direction": direction, "fronthaul.rate_mbps": rate_mbps, "fronthaul.delay_ms": 0.1}
    report_ms = first_entry(4, DOWN, slow)["metrics"]["report_bits"] / 4 / rate_mbps / 1e3
    # From the end of the training to the arrival of AP 2's report, and then the window.
    edge_ms = -SYMBOL_MS + report_ms + 0.1 + 0.5
    for age_ms, present in ((edge_ms + 1e-5, 3), (edge_ms - 1e-5, 2)):
        entry = first_entry(4, DOWN, slow, {"data.precoder_age_ms": age_ms})
        assert entry["metrics"]["downlink_reports_missing"] == 4 - present
        assert counts(entry).any(axis=0).tolist() == [ap < present for ap in range(4)]


def test_behind_a_switch_a_report_is_there_with_its_last_pilot():
    """One AP hears 25 symbols of pilots. As one message they would take the trunk 0.23 ms, and the last takes 0.009."""
    pool = {"scheduler.scheme": "pool", "scheduler.pilots": 100, "fronthaul.topology": "tree"}
    pool |= {"fronthaul.rate_mbps": 100, "network.ues": 100, "network.rx_power_dbm": [[-70]] * 100}
    pool |= {"network.taps": [[3]] * 100, "scheduler.association": "strongest", "scheduler.strongest_aps": 1}
    metrics = first_entry(1, DOWN, pool)["metrics"]
    assert metrics["training_symbols"] == 25
    # The rest of the report goes ahead of the last pilot, and is the longer of the two.
    rest_ms = (metrics["report_bits"] - 25 * PACKET_BITS) / 100e3
    edge_ms = 2 * rest_ms + sending_ms(100) + 0.5
    for age_ms, missing in ((edge_ms + 1e-5, 0), (edge_ms - 1e-5, 1)):
        metrics = first_entry(1, DOWN, pool, {"data.precoder_age_ms": age_ms})["metrics"]
        assert metrics["downlink_reports_missing"] == missing


def test_the_trace_has_a_line_for_each_hop_towards_the_ap():
    lines = trace(4, DOWN, TREE, {"data.symbols": 1, "data.direction": "both"})
    assert [line["time_ms"] for line in lines] == sorted(line["time_ms"] for line in lines)
    far = [line for line in lines if line.get("ap") == 3 and line["kind"] == "data"]
    assert [(line.get("direction"), line["sender"], line["receiver"], line["fate"]) for line in far] == [
        *[(None, "ap3", "ap2", "forwarded"), (None, "ap2", "cpu", "on_time")],
        *[("down", "cpu", "ap2", "forwarded"), ("down", "ap2", "ap3", "on_time")],
    ]
    # The packet of AP 2 may be ahead of it.
    wait_ms = far[2]["time_ms"] - (5 + 4 * SYMBOL_MS + 50 - 0.5)
    assert min(abs(wait_ms), abs(wait_ms - sending_ms(9120))) < 2e-6
    assert far[3]["time_ms"] == far[2]["arrival_ms"] == pytest.approx(far[2]["time_ms"] + sending_ms(9120) + 0.01)


@pytest.mark.parametrize(
    ("changes", "ending"),
    [
        (on("hall", buffer_kb=0), ("cpu", "dropped", False, "buffer", "queue", "hall")),
        (on("ap0", delay_ms=0.6), ("cpu", "dropped", False, "expired", "propagation", "ap0")),
        (on("ap0", loss=0.5), ("hall", "lost", False, "loss", "loss", "ap0")),
        (on("ap0", delay_ms=0.6) | {"fronthaul.discard": "never"}, ("hall", "late", True, None, "propagation", "ap0")),
        ({"data.early_ms": 0.1}, ("hall", "early", True, None, "early", "ap0")),
    ],
)
def test_a_packet_that_misses_its_window_ends_with_its_cause(changes, ending):
    lines = downlink_trace(4, TREE, changes, {"fronthaul.retries": 9})
    ends = [line for line in lines if line.get("ap") == 0 and line["fate"] not in ("forwarded", "on_time")]
    assert {
        (line["sender"], line["fate"], line["arrival_ms"] is not None, line.get("reason"), line["cause"], line["link"])
        for line in ends
    } == {ending}
