"""`cfemu reproduce` from start to exit, with two workers and with one.

The drops a point may be given as an argument. Start-up and the figures use one core, so fewer drops gain less.
"""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import cfemu


def reproduce(drops: int, workers: int) -> tuple[float, dict[str, bytes]]:
    """The wall time in seconds, and the tables."""
    with TemporaryDirectory() as out:
        options = ["--drops", str(drops), "--workers", str(workers), "--out", out]
        start_s = time.perf_counter()
        subprocess.run([sys.executable, "-m", "cfemu", "reproduce", *options], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start_s, {path.name: path.read_bytes() for path in Path(out).glob("*.csv")}


if __name__ == "__main__":
    drops = int(sys.argv[1]) if sys.argv[1:] else 1000
    # Numba compiles once after an install, and neither side should pay for that.
    cfemu.run("paper", mode="inprocess")
    (two_s, two_tables), (one_s, one_tables) = reproduce(drops, 2), reproduce(drops, 1)
    print(f"reproduce, {drops:,} drops a point: {two_s:.0f} s with two workers, {one_s:.0f} s with one")
    print(f"two workers against one: {one_s / two_s:.2f}×")
    if two_tables != one_tables:
        sys.exit("the tables depend on the number of workers")
