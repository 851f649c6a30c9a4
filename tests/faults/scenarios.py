"""Scenarios for tests of real faults."""

import cfemu
from cfemu.deployment.client import Json
from cfemu.testing.results import assert_same_results

# At the end of a round, messages are queued, in flight and awaiting retries on both links, and APs and UEs
# disagree. A recovery that forgets any of that changes the later rounds.
STATEFUL = cfemu.Scenario(
    seed=7,
    rounds=16,
    network={"aps": 9, "ues": 24, "area_m": 70},
    mobility={"speed_mps": 30},
    scheduler={"placement": "sticky", "symbol_reuse": "colouring", "update_every": 2},
    control={
        "signalling": "delta",
        "delay_ms": 20,
        "jitter_ms": 30,
        "rate_mbps": 0.01,
        "loss": 0.3,
        "burst_length": 2,
        "retries": 2,
    },
    fronthaul={"delay_ms": 10, "jitter_ms": 40, "loss": 0.2, "retries": 2},
    timing={"deadline_ms": 60},
)
# No machine finishes it before a test has injected its fault.
ENDLESS = STATEFUL.replace({"rounds": 1_000_000})


def assert_undisturbed(result: Json) -> None:
    """The finished rounds are those of a run in this process, where no host can fail."""
    assert result["rounds_done"] > 0
    scenario = cfemu.Scenario.load(result).replace({"rounds": result["rounds_done"]})
    assert_same_results(result, cfemu.run(scenario, mode="inprocess", links=True))
