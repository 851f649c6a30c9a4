"""The block that a name stands for: one of ours, or a user's function in a wrapper that checks what it returns."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Self

import numpy as np

from cfemu_shared import progress
from cfemu_shared.arrays import Complexes, Ints
from cfemu_shared.chain.combiners import COMBINERS, Combining
from cfemu_shared.chain.estimators import ESTIMATORS, Estimation
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.blocks import BLOCK_KEYS, Combiner, load_installed
from cfemu_shared.users_code import call_users_code, options_for, users_traceback

# A sum of many squares of such values still fits into a float.
_LARGEST_VALUE = 1e100
_LEAST_COMBINER = 1e-130


@dataclass(frozen=True)
class OwnBlock:
    """A user's function, with the scenario `key` and the `name` that chose it, and the `options` that it takes."""

    key: str
    name: str
    function: Callable[..., Any]
    options: Mapping[str, Any]
    is_installed: bool

    def call(self, *arguments: Any) -> Any:
        """Calls the function on copies, which it may change. A service passes its traceback on as text."""
        progress.allow_stop()
        copies = [each.copy() if isinstance(each, np.ndarray) else each for each in arguments]
        what = f"the {BLOCK_KEYS[self.key]} {self.name}"
        try:
            return call_users_code(what, self.function, *copies, **deepcopy(self.options))
        except (Exception, SystemExit) as error:
            if self.is_installed:
                raise self.refusal(f"failed:\n{users_traceback(error)}") from error
            raise

    def checked(self, value: Any, shape: tuple[int, ...], axes: str, least: float = 0) -> Complexes:
        """What the function returned, if it is an array of finite numbers with this shape, whose `axes` have names.

        Unless all are 0, one of them must be at least `least`.
        """
        try:
            array = np.asarray(value)
        except (TypeError, ValueError, RuntimeError):
            array = np.asarray(None)
        if array.dtype.kind not in "iufc":
            raise self.refusal(f"must return an array of numbers, not {type(value).__name__}")
        if array.shape != shape:
            raise self.refusal(f"must return the shape {axes}, here {shape}, not {array.shape}")
        if not (largest := float(np.abs(array).max(initial=0))) <= _LARGEST_VALUE:
            found = "NaN" if np.isnan(largest) else f"a value of {largest:.3g}, and the limit is {_LARGEST_VALUE:g}"
            raise self.refusal(f"returned {found}")
        if 0 < largest < least:
            raise self.refusal(f"returned no value above {largest:.3g}, too small for a float to square: scale it up")
        return np.array(array, dtype=np.complex128, order="C")

    def refusal(self, reason: str) -> InputError:
        return InputError.of_key(self.key, f"{self.name!r} {reason}")


@dataclass(frozen=True)
class Blocks:
    """Finds the blocks of a node. `options` is the table `[options]`, and `given` has functions by scenario key.

    Only the user's own process is given functions. Any other name is that of an installed entry point.
    """

    options: Mapping[str, Any]
    given: Mapping[str, Callable[..., Any]]

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(scenario.options, scenario.given_blocks)

    def combining(self, key: str, name: str) -> Combining:
        return COMBINERS[name] if name in COMBINERS else Combining(partial(_combine, self.own(key, name)))

    def estimation(self, key: str, name: str) -> Estimation:
        if name in ESTIMATORS:
            return ESTIMATORS[name]
        return Estimation(partial(_estimate, self.own(key, name)), is_linear=False)

    def own(self, key: str, name: str) -> OwnBlock:
        function = self.given[key] if key in self.given else installed_function(key, name)
        return OwnBlock(key, name, function, options_for(function, self.options, key, name), key not in self.given)


@cache
def installed_function(key: str, name: str) -> Callable[..., Any]:
    """The function of the entry point that the scenario `key` names. A process keeps the first that it has loaded."""
    try:
        block = load_installed(BLOCK_KEYS[key], name)
    except ValueError as error:
        raise InputError.of_key(key, str(error)) from None
    return block.function if isinstance(block, Combiner) else block


def _combine(block: OwnBlock, estimates: Complexes, covariance: Complexes, wanted: Ints) -> Complexes:
    """The user's combiner gets a covariance for each set of estimates, so that a loop may index both alike.

    It is not given a UE whose estimates are all 0, like a silenced one's, since zero-forcing would fail on them.
    """
    *lead, _, antennas = estimates.shape
    is_heard = np.asarray(estimates.any(axis=(*range(len(lead)), -1)))
    rows = np.flatnonzero(is_heard).searchsorted(wanted[is_heard[wanted]])
    combiners = np.zeros((*lead, len(wanted), antennas), dtype=np.complex128)
    if len(rows):
        heard = estimates if is_heard.all() else estimates[..., is_heard, :]
        given = block.call(heard, np.broadcast_to(covariance, (*lead, antennas, antennas)), rows)
        shape = (*lead, len(rows), antennas)
        combiners[..., is_heard[wanted], :] = block.checked(given, shape, "(..., W, A)", _LEAST_COMBINER)
    return combiners


def _estimate(block: OwnBlock, taps: Complexes, channel: Complexes, disturbance: Complexes) -> Complexes:
    """The user's estimator gets one link at a time. `taps` has the shape (draws, links, G, M)."""
    by_link = zip(taps.swapaxes(0, 1), channel, disturbance, strict=True)
    return np.stack([block.checked(block.call(*link), link[0].shape, "(..., G, M)") for link in by_link], axis=1)
