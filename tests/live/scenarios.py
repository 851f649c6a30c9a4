"""What the tests of live runs share."""

import cfemu
from cfemu.testing.results import assert_same_results

SMALL = {"rounds": 4, "network": {"aps": 4, "ues": 10, "area_m": 50}}
ABSOLUTE = {"radio.powers": "absolute"}

# One of each kind, for a network with data. Each changes the numbers.
CHANGES = [
    {"set": {"control.loss": 0.5, "control.retries": 0}},
    {"ap": 1, "state": "down"},
    {"ue": 2, "position_m": [10.0, 20.0]},
    {"ue": 3, "state": "down"},
    {"set": {"data.bits": 3, "fronthaul.rate_mbps": None, "scheduler.beta": 0}},
]


def played(base=SMALL, settings=None, events=()):
    """In-process, with rows."""
    scenario = cfemu.Scenario.load(base, (settings or {}) | {"events": list(events)})
    return cfemu.run(scenario, mode="inprocess", links=True)


def numbers(result):
    return [{name: value for name, value in entry.items() if name != "wire"} for entry in result["rounds"]]


def assert_replays(result):
    """The saved result gives the same numbers in this process, and others without its events."""
    scenario = cfemu.Scenario.load(result, {"rounds": result["rounds_done"]})
    replayed = cfemu.run(scenario, mode="inprocess", links=True)
    assert_same_results(result, replayed)
    assert played(scenario)["summary"] != replayed["summary"]
