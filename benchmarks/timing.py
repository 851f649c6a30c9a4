"""Side-by-side timing, so that a change in the machine's load hits all contenders alike."""

import statistics
import time
from collections.abc import Callable


def medians_ms(turns: int, *contenders: Callable[[], object]) -> list[float]:
    """The median wall time of each contender, over turns in which each runs once, after one to warm up."""
    times: list[list[float]] = [[] for _ in contenders]
    for _ in range(turns + 1):
        for samples, contender in zip(times, contenders, strict=True):
            start_s = time.perf_counter()
            contender()
            samples.append(1e3 * (time.perf_counter() - start_s))
    return [statistics.median(samples[1:]) for samples in times]
