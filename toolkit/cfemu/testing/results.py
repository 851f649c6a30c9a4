"""Compares results, which must not depend on the mode, the hosts or real faults."""

import math
from collections.abc import Iterator
from typing import Any

from cfemu.deployment.client import Json

# Sums of floats depend on how they are batched, and on the threads of the BLAS. All else is exact.
_RELATIVE_TOLERANCE = 1e-9
_ROUNDED = ("mse", "se_", "throughput_mbps", "throughput_min_mbps", "shannon_mbps", "evm", "power_mw")
# These pass through 0, and the points of a constellation are float32.
_TOLERANCES_AROUND_ZERO = {"sinr_db": 1e-9, "i": 1e-6, "q": 1e-6}


def assert_same_results(actual: Json, expected: Json) -> None:
    """Summary, metrics, links and UEs are equal; errors, SINRs, rates and AP powers to 1e-9. Not `wire`."""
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
    if not (isinstance(actual, float) and isinstance(expected, float)):
        return False
    name = path.rpartition(".")[2].partition("[")[0].removeprefix("downlink_")
    if tolerance := _TOLERANCES_AROUND_ZERO.get(name):
        return math.isclose(actual, expected, rel_tol=tolerance, abs_tol=tolerance)
    return name.startswith(_ROUNDED) and math.isclose(actual, expected, rel_tol=_RELATIVE_TOLERANCE)
