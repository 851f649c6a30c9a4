"""Delays, shares and loads of a coherence block on the packet network, against closed forms."""

import numpy as np
import pytest

import cfemu
from cfemu_shared import limits
from tests.data.support import first_round
from tests.fronthaul.support import (
    FATES,
    FIVE_BITS,
    PACKET_BITS,
    PEAK_MBPS,
    SYMBOL_MS,
    column,
    first_entry,
    link_row,
    loaded,
    result,
    sending_ms,
    trace,
)

NEVER = {"fronthaul.discard": "never"}


def share_on_time(entry):
    return sum(column(entry, "packets_on_time")) / sum(sum(column(entry, fate)) for fate in FATES)


def test_in_a_chain_each_ap_adds_one_sending_time():
    entry = first_entry(7, {"fronthaul.topology": "chain", "fronthaul.group_size": 5, "fronthaul.rate_mbps": 4000})
    assert column(entry, "delay_max_ms") == pytest.approx(sending_ms(4000) * np.array([1, 2, 3, 4, 5, 1, 2]))


def test_a_switch_sends_the_packets_of_one_symbol_one_after_the_other():
    tree = {"fronthaul.topology": "tree", "fronthaul.rate_mbps": 456, "fronthaul.trunk.rate_mbps": 912}
    entry = first_entry(6, tree)
    # Each AP is the last in some symbol.
    assert column(entry, "delay_max_ms") == pytest.approx([sending_ms(456) + 6 * sending_ms(912)] * 6)
    assert link_row(entry, "switch0")["queue_max_ms"] == pytest.approx(5 * sending_ms(912))


@pytest.mark.parametrize("window_ms", [0.5, 50])
def test_a_queue_uses_the_pause_of_the_training(window_ms):
    changes = {"radio.powers": "absolute", "fronthaul.rate_mbps": 64, "data.window_ms": window_ms} | FIVE_BITS
    (entry,) = cfemu.run(cfemu.Scenario.load("paper-fitted", changes), mode="inprocess", links=True)["rounds"]
    metrics = entry["metrics"]
    assert metrics["data_offered_bps"] / 75e6 == pytest.approx(87.552)
    assert metrics["data_mean_bps"] / 75e6 == pytest.approx(87.552 * 125 / 200)
    assert column(entry, "packets_on_time") == [125] * 75
    # The last of 125 packets finds the excess of all before it. The last APs to train have a report in the way too.
    last_ms = sending_ms(64) + 124 * (sending_ms(64) - SYMBOL_MS)
    assert column(entry, "delay_max_ms")[:70] == pytest.approx([last_ms] * 70, abs=1e-6)
    assert last_ms < metrics["packet_delay_max_ms"] < 0.5


@pytest.mark.parametrize("window_ms", [0.5, 50, 1e6])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.93, 0.999])
def test_a_link_below_the_mean_load_delivers_its_share_however_long_the_window(share, window_ms):
    pilot_mbps, data_mbps = PEAK_MBPS / 200, PEAK_MBPS * 196 / 200
    entry = first_entry(4, {"fronthaul.rate_mbps": pilot_mbps + share * data_mbps, "data.window_ms": window_ms})
    assert column(entry, "packets_on_time") == pytest.approx([share * 196] * 4, abs=1.5)
    # The queue stands at the window, or at the default `queue_ms`.
    assert entry["metrics"]["packet_delay_max_ms"] == pytest.approx(min(window_ms, 1000), abs=0.11)
    assert link_row(entry, "ap0")["dropped"] == column(entry, "packets_late")[0]


def test_a_shared_link_starves_no_ap():
    shared = {"fronthaul.shared": True, "fronthaul.rate_mbps": 4 * PEAK_MBPS, "data.coherence_symbols": 2000}
    entry = first_entry(8, shared)
    assert share_on_time(entry) == pytest.approx(0.5, abs=0.005)
    assert np.array(column(entry, "packets_on_time")) / 1992 == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("excess", [1.0005, 2])
