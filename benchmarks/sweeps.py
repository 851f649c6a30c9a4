"""`cfemu reproduce` from start to exit, with two workers and with one.

The drops a point may be given as an argument. Start-up uses one core, so fewer drops gain less.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import cfemu


def reproduce(drops: int, workers: int) -> tuple[float, float, dict[str, bytes]]:
    """The wall time and the processor time in seconds, and the tables."""
    with TemporaryDirectory() as out:
        options = ["--drops", str(drops), "--workers", str(workers), "--out", out]
        start_s, start_cpu_s = time.perf_counter(), os.times().children_user
        subprocess.run([sys.executable, "-m", "cfemu", "reproduce", *options], check=True, stdout=subprocess.DEVNULL)
        wall_s, cpu_s = time.perf_counter() - start_s, os.times().children_user - start_cpu_s
        return wall_s, cpu_s, {path.name: path.read_bytes() for path in Path(out).glob("*.csv")}


if __name__ == "__main__":
    drops = int(sys.argv[1]) if sys.argv[1:] else 1000
    # Numba compiles once after an install, and neither side should pay for that.
    cfemu.run("paper", mode="inprocess")
    (two_s, two_cpu_s, two_tables), (one_s, one_cpu_s, one_tables) = reproduce(drops, 2), reproduce(drops, 1)
    print(f"reproduce, {drops:,} drops a point: {two_s:.0f} s with two workers, {one_s:.0f} s with one")
    print(f"two workers against one: {one_s / two_s:.2f}×; processor time {two_cpu_s:.0f} s against {one_cpu_s:.0f} s")
    if two_tables != one_tables:
        sys.exit("the tables depend on the number of workers")
