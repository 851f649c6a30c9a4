"""A user's vectorised MMSE combiner, for `rates.py` and `data.py`, against the built-in one with the same numbers."""

import time
from collections.abc import Callable

import numpy as np
from timing import medians_ms

inside_s: list[float] = []


def my_mmse(estimates: np.ndarray, covariance: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    start_s = time.perf_counter()
    gram = estimates.swapaxes(-1, -2) @ estimates.conj()
    combiners = np.linalg.solve(covariance + gram, estimates[..., wanted, :].swapaxes(-1, -2))
    inside_s.append(time.perf_counter() - start_s)
    return combiners.swapaxes(-1, -2)


def compare(name: str, turns: int, own: Callable[[], object], ours: Callable[[], object]) -> None:
    """Prints the times, and how much of the first is spent inside the user's function."""
    shares = []

    def watched() -> None:
        inside_s.clear()
        start_s = time.perf_counter()
        own()
        shares.append(sum(inside_s) / (time.perf_counter() - start_s))

    own_ms, ours_ms = medians_ms(turns, watched, ours)
    share = np.median(shares[1:])
    print(
        f"a user's MMSE, {name}: {own_ms:.0f} ms, ours {ours_ms:.0f} ms: {own_ms / ours_ms:.1f}×. "
        f"{share:.0%} is inside the function, and the rest is {(1 - share) * own_ms / ours_ms:.2f}× ours",
        flush=True,
    )