@pytest.mark.parametrize("buffer_kb", [1, 100, 5000])
def test_a_plain_switch_fills_its_buffer_however_slight_the_overload(buffer_kb, excess):
    rate_mbps = PEAK_MBPS * 197 / 200 / excess
    entry = first_entry(4, NEVER, {"fronthaul.rate_mbps": rate_mbps, "fronthaul.buffer_kb": buffer_kb})
    full_ms, row = 8 * buffer_kb / rate_mbps, link_row(entry, "ap0")
    assert row["queue_max_ms"] == pytest.approx(full_ms, abs=2 * sending_ms(rate_mbps))
    assert row["dropped"] == pytest.approx(197 * (1 - 1 / excess), abs=1.5)
    assert (share_on_time(entry) > 0) == (full_ms < 0.5)


@pytest.mark.parametrize("aps", [2, 5])
def test_the_least_buffer_holds_all_packets_of_a_symbol_but_the_one_being_sent(aps):
    def dropped(packets):
        tree = {"fronthaul.topology": "tree", "fronthaul.trunk.rate_mbps": 1e4}
        return link_row(first_entry(aps, tree, {"fronthaul.buffer_kb": packets * PACKET_BITS / 8000}), "switch0")[
            "dropped"
        ]

    assert (dropped(aps - 1 + 1e-6), dropped(aps - 1 - 1e-6)) == (0, 200 - aps)


@pytest.mark.parametrize("load", [0.3, 0.8])
def test_background_traffic_makes_packets_wait_as_in_an_m_d_1_queue(load):
    """Our own packets add a load of 0.001, and look at the queue once a symbol."""
    busy = {"fronthaul.rate_mbps": 1e5, "fronthaul.links.ap0.background_mbps": 1e5 * load, "data.symbols": 199}
    packets = [line for line in trace(1, busy, {"rounds": 40}) if line["kind"] == "data"]
    wait_ms = [line["time_ms"] - (100 * line["round"] + 5 + (line["symbol"] + 2) * SYMBOL_MS) for line in packets]
    frame_ms = 12_000 / 1e5 / 1e3
    assert np.mean(wait_ms) == pytest.approx(load * frame_ms / (2 * (1 - load)), rel=0.05)


def test_a_control_message_waits_only_for_the_background_frame_that_is_being_sent():
    """The link is busy with the chance ρ, and then for half a frame on average."""
    links = [{"node": f"ap{ap}", "background_mbps": 60} for ap in range(20)]
    lines = trace(20, {"data": None, "rounds": 100, "fronthaul.rate_mbps": 100, "fronthaul.links": links})
    wait_ms = np.array([line["time_ms"] - 100 * line["round"] for line in lines if line["kind"] == "allocation"])
    assert wait_ms.max() <= 0.12
    assert (wait_ms.mean(), np.mean(wait_ms > 1e-9)) == pytest.approx((0.6 * 0.06, 0.6), rel=0.06)


def test_an_ap_with_a_rate_of_its_own_has_an_access_link_into_the_shared_one():
    shared = {"fronthaul.shared": True, "fronthaul.rate_mbps": 9120, "fronthaul.delay_ms": 0.1}
    entry = first_entry(6, shared, {"fronthaul.per_ap": [{"ap": 2, "rate_mbps": 160}]})
    assert share_on_time(entry) == 1
    assert [(row["node"], row["to"]) for row in entry["fronthaul_links"][:2]] == [("shared", "cpu"), ("ap2", "shared")]
    assert column(entry, "delay_max_ms")[2] == pytest.approx(sending_ms(160) + sending_ms(9120) + 0.1)


def test_on_a_shared_link_the_delay_and_loss_of_per_ap_are_those_of_the_whole_way():
    shared = {"fronthaul.shared": True, "fronthaul.delay_ms": 0.1, "fronthaul.loss": 0.2, "fronthaul.retries": 9}
    own = [{"ap": 0, "delay_ms": 0.4, "loss": 0.5}, {"ap": 1, "delay_ms": 0.05}]
    whole = result(3, shared, {"fronthaul.per_ap": own, "data.coherence_symbols": 20_003, "timing.deadline_ms": 20})
    assert column(whole["rounds"][0], "delay_max_ms") == pytest.approx([0.4, 0.1, 0.1])
    assert column(whole["rounds"][0], "packets_lost") == pytest.approx([10_000, 4000, 4000], abs=200)
    assert whole["warnings"] == ["fronthaul.per_ap.delay_ms has no effect at AP 1, as the shared link alone has more"]


