"""A live change over HTTP in a paused run with many earlier events, against one in a run with none."""

from functools import partial
from itertools import count

from timing import medians_ms

from cfemu.testing.bench import Bench

TURNS, EARLIER = 100, 50_000

KINDS = {
    "a key of a transport": lambda turn: {"set": {"control.loss": turn % 2 / 10}},
    "an AP": lambda turn: {"ap": 1, "state": ("down", "up")[turn % 2]},
    "a move": lambda turn: {"ue": turn % 8, "position_m": [turn % 50, 5]},
}


def paused_run(bench: Bench, earlier: int) -> str:
    """Its events are of all kinds in turn, and have acted in its first round."""
    kinds = list(KINDS.values())
    events = [kinds[turn % len(kinds)](turn) | {"round": 0} for turn in range(earlier)]
    scenario = {"rounds": 10, "mobility": {}, "network": {"aps": 4, "ues": 8}, "events": events}
    run_id = bench.start(scenario, paused=True)
    bench.step(run_id)
    return run_id


def change(bench: Bench, run_id: str, kind: str, turns: count) -> None:
    bench.change(run_id, KINDS[kind](next(turns)))


if __name__ == "__main__":
    with Bench(1, 1, host_timeout_s=60) as bench:
        runs = [paused_run(bench, earlier) for earlier in (0, EARLIER)]
        for kind in KINDS:
            few_ms, many_ms = medians_ms(TURNS, *(partial(change, bench, run_id, kind, count()) for run_id in runs))
            print(f"{kind}: {few_ms:.1f} ms, and {many_ms / few_ms:.2f}× that after {EARLIER:,} events")
