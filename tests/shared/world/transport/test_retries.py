"""Retries that overtake, and acknowledgements that come late: closed forms, and a plain simulator of the links."""

import asyncio
import json
import random

import numpy as np
import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_ap.host import ApHost
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.instruments.trace import trace_text
from cfemu_cpu.rounds.checkpoint import Checkpoint
from cfemu_cpu.rounds.hosts import Hosts, Ports
from cfemu_cpu.rounds.phases import SIGNALLING
from cfemu_cpu.rounds.sequence import Rounds
from cfemu_shared.scenario.script import Script
from cfemu_ue.host import UeHost
from tests.fronthaul.simulator import Signalling
from tests.shared.world.transport.simulator import Simulator, ns
from tests.support import one_ap

APS, UES, ROUNDS, ROUND_MS, DEADLINE_MS = 3, 4, 6, 10, 4
NETWORK = {"rx_power_dbm": [[-50] * APS] * UES, "taps": [[4] * APS] * UES}
# A header has 3 + 16 + 2 bits, a UE index 2, an offset 6 and a tap count 6.
GRANT_BITS, ALLOCATION_BITS = 21 + 2 + 6, 21 + 3 + UES * 14


def test_a_retry_that_arrives_before_the_first_attempt_counts(run):
    summary = run(rounds=40, control={"jitter_ms": 10, "timeout_ms": 0.5, "retries": 3})["summary"]

    def nothing_by(time_ms):
        return np.prod([1 - (time_ms - 0.5 * attempt) / 10 for attempt in range(4)])

    assert summary["silent_links"] / summary["links"] == pytest.approx(nothing_by(5), rel=0.04)
    assert nothing_by(summary["latency_median_ms"]) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(("timeout_ms", "attempts"), [(2, 1), (1.999999, 2), (1.5, 2), (1, 2), (0.9, 3), (0.1, 6)])
def test_a_late_acknowledgement_stops_the_retries(run, timeout_ms, attempts):
    link = {"delay_ms": 1, "timeout_ms": timeout_ms, "retries": 5}
    summary = run(network=one_ap([4]), control=link, fronthaul=link)["summary"]
    assert summary["control_bits"] == 6 * attempts
    assert summary["fronthaul_retries"] == 2 * (attempts - 1)


def random_link(generator):
    """Times range from a fraction of a round to several. Whole milliseconds make events coincide."""
    choices = {
        "delay_ms": [0, 1, 2, 7, 12],
        "jitter_ms": [0, 3, 25, 40],
        "rate_mbps": [0.029, 0.1, 1],
        "queue_ms": [0, 1, 5],
        "loss": [0.2, 0.5],
        "burst_length": [1.5, 4],
        "retries": [1, 3, 6],
        "timeout_ms": [0, 0.5, 1, 2, 4, 11],
    }

    def some(chance):
        return {key: generator.choice(values) for key, values in choices.items() if generator.random() < chance}

    return some(0.7) | {"per_ap": [{"ap": 1} | some(0.3)] if generator.random() < 0.5 else []}


def random_scenario(seed):
    generator = random.Random(seed)
    outage = [{"round": index, "ap": 2, "target": "control", "state": s} for index, s in ((1, "down"), (3, "up"))]
    return {
        "seed": seed,
        "rounds": ROUNDS,
        "network": NETWORK,
        "timing": {"round_ms": ROUND_MS, "deadline_ms": DEADLINE_MS},
        "mobility": {"speed_mps": 0} if generator.random() < 0.75 else None,
        "control": random_link(generator),
        "fronthaul": random_link(generator) | {"shared": generator.random() < 0.5} if seed % 2 else {},
        "events": outage if generator.random() < 0.3 else [],
    }


def simulate(sections, rounds, end_ns):
    """When each allocation first arrives, and the simulator of the grants, in a network that stands still."""
    seed = sections["seed"]

    def is_muted(ap, time_ns):
        return bool(sections["events"]) and ap == 2 and ns(ROUND_MS) <= time_ns < ns(3 * ROUND_MS)

    def allocations(stragglers):
        down = Signalling(sections["fronthaul"], APS, "down", seed, lambda *_: False, ns(ROUND_MS), end_ns, stragglers)
        for seq in rounds:
            for ap in range(APS):
                down.post(ap, seq, ALLOCATION_BITS, ns(ROUND_MS * seq))
        down.run()
        return down if down.found_stragglers() == stragglers else allocations(down.found_stragglers())

    allocated_ns = {message: packet.hops[-1].arrival_ns for message, packet in allocations(set()).first.items()}
    control, newest = Simulator(sections["control"], seed, is_muted), dict.fromkeys(range(APS), -1)
    for time_ns, (ap, seq) in sorted((t, message) for message, t in allocated_ns.items()):
        if seq > newest[ap]:
            newest[ap] = seq
            for ue in range(UES):
                control.send((ap, seq, ue), GRANT_BITS, time_ns)
    return allocated_ns, control.run(end_ns)


