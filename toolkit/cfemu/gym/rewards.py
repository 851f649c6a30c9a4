"""The reward of a step: a metric by its name, or a user's function."""

import math
from collections.abc import Callable
from typing import SupportsFloat

from cfemu.scenario import Scenario
from cfemu.step import Step
from cfemu.sweeps.stages import metric_names, missing_section, nearest_metric
from cfemu.terminal import warn
from cfemu_cpu.instruments.summary import POOLED
from cfemu_shared.errors import InputError

Reward = str | Callable[[Step], SupportsFloat]


def check_reward(reward: Reward, scenario: Scenario) -> None:
    """Raises `InputError` unless the reward is a function, or a metric that this scenario's rounds have."""
    if callable(reward):
        return
    if not isinstance(reward, str):
        raise InputError(f"reward: must be the name of a metric or a function of the step, not {type(reward).__name__}")
    known = [name for name in metric_names("radio", [scenario]) if name not in POOLED]
    if reward not in known:
        hint = (reward not in POOLED and missing_section(reward, [scenario])) or nearest_metric(reward, known)
        raise InputError(f"reward: the rounds of this scenario have no metric {reward!r}. {hint}")


def reward_of(reward: Reward, step: Step) -> float:
    """The reward of a step. A metric that is null gives 0."""
    if callable(reward):
        return _finite(reward(step), step)
    value = step.metrics[reward]
    if value is None:
        warn(f"the metric {reward} was null in a round, which gives a reward of 0: a function can give another")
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
