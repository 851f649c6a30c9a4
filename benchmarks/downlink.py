"""A round of the downlink, and one of both directions, against one of the uplink. Then ten times the network."""

from functools import partial

from data import over_http
from network import TENFOLD
from timing import medians_ms

import cfemu
from cfemu.inprocess import records

DATA = {"radio.powers": "absolute", "data.symbols": 12}
LOCAL = {"data.split": "local"}
TURNS = 30

CASES = {
    "p-mmse at the CPU": {},
    "the same with 16 draws": {"data.precoder_draws": 16},
    "split 7.2 with bfp": {"data.split": "7.2", "data.quantiser": "bfp"},
    "a tenth of the packets late": {"fronthaul.delay_ms": 0.32, "fronthaul.jitter_ms": 0.2},
    "whole blocks: 125 symbols": {"data.symbols": 125},
    "TDL-A, whose draws pass through the air": {"radio.profile": "tdl-a"},
    "lp-mmse at the APs": LOCAL,
}


def against_the_uplink(name: str, changes: dict[str, object]) -> None:
    scenario = cfemu.Scenario.load("paper-fitted", DATA | changes | {"rounds": TURNS + 1})
    runs = (records(scenario.replace({"data.direction": each})) for each in ("uplink", "downlink", "both"))
    up_ms, down_ms, both_ms = medians_ms(TURNS, *(partial(next, run) for run in runs))
    print(f"{name}: uplink {up_ms:.0f} ms, downlink {down_ms / up_ms:.2f}×, both {both_ms / up_ms:.2f}×")


def main() -> None:
    for name, changes in CASES.items():
        against_the_uplink(name, changes)
    both = DATA | {"data.direction": "both"}
    print(f"both, over HTTP: {over_http(cfemu.Scenario.load('paper-fitted', both | {'rounds': TURNS}))[1]}")
    for name, changes in (("APS", {}), ("a pool", {"scheduler.scheme": "master-ap"}), ("APS, the local split", LOCAL)):
        tenfold = cfemu.Scenario.load("paper-fitted", both | TENFOLD | changes | {"rounds": 3})
        print(f"both, 750 APs, 1,000 UEs, {name}: {over_http(tenfold)[1]}")


if __name__ == "__main__":
    main()
