"""Compares results, which must not depend on the mode, the hosts or real faults."""

import math
from collections.abc import Iterator
from typing import Any

from cfemu.deployment.client import Json

# Sums of floats depend on how they are batched. All else is counted or computed by the CPU alone.
_RELATIVE_TOLERANCE = 1e-9
_ROUNDED = ("mse", "se_")


def assert_same_results(actual: Json, expected: Json) -> None:
    """Summary, metrics, links and UEs are equal; MSE and spectral efficiency to 1e-9. `wire` may differ."""
    __tracebackhide__ = True
    for name in ("rounds", "summary"):
        if difference := next(_differences(actual[name], expected[name], name), None):
            raise AssertionError(difference)


def _differences(actual: Any, expected: Any, path: str) -> Iterator[str]:
    if isinstance(actual, dict) and isinstance(expected, dict):
        for key in sorted((actual.keys() | expected.keys()) - {"wire"}):
            yield from _differences(actual.get(key, "missing"), expected.get(key, "missing"), f"{path}.{key}")
    elif isinstance(actual, list) and isinstance(expected, list):
        if len(actual) != len(expected):
            yield f"{path} has {len(actual)} entries, not {len(expected)}"
        for index, (got, wanted) in enumerate(zip(actual, expected, strict=False)):
            yield from _differences(got, wanted, f"{path}[{index}]")
    elif actual != expected and not _is_rounding(actual, expected, path):
        yield f"{path} is {actual!r:.80}, not {expected!r:.80}"


def _is_rounding(actual: Any, expected: Any, path: str) -> bool:
    floats = isinstance(actual, float) and isinstance(expected, float)
    rounded = path.rpartition(".")[2].startswith(_ROUNDED)
    return floats and rounded and math.isclose(actual, expected, rel_tol=_RELATIVE_TOLERANCE)