def test_a_link_has_the_load_of_all_aps_behind_it_and_of_its_background():
    chain = {"fronthaul.topology": "chain", "fronthaul.rate_mbps": 1000, "fronthaul.links.ap1.background_mbps": 200}
    entry = first_entry(4, chain)
    report_bits, allocation_bits = (entry["metrics"][name] / 4 for name in ("report_bits", "allocation_bits"))
    one_ap_mbps = (196 * PACKET_BITS + report_bits) / (200 * SYMBOL_MS) / 1e3
    for ap, background in enumerate([0, 0.2, 0, 0]):
        assert link_row(entry, f"ap{ap}")["load"] == pytest.approx((4 - ap) * one_ap_mbps / 1000 + background)
        assert link_row(entry, f"ap{ap}", "down")["load"] == pytest.approx(
            (4 - ap) * allocation_bits / 1e8 + background
        )
    assert entry["metrics"]["fronthaul_load_max"] == link_row(entry, "ap1")["load"]


def test_jitter_and_loss_take_their_shares():
    noisy = {"fronthaul.delay_ms": 0.2, "fronthaul.jitter_ms": 1, "fronthaul.loss": 0.2, "fronthaul.retries": 9}
    entry = first_entry(10, noisy, {"data.coherence_symbols": 5010, "timing.deadline_ms": 20})
    assert [sum(column(entry, fate)) / 50_000 for fate in FATES] == pytest.approx([0.24, 0.56, 0.2], abs=0.006)
    assert entry["delays"]["arrived"] == pytest.approx(0.8, abs=0.006)
    assert entry["delays"]["quantiles_ms"] == pytest.approx(np.linspace(0.2, 1.2, 65), abs=0.01)


def test_losses_come_in_bursts_that_go_on_from_the_report():
    bursty = {"fronthaul.loss": 0.2, "fronthaul.burst_length": 5, "data.symbols": 60, "data.coherence_symbols": 70}
    lines = trace(10, bursty, {"rounds": 100, "mobility.speed_mps": 0})
    lost = {}
    for line in (line for line in lines if line["kind"] in ("report", "data")):
        lost.setdefault((line["round"], line["sender"]), []).append(line["fate"] == "lost")
    chains = np.array([each for each in lost.values() if len(each) == 61])
    assert chains.mean() == pytest.approx(0.2, abs=0.015)
    assert chains[:, 1:][chains[:, :-1]].mean() == pytest.approx(0.8, abs=0.015)
    assert chains[chains[:, 0], 1].mean() == pytest.approx(0.8, abs=0.08)


def test_measured_delays_are_taken_in_turn_and_go_on_in_the_next_round():
    delays_ms = (np.arange(1, 50) / 100).tolist()
    short = {"data.symbols": 20, "data.coherence_symbols": 21, "rounds": 3}
    lines = trace(1, short, {"fronthaul.links.ap0.delay_trace": delays_ms})
    for kind, count in (("data", 60), ("report", 3), ("allocation", 3)):
        found_ms = [line["arrival_ms"] - line["time_ms"] for line in lines if line["kind"] == kind]
        assert found_ms == pytest.approx((2 * delays_ms)[:count])


@pytest.mark.parametrize("symbols", [1, 7, 49, 400])
def test_the_computed_symbols_have_the_blocks_share_of_late_packets(symbols):
    """Every other packet is dropped, and 49 even steps through 196 symbols would meet only one kind."""
    half = {"fronthaul.rate_mbps": PEAK_MBPS * 99 / 200, "data.symbols": symbols, "rounds": 40 if symbols < 9 else 2}
    counts = np.array([entry["metrics"]["packets_on_time"] for entry in result(4, half)["rounds"]]) / 4
    assert counts == pytest.approx(symbols / 2, abs=1 + symbols / 200)
    assert counts.mean() == pytest.approx(symbols / 2, abs=0.2 + symbols / 100)


