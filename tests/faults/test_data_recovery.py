"""The data of a run depend on the scenario alone: not on the hosts, on steps, or on a host that is killed."""

from collections.abc import Iterator

import pytest

import cfemu
from cfemu.deployment.client import Json
from cfemu.testing.bench import Bench, Role
from cfemu.testing.waiting import PATIENCE_S
from tests.faults.gate import Gate, gated_host
from tests.faults.scenarios import WITH_DATA, assert_same_data
from tests.rules import restless

pytestmark = pytest.mark.slow

# The fault comes two rounds after a checkpoint, so state is restored and rounds are played again.
CHECKPOINT_EVERY, FAULT_ROUND, ROUNDS = 4, 6, 9

IMPAIRED = {
    "radio.profile": "exponential",
    "radio.delay_spread_ns": 300,
    "radio.correlation": "local-scattering",
    "radio.timing_error_samples": 1.5,
    "radio.carrier_offset_hz": 300,
}
KINDS: dict[str, Json] = {
    "7.2": {},
    "8, impaired": IMPAIRED | {"data.split": "8", "data.quantiser": "uniform", "data.processing": "mmse"},
    "taps, on a pool": {
        "scheduler": {"scheme": "pool", "pilots": 10},
        "data.split": "taps",
        "fronthaul.report_bits_per_tap": 12,
        "events": [{"round": 1, "ap": 4, "state": "down"}],
    },
    "local, on combs": {"scheduler.scheme": "ci", "scheduler.placement": "paper", "data.split": "local"},
    "new drops": {"mobility": None, "scheduler.update_every": 1, "radio.doppler_hz": 200, "data.quantiser": "none"},
}


@pytest.fixture(scope="module")
def bench() -> Iterator[Bench]:
    with Bench(ap_hosts=4, ue_hosts=2, checkpoint_every=CHECKPOINT_EVERY, host_timeout_s=PATIENCE_S) as bench:
        yield bench


@pytest.fixture(scope="module")
def gate(bench: Bench) -> Iterator[Gate]:
    with gated_host(bench, "/data") as gate:
        yield gate


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("gate")
def test_any_number_of_hosts_gives_the_data_of_in_process(bench: Bench, run_over_http, kind: str) -> None:
    scenario = WITH_DATA.replace(KINDS[kind] | {"rounds": 3})
    reference = cfemu.run(scenario, mode="inprocess", links=True)
    results = run_over_http(**scenario.model_dump(mode="json")), bench.run(scenario)
    assert [(result["ap_hosts"], result["ue_hosts"]) for result in results] == [(2, 2), (4, 3)]
    for result in results:
        assert_same_data(result, reference)


@pytest.mark.parametrize(("role", "kind"), [("ap", "7.2"), ("ue", "local, on combs"), ("cpu", "taps, on a pool")])
def test_a_kill_between_training_and_data_changes_no_result(bench: Bench, gate: Gate, role: Role, kind: str) -> None:
    run_id = gate.start(bench, WITH_DATA.replace(KINDS[kind] | {"rounds": ROUNDS}), FAULT_ROUND)
    with bench.killed(role):
        gate.open()
    result = bench.result(run_id)
    assert FAULT_ROUND <= result["incidents"][0]["round"] < ROUNDS
    assert_same_data(result)


def test_a_paused_run_with_a_function_gives_the_data_of_in_process_through_a_kill(bench: Bench) -> None:
    scenario = WITH_DATA.replace({"rounds": ROUNDS})
    with cfemu.Emulator(scenario, scheme=restless, cpu=bench.url) as network:
        for _ in range(FAULT_ROUND):
            network.step()
        with bench.killed("ap"):
            for _ in range(FAULT_ROUND, ROUNDS):
                network.step()
        result = network.result(links=True)
    assert result["incidents"]
    assert_same_data(result, cfemu.run(scenario, scheme=restless, mode="inprocess", links=True))
