"""The block on the way down against the plain simulator, which plays many blocks from empty queues."""

import math
import random

import numpy as np
import pytest

import cfemu
from cfemu_shared import streams
from tests.fronthaul.simulator import CONTROL, DATA, Packet, Signalling, Simulator, links_of, ns
from tests.fronthaul.test_against_simulator import add_background
from tests.fronthaul.test_steady_state import FIRST_DATA, NEVER, SYMBOL_NS, assert_among, chain, tree
from tests.fronthaul.trees import first_network, measured, random_fronthaul

APS, BLOCK_SYMBOLS, DEADLINE_NS, ROUND_NS = 4, 24, ns(1), ns(100)
# With the local split, a packet has a header and 64 labels of 8 bits for each of two UEs: 121.3 Mbit/s at the peak.
BITS = 240 + 2 * 64 * 8
# A header and a count, and for each of two UEs its index, offset and tap count.
ALLOCATION_BITS = 21 + 2 + 2 * 13
FATES = ("on_time", "late", "lost", "early")


class Case:
    """The CPU sends the users' bits, which needs no report. The first symbol is on air a window after the training."""

    def __init__(self, fronthaul, window_ms, early_ms=None, share=1, seed=1):
        self.fronthaul, self.window_ns, self.seed = fronthaul, ns(window_ms), seed
        self.early_ns = math.inf if early_ms is None else ns(early_ms)
        self.symbols = round(share * (BLOCK_SYMBOLS - APS))
        data = {"split": "local", "modulation": "256qam", "symbols": 1, "coherence_symbols": BLOCK_SYMBOLS}
        data |= {"window_ms": window_ms, "precoder_age_ms": window_ms, "early_ms": early_ms, "precoder_draws": 16}
        data |= {"direction": "downlink"} if share == 1 else {"direction": "both", "downlink_share": share}
        self.sections = {"seed": seed, "network": measured(APS, 2), "radio": {"powers": "absolute"}, "data": data}
        self.sections |= {"fronthaul": fronthaul, "timing": {"deadline_ms": DEADLINE_NS / 1e6}}

    def of_the_run(self):
        """Each AP's counts and longest delay, and each link's drops and longest wait."""
        (entry,) = cfemu.run(self.sections, mode="inprocess", links=True)["rounds"]
        links = [row for row in entry["fronthaul_links"] if row["direction"] == "down"]
        return {fate: [row[f"downlink_packets_{fate}"] for row in entry["aps"]] for fate in FATES} | {
            "delay_ns": [ns(row["downlink_delay_max_ms"] or 0) for row in entry["aps"]],
            "dropped": {row["node"]: row["dropped"] for row in links},
            "wait_ns": {row["node"]: ns(row["queue_max_ms"]) for row in links},
            "bits": {row["node"]: round(row["offered_mbps"] * BLOCK_SYMBOLS * SYMBOL_NS / 1e3) for row in links},
        }

    def simulated(self, before):
        """The same for the blocks from −`before` to 0, which the allocations' retries meet."""
        simulator = Simulator(self.fronthaul, APS, "down", self.seed)
        start_ns = DEADLINE_NS + round(APS * SYMBOL_NS) - round(SYMBOL_NS)
        blocks, order, empty_ns = {}, self._order(), []
        for way in simulator.ways:
            empty_ns.append(sum(link.sending_ns(BITS) + link.delay_ns for link in way))
        for block, symbol, ap in np.ndindex(before + before // 8 + 4, self.symbols, APS):
            block -= before
            slack_ns = math.inf if self.fronthaul.get("discard") == "never" else self.window_ns - empty_ns[ap]
            number = FIRST_DATA + block * self.symbols + symbol
            packet = Packet(DATA, ap, BITS, (order[symbol].index(ap),), 0, number, slack_ns)
            simulator.send(packet, start_ns + round((block * BLOCK_SYMBOLS + symbol + 1) * SYMBOL_NS))
            blocks.setdefault(block, []).append(packet)
        for attempt in self.allocations():
            if 0 <= attempt.hops[0].entered_ns - start_ns < BLOCK_SYMBOLS * SYMBOL_NS:
                again = Packet(CONTROL, attempt.ap, attempt.bits, attempt.rank, attempt.seq, attempt.number)
                blocks[0].append(simulator.send(again, attempt.hops[0].entered_ns))
        self._add_background(simulator, start_ns - round(before * BLOCK_SYMBOLS * SYMBOL_NS), ns(3))
        simulator.run()
        return [self._figures(blocks[block], simulator) for block in range(-before, 1)]

    def allocations(self):
        lane = Signalling(self.fronthaul, APS, "down", self.seed, lambda *_: False, ROUND_NS, ROUND_NS, frozenset())
        for ap in range(APS):
            lane.post(ap, 0, ALLOCATION_BITS, 0)
        self._add_background(lane, 0, ns(3))
        lane.run()
        return lane.attempts

    def _add_background(self, simulator, first_ns, last_ns):
        network = first_network(**self.sections)
        links = np.arange(len(network.tree.names)).repeat(2)
        add_background(simulator, network, links, np.resize([first_ns, last_ns], len(links)))

    def _order(self):
        """The run's own draw of the order in which the packets of each symbol enter."""
        draws = streams.generator(self.seed, "data/order-down", 0)
        draws.random()
        return draws.permuted(np.tile(np.arange(APS), (self.symbols, 1)), axis=1).tolist()

    def _figures(self, packets, simulator):
        figures = {name: [0] * APS for name in (*FATES, "delay_ns")}
        figures |= {name: dict.fromkeys(simulator.links, 0) for name in ("dropped", "wait_ns", "bits")}
        for name, link in simulator.links.items():
            figures["bits"][name] = round(link.background_mbps * BLOCK_SYMBOLS * SYMBOL_NS / 1e3)
        for packet in packets:
            for hop in packet.hops:
                figures["bits"][hop.link] += packet.bits
                if hop.fate in ("full", "expired"):
                    figures["dropped"][hop.link] += 1
                else:
                    figures["wait_ns"][hop.link] = max(figures["wait_ns"][hop.link], hop.sent_ns - hop.entered_ns)
            if packet.kind == DATA:
                fate = "lost" if packet.hops[-1].fate == "lost" else "late"
                if packet.hops[-1].fate == "crossed":
                    delay_ns = packet.hops[-1].arrival_ns - packet.hops[0].entered_ns
                    figures["delay_ns"][packet.ap] = max(figures["delay_ns"][packet.ap], delay_ns)
                    ahead_ns = self.window_ns - delay_ns
                    fate = "late" if ahead_ns < 0 else "early" if ahead_ns > self.early_ns else "on_time"
                figures[fate][packet.ap] += 1
        return figures


# The APs take 404.5 Mbit/s over a block, and half of that if the uplink has the other half of the symbols.
RETRIED = {"loss": 0.3, "retries": 9, "timeout_ms": 0.55}
STABLE = {
    "a queue that drains in the training": Case({"rate_mbps": 103} | NEVER, 0.03, 0.015),
    "and lets packets expire": Case({"rate_mbps": 103}, 0.03),
    "a queue that drains in the uplink's symbols": Case({"rate_mbps": 53} | NEVER, 0.1, 0.05, share=0.5),
    "a shared link": Case({"rate_mbps": 410, "shared": True}, 0.03, 0.02),
    "a trunk": Case(tree(130, 410, **NEVER), 0.04, 0.02),
    "a trunk with a small buffer": Case(tree(130, 410, buffer_kb=0.8), 0.5),
    "a chain": Case(chain(420, 320, 210, 105), 0.05, 0.03),
    "a way of many blocks": Case(tree(110, 0, trunk={"rate_mbps": 420, "delay_ms": 1.5}), 1.535),
    "jitter and loss": Case(tree(130, 450, jitter_ms=0.02, loss=0.05), 0.055, 0.02),
    "background": Case(tree(130, 0, trunk={"rate_mbps": 1000, "background_mbps": 300}), 0.03),
    "retries of allocations": Case(tree(110, 410, **RETRIED), 0.03, seed=2),
}
OVERLOADED = {
    "a star": Case({"rate_mbps": 60}, 0.2, 0.1),
    "a star, in half of the symbols": Case({"rate_mbps": 45}, 0.2, share=0.5),
    "a trunk, slightly": Case(tree(130, 400), 0.2),
    "a trunk, never discarding": Case(tree(130, 200, buffer_kb=3, **NEVER), 0.2),
    "a trunk and its access links": Case(tree(30, 200, buffer_kb=2, **NEVER), 0.7, 0.2),
    "a trunk that relieves its access links": Case(tree(80, 200, buffer_kb=2, **NEVER), 0.7),
    "a trunk with a window longer than is played": Case(tree(130, 200), 20),
    "a chain of queues longer than are played": Case(chain(200, 100, 50, 15, queue_ms=5, **NEVER), 17, 10),
}
CHOICES = {
    "rate_mbps": [420, 500, 1000],
    "delay_ms": [0, 0.004, 0.02, 0.3],
    "jitter_ms": [0, 0.03],
    "loss": [0.1, 0.3],
    "queue_ms": [0.01, 0.3],
    "buffer_kb": [0.2, 0.5, 4],
    "retries": [3, 9],
    "timeout_ms": [0.35, 0.55],
}


@pytest.mark.parametrize("name", STABLE)
def test_a_stable_network_has_the_simulators_last_block(name):
    expected = STABLE[name].simulated(before=16)[-1]
    assert STABLE[name].of_the_run() == expected
    assert 0 < sum(expected["on_time"]) < APS * STABLE[name].symbols


def test_retries_of_allocations_are_in_the_datas_way():
    *_, without, with_retries = STABLE["retries of allocations"].simulated(before=2)
    assert with_retries["bits"]["switch0"] - without["bits"]["switch0"] in ALLOCATION_BITS * np.arange(1, APS + 1)


@pytest.mark.parametrize("seed", range(20))
def test_a_random_tree_has_the_simulators_last_block(seed):
    generator = random.Random(seed)
    fronthaul = random_fronthaul(generator, APS, CHOICES) | {"discard": generator.choice(["expired", "never"])}
    window_ms = generator.choice([0.05, 0.2, 0.5])
    case = Case(fronthaul, window_ms, 0.8 * window_ms, generator.choice([1, 0.5, 0.75]), seed)
    assert case.of_the_run() == case.simulated(before=12)[-1]


@pytest.mark.parametrize("name", OVERLOADED)
def test_an_overloaded_network_has_a_block_like_the_simulators_last_ones(name):
    """Its blocks need not repeat. Sums are within a packet an AP of the last 40, and times within a packet's."""
    case = OVERLOADED[name]
    found, blocks = case.of_the_run(), case.simulated(before=250 if case.window_ns > ns(1) else 100)[-40:]
    assert sum(blocks[-1]["late"]) + sum(blocks[-2]["late"]) > 0
    for fate in FATES:
        assert_among(sum(found[fate]), np.array([sum(block[fate]) for block in blocks]), APS)
    slowest_ns = max(link.sending_ns(BITS) for link in links_of(case.fronthaul, APS).values())
    assert_among(found["delay_ns"], np.array([block["delay_ns"] for block in blocks]), slowest_ns)
    for link, wait_ns in found["wait_ns"].items():
        assert_among(wait_ns, np.array([block["wait_ns"][link] for block in blocks]), slowest_ns)