@pytest.mark.parametrize("tight", [{"fronthaul.buffer_kb": 1}, {"data.window_ms": 0.015}])
def test_a_long_training_needs_no_more_buffer_or_time_than_the_data(tight):
    """Eight APs hear a pool in 25 symbols. Their whole reports would take the trunk 0.15 ms, and need 20 kB."""
    pool = {"scheduler.scheme": "pool", "scheduler.pilots": 100, "network.ues": 100, "network.aps": 8}
    pool |= {"scheduler.association": "strongest", "scheduler.strongest_aps": 1, "data.symbols": 30}
    metrics = first_round(
        FIVE_BITS, pool, {"fronthaul.topology": "tree", "fronthaul.trunk.rate_mbps": 1200}, tight
    ).metrics
    assert metrics["training_symbols"] == 25
    assert [metrics[name] for name in ("reports_missing", "packets_unused", "packets_on_time")] == [0, 0, 240]


def test_the_data_get_the_rate_that_heavy_background_leaves():
    heavy = {"fronthaul.topology": "tree", "fronthaul.trunk": {"rate_mbps": 1000, "background_mbps": 920}}
    rounds = result(4, heavy, {"rounds": 60, "data.symbols": 1})["rounds"]
    # The frames of one block vary, and with them its share, by about 0.15.
    assert np.mean([share_on_time(entry) for entry in rounds]) == pytest.approx(80 / (4 * PEAK_MBPS), abs=0.06)
    assert max(link_row(entry, "switch0")["queue_max_ms"] for entry in rounds) < 2


def test_sizes_that_vary_do_so_from_symbol_to_symbol_of_the_block():
    def alternating(samples, bits):
        return samples, np.resize([1800, 0], len(samples))

    entry = first_entry(8, {"data.quantiser": alternating, "fronthaul.rate_mbps": 150})
    # A large packet takes 13.6 µs, and a symbol 10.4. Sixteen in a row would wait for 48 µs.
    assert entry["metrics"]["packet_delay_max_ms"] < 0.025
    assert link_row(entry, "ap0")["offered_mbps"] == pytest.approx(1140 * 193 / 200 / SYMBOL_MS / 1e3, rel=0.02)


def test_where_training_fills_the_block_the_computed_symbols_are_added_to_it():
    entry = first_entry(4, {"data.coherence_symbols": 3, "fronthaul.rate_mbps": 100})
    assert column(entry, "packets_on_time") == [12] * 4
    assert entry["metrics"]["data_mean_bps"] == pytest.approx(4e6 * PEAK_MBPS * 12 / 16)


def test_a_block_past_the_limit_is_played_in_part_and_the_run_says_so(monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_PACKETS", 20_000)
    endless = {"data.coherence_symbols": 1e9, "fronthaul.rate_mbps": PEAK_MBPS / 2}
    whole = result(4, endless)
    assert column(whole["rounds"][0], "packets_on_time") == pytest.approx([0.5e9] * 4, rel=0.002)
    assert any("only 5,000 of its data symbols" in text for text in whole["warnings"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"fronthaul.topology": "chain", "fronthaul.group_size": 30, "data.coherence_symbols": 1e4},
            "would cross 4,636,515 links",
        ),
        (
            {"fronthaul.links.ap0.background_mbps": 1e6, "data.coherence_symbols": 1e4},
            "background_mbps would take about",
        ),
    ],
)
def test_what_is_too_much_to_play_is_refused_also_as_a_live_change(changes, message):
    fast = {"fronthaul.rate_mbps": 1e7, "rounds": 3}
    with pytest.raises(cfemu.InputError, match=message):
        result(30, fast, changes)
    with cfemu.Emulator(loaded(30, fast), mode="inprocess") as network:
        with pytest.raises(cfemu.InputError, match=message):
            network.change({"set": changes})
        assert network.step().metrics["packets_late"] == 0
