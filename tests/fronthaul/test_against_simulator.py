"""On random trees the engine equals a plain event-by-event simulator, to the nanosecond."""

import json
import math
import random
from collections import Counter
from dataclasses import astuple

import numpy as np
import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.fronthaul.background import background_frames
from cfemu_cpu.fronthaul.packets import Packets
from cfemu_cpu.fronthaul.queues import NEVER_NS, HopFate
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.instruments.trace import trace_text
from cfemu_cpu.rounds.phases import SIGNALLING
from tests.fronthaul.simulator import CONTROL, DATA, TRAINING, Packet, Signalling, Simulator, links_of, ns
from tests.fronthaul.trees import first_network, measured, random_fronthaul

# Most times are whole microseconds, so that many events coincide.
PACKET_LINKS = {
    "rate_mbps": [100, 250, 1000, 1000, 333],
    "delay_ms": [0, 0.001, 0.004, 0.02],
    "jitter_ms": [0, 0.000002, 0.03],
    "delay_trace": [[0.003], [0.002, 0.03, 0.001, 0.001, 0.012]],
    "loss": [0.1, 0.3],
    "burst_length": [1.5, 5],
    "queue_ms": [0, 0.008, 0.04],
    "buffer_kb": [0, 0.5, 1, 4],
    "background_mbps": [30, 80],
}


def add_background(simulator, network, link, entered_ns):
    purpose = f"background-{simulator.direction}"
    for index, time_ns in zip(*background_frames(network.links, network.seed, purpose, link, entered_ns), strict=True):
        simulator.add_background(network.tree.names[index], int(time_ns))


