"""A packet network gives the same results on any hosts, and through kills while its queues are not empty."""

import asyncio
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pytest

import cfemu
from cfemu.deployment.client import Json
from cfemu.inprocess import records
from cfemu.testing.bench import Bench, Role
from cfemu.testing.results import assert_same_results
from cfemu.testing.waiting import PATIENCE_S
from cfemu_ap.host import ApHost
from cfemu_cpu.instruments.record import Capture, Record
from cfemu_cpu.instruments.trace import trace_text
from cfemu_cpu.rounds.checkpoint import Checkpoint
from cfemu_cpu.rounds.hosts import Hosts, Ports
from cfemu_cpu.rounds.sequence import Rounds
from cfemu_shared.scenario.script import Script
from cfemu_ue.host import UeHost
from tests.faults.gate import Gate, gated_host
from tests.faults.scenarios import STATEFUL

# The fault comes two rounds after a checkpoint, so state is restored and rounds are played again.
CHECKPOINT, FAULT_ROUND, ROUNDS = 4, 6, 10

# Three APs are in a chain behind a slow and distant link, so their messages take rounds. Three share an overloaded
# switch, where data are late, and three have links of their own. A link is down across the checkpoint.
NETWORKED = STATEFUL.replace(
    {
        "rounds": ROUNDS,
        "radio.powers": "absolute",
        "data": {"symbols": 3, "split": "local", "quantiser": "uniform", "bits": 6, "coherence_symbols": 40},
        "fronthaul": {
            "delay_ms": 0,
            "jitter_ms": 0,
            "retries": 3,
            "timeout_ms": 45,
            "loss": 0.1,
            "burst_length": 2,
            "links": [
                {"node": "ap0", "to": "cpu", "rate_mbps": 0.004, "delay_ms": 35, "jitter_ms": 40},
                {"node": "ap1", "to": "ap0", "delay_trace": [30, 70, 45]},
                {"node": "ap2", "to": "ap1", "delay_ms": 25, "rate_mbps": 0.01},
                *({"node": f"ap{ap}", "to": "hall", "jitter_ms": 0.05} for ap in (3, 4, 5)),
                {"node": "hall", "to": "cpu", "rate_mbps": 200, "buffer_kb": 8, "background_mbps": 50},
                *({"node": f"ap{ap}", "to": "cpu"} for ap in (6, 7, 8)),
            ],
        },
        "events": [
            {"round": 2, "set": {"fronthaul.links.ap0.rate_mbps": 0.003}},
            {"round": 3, "link": "hall", "state": "down"},
            {"round": 5, "link": "hall", "state": "up"},
            {"round": 5, "set": {"fronthaul.links.ap2.delay_ms": 10}},
            {"round": 7, "link": "ap1", "state": "down"},
        ],
    }
)


async def played_from(scenario: cfemu.Scenario, checkpoint: Checkpoint, count: int) -> tuple[list[Record], Checkpoint]:
    """So many rounds on new hosts, and the checkpoint after them as the store gives it back."""
    ue, network = UeHost(), scenario.network
    ports = Ports({"http://ap": ApHost(lambda _: ue)}, {"http://ue": ue})
    rounds = Rounds(Script(scenario), Hosts("resumed", ports, network.aps, network.ues), Capture(trace=True))
    await rounds.open(checkpoint=checkpoint)
    played = [await rounds.play() for _ in range(count)]
    return played, Checkpoint.from_arrays((await rounds.checkpoint()).to_arrays())


@pytest.fixture(scope="module")
def undisturbed() -> tuple[Json, str]:
    trace = "".join(trace_text(records(NETWORKED, Capture(trace=True)), NETWORKED))
    return cfemu.run(NETWORKED, mode="inprocess", links=True), trace


@pytest.fixture(scope="module")
def bench() -> Iterator[Bench]:
    with Bench(ap_hosts=3, ue_hosts=1, checkpoint_every=CHECKPOINT, host_timeout_s=PATIENCE_S) as bench:
        yield bench


