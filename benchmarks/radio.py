"""An in-process round, against nothing but its FFTs, matrix products and random draws in bare NumPy.

The shapes are not assumed: they are recorded from the round itself.
"""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from timing import medians_ms

import cfemu
from cfemu.inprocess import records
from cfemu_shared import streams

TURNS = 300


def bare_work(scenario: cfemu.Scenario) -> list[Callable[[], object]]:
    generator, network = np.random.default_rng(0), scenario.network
    work: list[Callable[[], object]] = [
        partial(generator.random, (network.ues + network.aps, 2)),
        partial(generator.standard_normal, (network.ues, network.aps)),
    ]
    bare = {
        (np.fft, "fft"): lambda result, _: partial(np.fft.fft, result.copy()),
        (np.fft, "ifft"): lambda result, _: partial(np.fft.ifft, result.copy()),
        (np, "matmul"): lambda _, factors: partial(np.matmul, *factors),
        (streams, "uniform"): lambda result, _: partial(generator.random, result.shape),
        (streams, "complex_gaussian"): lambda result, _: partial(generator.standard_normal, (*result.shape, 2)),
    }
    calls = []

    def noting(original: Callable[..., Any], as_bare: Callable[..., Any], *values: Any, **options: Any) -> Any:
        result = original(*values, **options)
        calls.append((as_bare, result, values))
        return result

    with ExitStack() as stack:
        for (module, name), as_bare in bare.items():
            stack.enter_context(patch.object(module, name, partial(noting, getattr(module, name), as_bare)))
        next(records(scenario))
    return work + [as_bare(result, values) for as_bare, result, values in calls]


def compare(changes: dict[str, int]) -> str:
    scenario = cfemu.Scenario.load("paper-fitted", changes | {"rounds": TURNS + 1})
    work, rounds = bare_work(scenario), records(scenario)
    round_ms, bare_ms = medians_ms(TURNS, lambda: next(rounds), lambda: [call().__class__ for call in work])
    return f"round {round_ms:.2f} ms, bare NumPy {bare_ms:.2f} ms: {round_ms / bare_ms:.2f}×"


if __name__ == "__main__":
    print("the paper's size:", compare({}))
    print("4 antennas:", compare({"radio.antennas": 4}))
    print("N = 256, N_cp = 64:", compare({"radio.subcarriers": 256, "radio.cyclic_prefix": 64}))
