"""The size of a stored round, and the time that a deletion takes."""

import json
import tempfile
import time
from contextlib import closing
from pathlib import Path

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.instruments.record import Capture, Record
from cfemu_cpu.results.run import Run
from cfemu_cpu.store.packing import PackedRound
from cfemu_cpu.store.runs import Store

ROUNDS, LONG_ROUNDS = 100, 20_000
WIRE = {"requests": 8, "bytes": 494_321, "seconds": 0.012345678901234567}
CASES = {
    "paper": {},
    "walking": {"mobility": {}},
    "absolute powers": {"radio": {"powers": "absolute"}},
    "with data": {"radio": {"powers": "absolute"}, "data": {}},
}


def add_run(store: Store, run_id: str, rounds: list[Record], count: int) -> float:
    """Returns the seconds that it took."""
    packed = [PackedRound.of(record)._replace(wire=json.dumps(WIRE)) for record in rounds]
    store.add(run := Run(id=run_id, rounds_wanted=count), cfemu.Scenario())
    start_s = time.perf_counter()
    for index in range(count):
        store.add_round(run, packed[index % len(packed)]._replace(round=index))
    store.update(run)
    return time.perf_counter() - start_s


def round_kb(rounds: list[Record], path: Path) -> float:
    with closing(Store(str(path))) as store:
        empty_bytes = path.stat().st_size
        add_run(store, "0123456789ab", rounds, len(rounds))
    return (path.stat().st_size - empty_bytes) / len(rounds) / 1e3


def main() -> None:
    for name, sections in CASES.items():
        for view_rounds in (0, ROUNDS):
            rounds = list(records(cfemu.Scenario(rounds=ROUNDS, **sections), Capture(view_rounds=view_rounds)))
            with tempfile.TemporaryDirectory() as folder:
                size_kb = round_kb(rounds, Path(folder, "runs.sqlite"))
            view = "with a view" if view_rounds else "without"
            print(f"{name}, {view}: {size_kb:.1f} kB")

    rounds = list(records(cfemu.Scenario(rounds=ROUNDS)))
    with tempfile.TemporaryDirectory() as folder, closing(Store(f"{folder}/runs.sqlite")) as store:
        writing_s = min(add_run(store, run_id, rounds, LONG_ROUNDS) for run_id in ("older", "newer"))
        print(f"writing {LONG_ROUNDS:,} rounds: {1e3 * writing_s / LONG_ROUNDS:.2f} ms a round")
        for run_id in ("older", "newer"):
            start_s = time.perf_counter()
            store.delete(run_id)
            seconds = time.perf_counter() - start_s
            print(f"deleting the {run_id} of two such runs: {seconds:.1f} s, {seconds / writing_s:.2f}× its writing")


if __name__ == "__main__":
    main()