@pytest.fixture(scope="module")
def gate(bench: Bench) -> Iterator[Gate]:
    with gated_host(bench) as gate:
        yield gate


def assert_undisturbed(bench: Bench, run_id: str, undisturbed: tuple[Json, str]) -> Json:
    result = bench.result(run_id)
    assert result["status"] == "complete"
    assert_same_results(result, undisturbed[0])
    assert "".join(bench.cpu.trace(run_id)) == undisturbed[1]
    return result


def test_the_checkpoint_finds_busy_queues_and_attempts_between_two_links(undisturbed: tuple[Json, str]) -> None:
    _, checkpoint = asyncio.run(played_from(NETWORKED, Checkpoint(), CHECKPOINT))
    fronthaul = checkpoint.control.fronthaul
    for (waiting, _, queues), under_way in zip(fronthaul.lanes, fronthaul.under_way, strict=True):
        assert queues.busy_ns.max() > CHECKPOINT * NETWORKED.timing.round_ns
        assert under_way.hops_made.max() > 0
        assert waiting.attempt.max() > 0
    summary = undisturbed[0]["summary"]
    assert min(summary[name] for name in ("packets_on_time", "missed_by_queue", "missed_by_outage")) > 0


def test_a_run_can_be_taken_up_before_any_round(undisturbed: tuple[Json, str]) -> None:
    checkpoint, resumed = Checkpoint(), []
    for _ in range(ROUNDS):
        played, checkpoint = asyncio.run(played_from(NETWORKED, checkpoint, 1))
        resumed += played
    rounds = [record.to_json(NETWORKED) for record in resumed]
    assert_same_results(undisturbed[0] | {"rounds": rounds}, undisturbed[0])
    assert "".join(trace_text(resumed, NETWORKED)) == undisturbed[1]


@pytest.mark.parametrize("layout", ["star", "shared"])
def test_a_checkpoint_from_before_the_packet_network_gives_the_numbers_of_its_release(layout: str) -> None:
    """Commit bd18749 wrote each file: a scenario, its checkpoint, and the metrics of the rounds after that."""
    arrays = dict(np.load(Path(__file__).parent / "data" / f"checkpoint-{layout}.npz"))
    scenario, expected = (json.loads(arrays.pop(name).tobytes()) for name in ("scenario", "metrics"))
    scenario, checkpoint = cfemu.Scenario(**scenario), Checkpoint.from_arrays(arrays)
    for _, _, queues in checkpoint.control.fronthaul.lanes:
        assert queues.busy_ns.max() > checkpoint.next_round * scenario.timing.round_ns

    played, _ = asyncio.run(played_from(scenario, checkpoint, len(expected)))
    ours = [{name: record.metrics[name] for name in expected[0]} for record in played]
    assert_same_results({"rounds": ours, "summary": None}, {"rounds": expected, "summary": None})


@pytest.mark.slow
def test_one_host_gives_the_results_of_in_process(undisturbed: tuple[Json, str]) -> None:
    with Bench(ap_hosts=1, ue_hosts=1, host_timeout_s=PATIENCE_S) as bench:
        assert assert_undisturbed(bench, bench.cpu.start(NETWORKED, trace=True), undisturbed)["ap_hosts"] == 1


@pytest.mark.slow
def test_three_hosts_give_the_results_of_in_process(bench: Bench, undisturbed: tuple[Json, str]) -> None:
    assert assert_undisturbed(bench, bench.cpu.start(NETWORKED, trace=True), undisturbed)["ap_hosts"] == 3


@pytest.mark.slow
@pytest.mark.parametrize("role", ["ap", "cpu"])
def test_a_kill_changes_no_result(bench: Bench, gate: Gate, undisturbed: tuple[Json, str], role: Role) -> None:
    gate.close_at(FAULT_ROUND)
    run_id = bench.cpu.start(NETWORKED, trace=True)
    gate.wait_until_reached()
    with bench.killed(role):
        gate.open()
    incident = assert_undisturbed(bench, run_id, undisturbed)["incidents"][0]
    assert CHECKPOINT < incident["round"] < 2 * CHECKPOINT
