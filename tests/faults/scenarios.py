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
# No machine finishes it before a test has injected its fault, and any disk has room for it.
ENDLESS = STATEFUL.replace({"rounds": 100_000})

# UEs move, so channels age. Some packets are on time, some lost, and some late behind the limit on the rate.
WITH_DATA = STATEFUL.replace(
    {
        "radio": {"powers": "absolute", "antennas": 2, "doppler_hz": "speed"},
        "fronthaul": {
            "delay_ms": 0.1,
            "jitter_ms": 0.3,
            "loss": 0.2,
            "burst_length": 2,
            "rate_mbps": 200,
            # The links are overloaded, and a queue up to the window's edge would leave no time for the jitter.
            "buffer_kb": 4,
            "retries": 2,
        },
        "data": {"symbols": 4, "split": "7.2", "quantiser": "bfp", "window_ms": 0.5},
    }
)
# Precoders are old and out of phase, and some reports miss them.
BOTH_WAYS = WITH_DATA.replace({"data.direction": "both", "radio.ap_phase_error_deg": 10})
# Packets of bits fill no queue, so it takes more jitter to make some late.
LOCAL_DOWNLINK = {"data.direction": "downlink", "data.split": "local", "fronthaul.jitter_ms": 0.45}


def assert_same_data(result: Json, reference: Json | None = None) -> None:
    """As in a run in this process, by default. It must have delivered something, and lost something."""
    assert result["status"] == "complete"
    assert_same_results(result, reference or cfemu.run(cfemu.Scenario.load(result), mode="inprocess", links=True))
    direction = cfemu.Scenario.load(result).data.direction
    for prefix in {"uplink": [""], "downlink": ["downlink_"], "both": ["", "downlink_"]}[direction]:
        for name in ("throughput_mbps", "ber", "packets_late", "packets_lost"):
            assert result["summary"][prefix + name] > 0, prefix + name


def assert_undisturbed(result: Json) -> None:
    """The finished rounds are those of a run in this process, where no host can fail."""
    assert result["rounds_done"] > 0
    scenario = cfemu.Scenario.load(result).replace({"rounds": result["rounds_done"]})
    assert_same_results(result, cfemu.run(scenario, mode="inprocess", links=True))
