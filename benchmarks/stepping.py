"""A step of the `Emulator` in-process, against a round of `run`."""

from timing import medians_ms

import cfemu

TURNS, ROUNDS = 15, 20

CASES = {
    "the paper's size": {},
    "walking, with loss": {"mobility.speed_mps": 1.5, "control.loss": 0.05},
    "4 antennas, TDL-A": {"radio.antennas": 4, "radio.profile": "tdl-a", "radio.delay_spread_ns": 200},
    "master-AP": {"scheduler.scheme": "master-ap", "radio.powers": "absolute"},
}


def compare(changes: dict[str, object]) -> str:
    scenario = cfemu.Scenario.load("paper-fitted", changes | {"rounds": ROUNDS})

    def stepped(observing: bool) -> None:
        with cfemu.Emulator(scenario, mode="inprocess") as network:
            for _ in range(ROUNDS):
                if observing:
                    network.observe()
                network.step()

    run_ms, step_ms, both_ms = medians_ms(
        TURNS, lambda: cfemu.run(scenario, mode="inprocess"), lambda: stepped(False), lambda: stepped(True)
    )
    return f"round {run_ms / ROUNDS:.1f} ms, step {step_ms / run_ms:.2f}×, observe and step {both_ms / run_ms:.2f}×"


if __name__ == "__main__":
    for case, changes in CASES.items():
        print(f"{case}: {compare(changes)}")
