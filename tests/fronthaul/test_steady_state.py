"""A run's block is one of an endless row: the simulator plays hundreds of blocks from empty queues to find it."""

import math
import random

import numpy as np
import pytest

import cfemu
from tests.fronthaul.simulator import CONTROL, DATA, TRAINING, Packet, Simulator, ns
from tests.fronthaul.trees import measured

APS, BLOCK_SYMBOLS, SYMBOL_NS, START_NS = 4, 24, 80 / 64 / 120e3 * 1e9, ns(5)
DATA_SYMBOLS = BLOCK_SYMBOLS - APS
# 64 values of twice 5 bits, a scale and a header. An AP offers 87.6 Mbit/s at the peak, and 76.6 over a block.
BITS = 640 + 32 + 240
# What a report holds beside its pilots: a header, a count, and for each of two UEs its index and an MSE.
REPORT_BITS = 21 + 2 + 2 * 17
# The numbers that key the draws of block 0.
FIRST_PIECE, FIRST_DATA = 2**48, 2**49
# With it no allocation is lost, so all APs send.
SEED = 1


def rows_of_the_run(fronthaul, window_ms, seed=SEED):
    data = {"split": "7.2", "quantiser": "uniform", "bits": 5, "symbols": 2, "coherence_symbols": BLOCK_SYMBOLS}
    sections = {"network": measured(APS, 2), "radio": {"powers": "absolute"}, "data": data | {"window_ms": window_ms}}
    return cfemu.run(sections | {"seed": seed, "fronthaul": fronthaul}, mode="inprocess", links=True)["rounds"][0][
        "aps"
    ]


