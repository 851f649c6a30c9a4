"""The memory of a sweep that keeps each UE's values, pairs them and writes its files, against its drops. On Linux.

Pages of mapped files do not count, since the system takes them back when it needs them.
"""

import subprocess
import sys
import time
from contextlib import suppress
from tempfile import TemporaryDirectory

import psutil

UES, POINTS = 2000, 2
SWEEP = f"""sweep --set network.aps=2 --set network.ues={UES} --vary scheduler.scheme=aps,ci --no-radio --workers 1
    --samples connectivity --baseline ci"""


def peak_mb(drops: int) -> float:
    peak_bytes = 0
    with TemporaryDirectory() as out:
        command = [sys.executable, "-m", "cfemu", *SWEEP.split(), "--drops", str(drops), "--out", out]
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                memory = process.memory_info()
                peak_bytes = max(peak_bytes, memory.rss - memory.shared)
            time.sleep(0.01)
    if process.returncode:
        sys.exit("the sweep failed")
    return peak_bytes / 1e6


if __name__ == "__main__":
    peaks_mb = []
    for drops in (10_000, 30_000):
        peaks_mb.append(peak_mb(drops))
        print(f"{drops:,} drops, {8 * UES * POINTS * drops / 1e6:.0f} MB of samples: a peak of {peaks_mb[-1]:.0f} MB")
    print(f"three times the drops: {peaks_mb[1] / peaks_mb[0]:.2f}× the memory")