def traced_grants(text):
    grants = {}
    for line in map(json.loads, text.splitlines()):
        if line["kind"] == "grant":
            message = int(line["sender"][2:]), line["seq"], int(line["receiver"][2:])
            arrival_ns = None if line["arrival_ms"] is None else ns(line["arrival_ms"])
            grants[message, line["try"]] = line["round"], ns(line["time_ms"]), line["fate"], arrival_ns
    return grants


def simulated_grants(control):
    return {
        key: (entry["due_ns"] // ns(ROUND_MS), entry["sent_ns"], entry["fate"], entry["arrival_ns"])
        for key, entry in control.attempts.items()
    }


def simulated_metrics(allocated_ns, control, index):
    deadline_ns = ns(ROUND_MS * index + DEADLINE_MS)
    sent = [
        key for key, e in control.attempts.items() if e["due_ns"] // ns(ROUND_MS) == index and e["fate"] != "overflow"
    ]
    allocated = {ap for (ap, _), t in allocated_ns.items() if t <= deadline_ns}
    granted = {(ap, ue) for (ap, _, ue), t in control.first_arrival_ns.items() if t <= deadline_ns}
    return {
        "control_bits": 6 * len(sent),
        "control_retries": sum(attempt > 0 for _, attempt in sent),
        "unallocated_links": UES * (APS - len(allocated)),
        "silent_links": UES * len(allocated) - len(granted),
    }


def simulated_latencies_ms(control, index, lasting):
    """A latency counts in the round after which no attempt could still come first, or in which its drop ends."""
    latencies_ms = []
    for message, arrival_ns in control.first_arrival_ns.items():
        own = [entry for (other, _), entry in control.attempts.items() if other == message]
        certain_ns = max(e["due_ns"] for e in own if e["due_ns"] < arrival_ns or e["fate"] == "delivered")
        if not lasting or certain_ns // ns(ROUND_MS) == index:
            latencies_ms.append(arrival_ns / 1e6 - ROUND_MS * message[1])
    return latencies_ms


@pytest.mark.parametrize("seed", range(80))
def test_the_grants_equal_an_event_by_event_simulation(seed):
    sections = random_scenario(seed)
    scenario, lasting = cfemu.Scenario(**sections), sections["mobility"] is not None
    played = list(records(scenario, Capture(trace=True), phases=SIGNALLING))
    lifetimes = [range(ROUNDS)] if lasting else [range(index, index + 1) for index in range(ROUNDS)]

    expected_grants = {}
    for rounds in lifetimes:
        allocated_ns, control = simulate(sections, rounds, ns(ROUND_MS * rounds.stop))
        # A retry that would come after the run keeps a latency open.
        grants = simulate(sections, rounds, 2**62)[1] if lasting else control
        expected_grants |= simulated_grants(control)
        for index in rounds:
            metrics, expected = played[index].metrics, simulated_metrics(allocated_ns, control, index)
            assert {name: metrics[name] for name in expected} == expected
            latencies_ms = simulated_latencies_ms(grants, index, lasting)
            assert metrics["latency_median_ms"] == (pytest.approx(np.median(latencies_ms)) if latencies_ms else None)
    assert traced_grants("".join(trace_text(played, scenario))) == expected_grants


@pytest.mark.parametrize("ap_hosts", [1, 2])
def test_a_checkpoint_keeps_the_attempts_and_acknowledgements_that_are_on_their_way(ap_hosts):
    link = {"delay_ms": 8, "jitter_ms": 40, "timeout_ms": 6, "retries": 8}
    scenario = cfemu.Scenario(**random_scenario(0) | {"mobility": {"speed_mps": 0}, "control": link, "fronthaul": link})

    async def resumed_before_every_round():
        checkpoint, played = Checkpoint(), []
        for _ in range(ROUNDS):
            ue = UeHost()
            ports = Ports({f"http://ap{n}": ApHost(lambda _, ue=ue: ue) for n in range(ap_hosts)}, {"http://ue": ue})
            rounds = Rounds(Script(scenario), Hosts("resumed", ports, APS, UES), Capture(trace=True))
            await rounds.open(checkpoint=checkpoint)
            played.append(await rounds.play())
            checkpoint = Checkpoint.from_arrays((await rounds.checkpoint()).to_arrays())
        return played

    resumed, whole = asyncio.run(resumed_before_every_round()), list(records(scenario, Capture(trace=True)))
    assert [record.metrics for record in resumed] == [record.metrics for record in whole]
    assert list(trace_text(resumed, scenario)) == list(trace_text(whole, scenario))