def simulated_rows(fronthaul, window_ms, before, seed=SEED):
    """The rows of the blocks from −`before` to 0, which has the reports. Under APS, AP l trains in symbol l."""
    simulator, ties, packets = Simulator(fronthaul, APS, "up", seed), random.Random(seed), {}
    empty_ns = [sum(link.sending_ns(BITS) + link.delay_ns for link in way) for way in simulator.ways]

    def end_ns(block, symbol):
        return START_NS + round((block * BLOCK_SYMBOLS + symbol + 1) * SYMBOL_NS)

    for ap in range(APS):
        slack_ns = math.inf if fronthaul.get("discard") == "never" else ns(window_ms) - empty_ns[ap]
        simulator.send(Packet(CONTROL, ap, REPORT_BITS, (ap,)), end_ns(0, ap))
        for block in range(-before, before // 8 + 4):
            piece_ns = end_ns(block, -1) + round((ap + 1) * SYMBOL_NS)
            simulator.send(Packet(TRAINING, ap, BITS, (ap,), number=FIRST_PIECE + block * APS + ap), piece_ns)
            for symbol in range(DATA_SYMBOLS):
                packet = Packet(
                    DATA, ap, BITS, (ties.random(),), 0, FIRST_DATA + block * DATA_SYMBOLS + symbol, slack_ns
                )
                packets.setdefault((block, ap), []).append(simulator.send(packet, end_ns(block, APS + symbol)))
    simulator.run()

    def row(sent):
        delays_ns = [p.hops[-1].arrival_ns - p.hops[0].entered_ns for p in sent if p.hops[-1].fate == "crossed"]
        on_time, lost = sum(each <= ns(window_ms) for each in delays_ns), sum(p.hops[-1].fate == "lost" for p in sent)
        counts = {"packets_on_time": on_time, "packets_late": len(sent) - on_time - lost, "packets_lost": lost}
        return counts | {"delay_max_ms": max(delays_ns) / 1e6 if delays_ns else None}

    return [[row(packets[block, ap]) for ap in range(APS)] for block in range(-before, 1)]


def tree(access_mbps, trunk_mbps, **keys):
    """The APs' delays differ, so no two packets reach the switch at the same instant."""
    per_ap = [{"ap": ap, "delay_ms": 0.0013 * ap} for ap in range(APS)]
    return {"topology": "tree", "rate_mbps": access_mbps, "trunk": {"rate_mbps": trunk_mbps}, "per_ap": per_ap} | keys


def chain(*rates_mbps, **keys):
    per_ap = [{"ap": ap, "rate_mbps": rate_mbps} for ap, rate_mbps in enumerate(rates_mbps)]
    return {"topology": "chain", "delay_ms": 0.001, "per_ap": per_ap} | keys


NEVER = {"discard": "never"}
STABLE = {
    "a queue that drains in the training": ({"rate_mbps": 78} | NEVER, 0.025),
    "and lets packets expire": ({"rate_mbps": 78}, 0.025),
    "a trunk": (tree(100, 312, **NEVER), 0.035),
    "a trunk with a small buffer": (tree(100, 312, buffer_kb=0.6), 0.5),
    "a chain": (chain(320, 240, 160, 80), 0.05),
    "a way of many blocks": (tree(80, 320, trunk={"rate_mbps": 320, "delay_ms": 1.5}), 1.535),
    "jitter and loss": (tree(90, 330, jitter_ms=0.02, loss=0.05), 0.055),
    "jitter of many blocks": (tree(90, 500, jitter_ms=0.4, **NEVER), 0.5),
}
# A trunk needs 306.4 Mbit/s.
OVERLOADED = {
    "slightly": ({"rate_mbps": 75}, 0.2),
    "heavily": ({"rate_mbps": 40}, 0.2),
    "slightly, with a buffer": ({"rate_mbps": 75, "buffer_kb": 1}, 0.2),
    "slightly, never discarding": ({"rate_mbps": 75, "queue_ms": 0.5} | NEVER, 0.2),
    "heavily, never discarding, with a buffer": ({"rate_mbps": 40, "buffer_kb": 0.8} | NEVER, 0.2),
    "a buffer that outlasts the window": ({"rate_mbps": 60, "buffer_kb": 8} | NEVER, 0.2),
    "a queue longer than is played": ({"rate_mbps": 40, "queue_ms": 20} | NEVER, 25),
    "a window longer than is played": ({"rate_mbps": 40}, 20),
    "a shared link, slightly": ({"rate_mbps": 300, "shared": True}, 0.2),
    "a shared link, heavily, with a buffer": ({"rate_mbps": 150, "shared": True, "buffer_kb": 2}, 0.2),
    "a trunk, slightly": (tree(100, 300), 0.2),
    "a trunk, heavily, never discarding": (tree(100, 150, buffer_kb=2, **NEVER), 0.2),
}
# An overloaded link never rests, so its packets keep their phase against those of other links. That phase goes back to
# the start, and decides whose packets the next full queue drops. So only the sums are the same.
IN_SERIES = {
    "a tree": (tree(60, 200), 0.3),
    "a tree, with buffers": (tree(60, 200, buffer_kb=1), 0.3),
    "a tree, never discarding": (tree(70, 250, buffer_kb=3, **NEVER), 0.6),
    "a chain": (chain(200, 200, 200, 200), 0.2),
    "a chain, with buffers": (chain(140, 140, 140, 140, buffer_kb=1.5, **NEVER), 0.3),
}


@pytest.mark.parametrize("case", STABLE)
def test_a_stable_network_has_the_simulators_last_block(case):
    expected = simulated_rows(*STABLE[case], before=40)[-1]
    assert [{name: row[name] for name in expected[0]} for row in rows_of_the_run(*STABLE[case])] == expected
    assert 0 < sum(row["packets_on_time"] for row in expected) < APS * DATA_SYMBOLS


@pytest.mark.parametrize("case", OVERLOADED | IN_SERIES)
def test_an_overloaded_network_has_a_block_like_the_simulators_last_ones(case):
    """Its blocks need not repeat. Counts are within a packet of the last 40, and delays within a symbol."""
    fronthaul, window_ms = (OVERLOADED | IN_SERIES)[case]
    rows, blocks = rows_of_the_run(fronthaul, window_ms), simulated_rows(fronthaul, window_ms, before=200)[-40:]
    on_time, delay_ms = ([row[name] or 0 for row in rows] for name in ("packets_on_time", "delay_max_ms"))
    counts, delays_ms = (
        np.array([[row[name] or 0 for row in block] for block in blocks])
        for name in ("packets_on_time", "delay_max_ms")
    )
    assert counts.sum(axis=1).mean() < APS * DATA_SYMBOLS
    if case not in IN_SERIES:
        assert_among(on_time, counts, 1)
    assert_among(sum(on_time), counts.sum(axis=1), 1)
    assert_among(max(delay_ms), delays_ms.max(axis=1), SYMBOL_NS / 1e6)


def assert_among(value, samples, margin):
    assert np.all(samples.min(axis=0) - margin <= value), (value, samples.min(axis=0))
    assert np.all(value <= samples.max(axis=0) + margin), (value, samples.max(axis=0))
