"""The reward of a step: a metric by its name, or a user's function."""

import math
from collections.abc import Callable
from difflib import get_close_matches
from typing import Any, SupportsFloat

from cfemu.scenario import Scenario
from cfemu.step import Step
from cfemu.sweeps.stages import metric_names
from cfemu.terminal import warn
from cfemu_cpu.instruments.summary import POOLED
from cfemu_shared.errors import InputError

Reward = str | Callable[[Step], SupportsFloat]

# What a scenario may lack for a metric, and the keys that would give it that.
_NEEDS: dict[str, dict[str, Any]] = {
    "a [spectral_efficiency] section": {"radio.powers": "absolute", "spectral_efficiency": {}},
    "a [data] section": {"radio.powers": "absolute", "data": {}},
    "a radio.profile other than uniform": {"radio.profile": "exponential"},
}


def check_reward(reward: Reward, scenario: Scenario) -> None:
    """Raises `InputError` unless it is a function, or a metric that the rounds of this scenario have."""
    if callable(reward):
        return
    if not isinstance(reward, str):
        raise InputError(f"reward: must be the name of a metric or a function of the step, not {type(reward).__name__}")
    known = _round_metrics(scenario)
    if reward not in known:
        raise InputError(f"reward: the rounds of this scenario have no metric {reward!r}. {_hint(reward, known)}")


def reward_of(reward: Reward, step: Step) -> float:
    """A metric that is null gives 0."""
    if callable(reward):
        return _finite(reward(step), step)
    value = step.metrics[reward]
    if value is None:
        warn([f"the metric {reward} was null in a round, which gives a reward of 0: a function can give another"])
        return 0.0
    return float(value)


def _finite(value: SupportsFloat, step: Step) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"reward: the function gave {value!r} in round {step.round}, where a finite number is needed")
    return number


def _round_metrics(scenario: Scenario) -> list[str]:
    return [name for name in metric_names("radio", [scenario]) if name not in POOLED]


def _hint(name: str, known: list[str]) -> str:
    for need, keys in _NEEDS.items():
        if name in _round_metrics(Scenario.load("paper", keys)):
            return f"It needs {need}"
    nearest = get_close_matches(name, known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"There are: {', '.join(known)}"