def random_packets(generator, aps):
    """Control messages, training and data, each with the time at which it is due."""
    kinds = sorted(generator.choices([CONTROL, TRAINING, DATA], [2, 1, 7], k=120))
    sizes, span_us = generator.choice([[1000], [1000, 2000, 4000], [37, 1001, 9000]]), generator.choice([40, 200, 900])
    slacks_ns = generator.choice([[math.inf], [-1, 0, 4000, 20_000, 20_000, 100_000]])
    packets = [
        Packet(kind, generator.randrange(aps), generator.choice(sizes), (row,), generator.randrange(3), row)
        for row, kind in enumerate(kinds)
    ]
    for packet in packets[len(kinds) - kinds.count(DATA) :]:
        packet.slack_ns = generator.choice(slacks_ns)
    return packets, [2000 * generator.randrange(span_us // 2) for _ in packets]


def carried_both_ways(seed):
    """The hops of each packet in the engine, and in the simulator."""
    generator = random.Random(seed)
    aps, direction = generator.randint(1, 7), generator.choice(["up", "down"])
    fronthaul = random_fronthaul(generator, aps, PACKET_LINKS)
    nodes = sorted({*links_of(fronthaul, aps), *(f"ap{ap}" for ap in range(aps))})
    down = [node for node in nodes if generator.random() < 0.05]
    events = [{"round": 0, "link": node, "state": "down"} for node in down]
    network = first_network(seed=seed, network=measured(aps), fronthaul=fronthaul, events=events)
    packets, due_ns = random_packets(generator, aps)

    def column(name):
        return np.array([min(getattr(packet, name), NEVER_NS) for packet in packets])

    kinds = Counter(packet.kind for packet in packets)
    given = Packets(
        **{name: column(name) for name in ("ap", "bits", "slack_ns", "seq", "number")},
        due_ns=np.array(due_ns),
        hops_made=0,
        watched=np.ones(len(packets), dtype=bool),
        controls=kinds[CONTROL],
        pieces=kinds[TRAINING],
    )
    hops, ours = network.carry(given, direction, network.links.idle_queues()), [[] for _ in packets]
    columns = hops.packet, hops.link, hops.fate, hops.entered_ns, hops.sent_ns, hops.left_ns, hops.arrival_ns
    for packet, link, fate, *times_ns in zip(*(each.tolist() for each in columns), strict=True):
        ours[packet].append((network.tree.names[link], *times_ns, HopFate(fate).name.lower()))

    simulator = Simulator(fronthaul, aps, direction, seed, lambda node, _: node in down)
    add_background(simulator, network, hops.link, hops.entered_ns)
    for packet, time_ns in zip(packets, due_ns, strict=True):
        simulator.send(packet, time_ns)
    simulator.run()
    return ours, [[astuple(hop) for hop in packet.hops] for packet in packets]


@pytest.mark.parametrize("seed", range(100))
def test_every_hop_of_every_packet_is_the_simulators(seed):
    ours, simulated = carried_both_ways(seed)
    assert ours == simulated


def test_the_random_packets_meet_every_fate():
    fates = Counter(hop[-1] for seed in range(12) for hops in carried_both_ways(seed)[1] for hop in hops)
    assert min(fates[fate.name.lower()] for fate in HopFate) >= 20


APS, UES, ROUNDS, ROUND_NS, DEADLINE_NS = 4, 4, 5, ns(10), ns(4)
# A header has 3 + 16 + 2 bits, a count 3, a UE index 2, an offset 6, a tap count 6 and an MSE 16.
ACK_BITS, ALLOCATION_BITS, EMPTY_REPORT_BITS, REPORT_BITS = 21, 24 + UES * 14, 24, 24 + UES * 18
# Times range from a fraction of a round to several. An allocation takes 1 ms at 0.08 Mbit/s.
MESSAGE_LINKS = {
    "rate_mbps": [0.029, 0.08, 0.08, 1],
    "delay_ms": [0, 1, 2, 7],
    "jitter_ms": [0, 3, 25],
    "delay_trace": [[1, 6, 1, 2, 14]],
    "loss": [0.1, 0.4],
    "burst_length": [1.5, 4],
    "queue_ms": [0, 1, 5],
    "buffer_kb": [0.01, 0.04],
    "retries": [1, 3, 6],
    "timeout_ms": [0, 0.5, 1, 4, 11],
}
BUSY = {"rate_mbps": [12, 20], "background_mbps": [2]}


def random_run(seed):
    generator = random.Random(seed)
    fronthaul, events = random_fronthaul(generator, APS, MESSAGE_LINKS | (BUSY if seed % 8 == 7 else {})), []
    for node in generator.sample(sorted(links_of(fronthaul, APS)), 1) if generator.random() < 0.5 else []:
        first = generator.randrange(3)
        events += [{"round": first, "link": node, "state": "down"}, {"round": first + 2, "link": node, "state": "up"}]
    return {
        "seed": seed,
        "rounds": ROUNDS,
        "network": measured(APS, UES),
        "timing": {"round_ms": ROUND_NS / 1e6, "deadline_ms": DEADLINE_NS / 1e6},
        "mobility": {"speed_mps": 0} if generator.random() < 0.7 else None,
        "fronthaul": fronthaul,
        "events": events,
    }


def signalled(sections, rounds):
    """The simulators of allocations and reports, after these rounds of one network."""

    def is_down(node, time_ns):
        index = min(time_ns // ROUND_NS, rounds[-1])
        states = [event["state"] for event in sections["events"] if event["link"] == node and event["round"] <= index]
        return states[-1:] == ["down"]

    def lane(direction, messages, stragglers=frozenset()):
        clock = ROUND_NS, rounds.stop * ROUND_NS
        played = Signalling(sections["fronthaul"], APS, direction, sections["seed"], is_down, *clock, stragglers)
        links = np.arange(len(network.tree.names)).repeat(2)
        add_background(played, network, links, np.resize([rounds.start * ROUND_NS, 40 * ROUND_NS], len(links)))
        for message in messages:
            played.post(*message)
        played.run()
        found = played.found_stragglers()
        return played if found == stragglers else lane(direction, messages, found)

    network = first_network(**sections)
    down = lane("down", [(ap, seq, ALLOCATION_BITS, seq * ROUND_NS) for seq in rounds for ap in range(APS)])
    allocated_ns = dict.fromkeys(range(APS), math.inf)
    for (ap, _), packet in down.first.items():
        # An AP discards what arrives while it is cut off.
        if not any(is_down(link.name, packet.hops[-1].arrival_ns) for link in down.ways[ap]):
            allocated_ns[ap] = min(allocated_ns[ap], packet.hops[-1].arrival_ns)
    reports = [
        (ap, seq, REPORT_BITS if allocated_ns[ap] <= deadline_ns else EMPTY_REPORT_BITS, deadline_ns)
        for seq in rounds
        for deadline_ns in [seq * ROUND_NS + DEADLINE_NS]
        for ap in range(APS)
    ]
    return {"allocation": down, "report": lane("up", reports)}


def simulated_lines(kind, lane, rounds, lasting):
    """The trace of a lane. In a lasting network, a hop belongs to the round in which it enters its queue."""
    for packet in lane.attempts:
        way, ap = lane.ways[packet.ap], f"ap{packet.ap}"
        nodes = [ap, *(link.to for link in way)] if kind == "report" else [*(link.to for link in way), ap]
        # An attempt that the run's end finds between two links cannot overtake another.
        rivals = [
            each
            for each in lane.attempts
            if each.rank[:2] == packet.rank[:2] and len(each.hops) == len(way) and each.hops[-1].fate == "crossed"
            if not lasting or each.hops[-1].entered_ns < lane.end_ns
        ]
        for place, hop in enumerate(packet.hops):
            index = hop.entered_ns // ROUND_NS if lasting else rounds[0]
            if index not in rounds:
                break
            fate = {"crossed": "forwarded", "full": "overflow"}.get(hop.fate, hop.fate)
            if fate == "forwarded" and place == len(way) - 1:
                first = min(rivals, key=lambda each: (each.hops[-1].arrival_ns, each.number))
                fate, back_ns = "delivered" if packet is first else "duplicate", hop.arrival_ns + lane.way_ns(packet.ap)
                ack = nodes[-1], nodes[0], ACK_BITS, "delivered", back_ns
                yield index, "ack", packet.seq, packet.number, hop.arrival_ns, *ack
            arrival_ns = hop.arrival_ns if hop.fate == "crossed" else None
            ends = nodes[place : place + 2]
            yield index, kind, packet.seq, packet.number, hop.sent_ns, *ends, packet.bits, fate, arrival_ns


def traced_lines(text):
    for line in map(json.loads, text.splitlines()):
        if not (line["sender"].startswith("ue") or line["receiver"].startswith("ue")):
            line |= {name: line[name] and ns(line[name]) for name in ("time_ms", "arrival_ms")}
            names = "round", "kind", "seq", "try", "time_ms", "sender", "receiver", "bits", "fate", "arrival_ms"
            yield tuple(line[name] for name in names)


def simulated_metrics(lanes, lines, index, lasting):
    metrics = {"fronthaul_retries": 0}
    for kind, lane in lanes.items():
        begun = [packet for packet in lane.attempts if packet.hops[0].entered_ns // ROUND_NS == index]
        sent = [packet for packet in begun if packet.hops[0].fate != "full"]
        arrived = [line for line in lines if line[:2] == (index, kind) and line[-2] in ("delivered", "duplicate")]
        metrics |= {f"{kind}_bits": sum(packet.bits for packet in sent), f"{kind}_ack_bits": ACK_BITS * len(arrived)}
        metrics["fronthaul_retries"] += sum(packet.number > 0 for packet in sent)
    reports = [packet for packet in lanes["report"].first.values() if packet.seq == index]
    end_ns = (index + 1) * ROUND_NS
    # A hop that begins as a round ends belongs to the next, even if it takes no time.
    reports = [packet for packet in reports if packet.hops[-1].entered_ns < end_ns or not lasting]
    return metrics | {"reports_missing": APS - sum(packet.hops[-1].arrival_ns <= end_ns for packet in reports)}


@pytest.mark.parametrize("seed", range(100))
def test_a_runs_trace_and_signalling_metrics_are_the_simulators(seed):
    sections = random_run(seed)
    scenario, lasting = cfemu.Scenario(**sections), sections["mobility"] is not None
    played = list(records(scenario, Capture(trace=True), phases=SIGNALLING))

    lines, metrics = [], []
    for rounds in [range(ROUNDS)] if lasting else [range(index, index + 1) for index in range(ROUNDS)]:
        lanes = signalled(sections, rounds)
        lines += [line for kind, lane in lanes.items() for line in simulated_lines(kind, lane, rounds, lasting)]
        metrics += [simulated_metrics(lanes, lines, index, lasting) for index in rounds]
    assert Counter(traced_lines("".join(trace_text(played, scenario)))) == Counter(lines)
    assert [{name: record.metrics[name] for name in metrics[0]} for record in played] == metrics
