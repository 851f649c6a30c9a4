"""Random sessions: the scenario alone decides their result, whatever the hosts and wherever a recovery begins."""

import asyncio
import random

import pytest

import cfemu
from cfemu.inprocess import records
from cfemu.testing.results import assert_same_results
from cfemu_ap.host import ApHost
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.instruments.trace import trace_text
from cfemu_cpu.rounds.checkpoint import Checkpoint
from cfemu_cpu.rounds.hosts import Hosts, Ports
from cfemu_cpu.rounds.sequence import Rounds
from cfemu_shared.scenario.script import Script
from cfemu_ue.host import UeHost
from tests.faults.scenarios import STATEFUL

ROUNDS = 12
TRANSPORTS = [
    {"delay_ms": 0, "jitter_ms": 0, "rate_mbps": None, "loss": 0, "retries": 0},
    {"loss": 0.5, "burst_length": 3},
    {"retries": 4, "timeout_ms": 70},
    {"retries": 0},
    {"rate_mbps": 0.002},
    {"per_ap": [{"ap": 7, "delay_ms": 130}]},
]
OTHER_KEYS = {
    "fronthaul.shared": [True, False],
    "control.signalling": ["full", "delta"],
    "radio.shadowing_db": [0, 3, 8],
    "radio.tap_spread": [1, 30],
    "radio.snr_db": [0, None],
    "scheduler.guard_taps": [0, 3],
    "scheduler.update_every": [1, 3],
    "mobility.speed_mps": [0, 50],
    "timing.deadline_ms": [1, 90],
}


def random_change(draw):
    key, state = draw.choice(list(OTHER_KEYS)), draw.choice(["down", "up"])
    transport = {"set": {draw.choice(["control", "fronthaul"]): draw.choice(TRANSPORTS)}}
    return draw.choice(
        [
            transport,
            transport,
            {"set": {key: draw.choice(OTHER_KEYS[key])}},
            {"ap": draw.randrange(3), "target": draw.choice(["ap", "control", "fronthaul"]), "state": state},
            {"ue": draw.randrange(3), "state": state},
            {"ue": draw.randrange(3), "position_m": [draw.uniform(0, 70), 5]},
        ]
    )


def random_session(seed):
    draw = random.Random(seed)
    return [[random_change(draw) for _ in range(draw.randrange(4))] for _ in range(ROUNDS)]


def scripted(session):
    events = [change | {"round": index} for index, changes in enumerate(session) for change in changes]
    return STATEFUL.replace({"rounds": ROUNDS, "events": events})


async def on_new_hosts_in_every_round(scenario):
    checkpoint, played = Checkpoint(), []
    for index in range(ROUNDS):
        ue = UeHost()
        aps = {f"http://ap{host}": ApHost(lambda _, ue=ue: ue) for host in range(2 + index % 3)}
        hosts = Hosts("resumed", Ports(aps, {"http://ue": ue}), scenario.network.aps, scenario.network.ues)
        rounds = Rounds(Script(scenario), hosts, Capture(trace=True))
        await rounds.open(checkpoint=checkpoint)
        played.append(await rounds.play())
        checkpoint = Checkpoint.from_arrays((await rounds.checkpoint()).to_arrays())
    return played


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_a_session_is_the_same_from_any_checkpoint_on_any_hosts(seed):
    scenario = scripted(random_session(seed))
    resumed, whole = asyncio.run(on_new_hosts_in_every_round(scenario)), list(records(scenario, Capture(trace=True)))
    assert_same_results(*({"summary": {}, "rounds": [r.to_json(scenario) for r in run]} for run in (resumed, whole)))
    assert list(trace_text(resumed, scenario)) == list(trace_text(whole, scenario))


def test_a_chain_of_losses_does_not_depend_on_which_aps_share_a_host():
    """While the channel is ideal, only the host with the muted AP goes through its queues."""
    muted, bursts = {"ap": 0, "target": "control", "state": "down"}, {"set": {"control": TRANSPORTS[1]}}
    session = [[{"set": {"control": TRANSPORTS[0], "fronthaul": TRANSPORTS[0]}}, muted], [], [bursts]]
    scenario = scripted(session)
    resumed = asyncio.run(on_new_hosts_in_every_round(scenario))
    assert [r.metrics["control_ack_bits"] for r in resumed] == [
        r.metrics["control_ack_bits"] for r in records(scenario)
    ]


@pytest.mark.parametrize(
    ("place", "seed"),
    [("inprocess", seed) for seed in range(8)]
    + [pytest.param("http", seed, marks=pytest.mark.slow) for seed in range(2)],
)
def test_live_changes_give_the_numbers_of_scripted_ones_also_after_a_look_at_the_round(
    place, seed, request, monkeypatch
):
    options = {"mode": "inprocess"}
    if place == "http":
        deployment = request.getfixturevalue("deployment")
        monkeypatch.setenv("CFEMU_TOKEN", deployment.token)
        options = {"cpu": deployment.url}
    session = random_session(seed)
    with (
        cfemu.Emulator(STATEFUL.replace({"rounds": ROUNDS}), **options) as live,
        cfemu.Emulator(scripted(session), mode="inprocess") as twin,
    ):
        for index, changes in enumerate(session):
            for change in changes:
                live.observe()
                assert live.change(change)["round"] == index
            ours, theirs = live.observe(), twin.observe()
            assert (ours.rx_power_dbm == theirs.rx_power_dbm).all()
            assert (ours.scenario.radio, ours.scenario.control) == (theirs.scenario.radio, theirs.scenario.control)
            steps = live.step(), twin.step()
            for ap in range(9):
                assert steps[0].true_cir(0, ap) == pytest.approx(steps[1].true_cir(0, ap))
        result = live.result(links=True)
        assert_same_results(result, twin.result(links=True))
    assert_same_results(result, cfemu.run(result, mode="inprocess", links=True))
