"""The downlink of a run depends on the scenario alone: not on the hosts, on steps, or on a host that is killed."""

import numpy as np
import pytest

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.waiting import PATIENCE_S
from tests.faults.gate import gated_host
from tests.faults.scenarios import BOTH_WAYS, LOCAL_DOWNLINK, assert_same_data
from tests.faults.test_data_recovery import IMPAIRED

pytestmark = pytest.mark.slow

# The fault comes a round after a checkpoint, so state is restored and rounds are played again.
CHECKPOINT_EVERY, FAULT_ROUND, ROUNDS = 2, 3, 5

DOWN = {"data.direction": "downlink"}
SIGNALLED = LOCAL_DOWNLINK | {
    "spectral_efficiency": {"processing": "lp-mmse", "draws": 16},
    "power": {"downlink": "max-min", "bits": 5},
}
KINDS = {
    "7.2, both ways": {},
    "8, impaired": DOWN | IMPAIRED | {"data.split": "8", "data.quantiser": "uniform", "data.bits": [3, 5, 7] * 3},
    "taps, with nodes down": DOWN
    | {
        "data.split": "taps",
        "events": [{"round": 1, "ap": 4, "state": "down"}, {"round": 2, "ue": 3, "state": "down"}],
    },
    "local, with signalled powers": SIGNALLED,
    "local, both ways": SIGNALLED | {"data.direction": "both", "power.uplink": "max-min"},
}


@pytest.fixture(scope="module")
def bench():
    with Bench(ap_hosts=4, ue_hosts=2, checkpoint_every=CHECKPOINT_EVERY, host_timeout_s=PATIENCE_S) as bench:
        yield bench


@pytest.fixture(scope="module")
def gate(bench):
    with gated_host(bench, "/downlink") as gate:
        yield gate


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("gate")
def test_several_hosts_give_the_downlink_of_in_process(bench, kind):
    result = bench.run(BOTH_WAYS.replace(KINDS[kind] | {"rounds": 3}))
    assert (result["ap_hosts"], result["ue_hosts"], result["incidents"]) == (4, 3, [])
    assert (result["summary"].get("power_bits", 0) > 0) == ("power" in KINDS[kind])
    assert_same_data(result)


@pytest.mark.parametrize(
    ("role", "kind"), [("ap", "local, with signalled powers"), ("ue", "7.2, both ways"), ("cpu", "local, both ways")]
)
def test_a_kill_while_the_ues_receive_changes_no_result(bench, gate, role, kind):
    run_id = gate.start(bench, BOTH_WAYS.replace(KINDS[kind] | {"rounds": ROUNDS}), FAULT_ROUND)
    with bench.killed(role):
        gate.open()
    result = bench.result(run_id)
    assert FAULT_ROUND <= result["incidents"][0]["round"] < ROUNDS
    assert_same_data(result)


@pytest.mark.parametrize("kind", ["7.2, both ways", "local, with signalled powers"])
def test_a_step_over_http_has_the_samples_of_in_process(bench, monkeypatch, kind):
    monkeypatch.setenv("CFEMU_TOKEN", bench.token)
    scenario, samples = BOTH_WAYS.replace(KINDS[kind] | {"rounds": 3}), []
    for where in ({"cpu": bench.url}, {"mode": "inprocess"}):
        with cfemu.Emulator(scenario, **where) as network:
            step = [network.step() for _ in range(3)][-1]
        listeners = step.ues.ue[step.ues.downlink_evm.notna()]
        soft = [step.soft_symbols(ue, equalised, "downlink") for ue in listeners for equalised in (False, True)]
        samples.append((np.array(soft), np.array([step.transmitted_data(ap) for ap in range(scenario.network.aps)])))
    for over_http, in_process in zip(*samples, strict=True):
        assert np.count_nonzero(in_process.any(axis=(1, 2))) > 4
        np.testing.assert_allclose(over_http, in_process, rtol=1e-6)
