"""What an agent sees of a problem."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from cfemu.gym.actions import association_of, previous_association
from cfemu.gym.room import Room
from cfemu.gym.shares import limit_dbm
from cfemu_cpu.node.power.terms import UplinkTerms
from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_shared.arrays import Floats
from cfemu_shared.scenario import Scenario

Observation = dict[str, NDArray[Any]]

NO_LINK_DBM = -200.0
# Above `NO_LINK_DBM`, so that no link is ever taken for none.
WEAKEST_DBM = -199.0
STRONGEST_DBM = 100.0


def observation_space(scenario: Scenario) -> spaces.Dict:
    shape = (scenario.network.ues, scenario.network.aps)
    subcarriers = scenario.radio.subcarriers
    return spaces.Dict(
        rx_power_dbm=_decibel_space(shape),
        allowed=spaces.MultiBinary(shape),
        width=spaces.Box(0, subcarriers, shape, np.float32),
        capacity=spaces.Box(0, max(subcarriers, scenario.network.ues), (1,), np.float32),
        previous=spaces.MultiBinary(shape),
        updates=spaces.MultiBinary(1),
    )


def observation_of(problem: Problem) -> Observation:
    """The observation as new arrays of shape (K, L), but for `capacity` and `updates`, which have (1,)."""
    room = Room.of(problem)
    return {
        "rx_power_dbm": _bounded(problem.rx_power_dbm),
        "allowed": room.allowed.astype(np.int8),
        "width": room.width.astype(np.float32),
        "capacity": np.array([room.capacity], dtype=np.float32),
        "previous": previous_association(problem),
        "updates": np.array([problem.updates], dtype=np.int8),
    }


def power_observation_space(scenario: Scenario, has_terms: bool) -> spaces.Dict:
    ues, aps = scenario.network.ues, scenario.network.aps
    parts: dict[str, spaces.Space[Any]] = {
        "rx_power_dbm": _decibel_space((ues, aps)),
        "served": spaces.MultiBinary((ues, aps)),
        "limit_dbm": _decibel_space((ues,)),
        "previous": spaces.Box(0, 1, (ues,), np.float32),
        "updates": spaces.MultiBinary(1),
    }
    if has_terms:
        parts |= {"signal_db": _decibel_space((ues,)), "interference_db": _decibel_space((ues, ues))}
    return spaces.Dict(parts)


def power_observation_of(problem: Problem, links: Schedule, terms: UplinkTerms | None, previous: Floats) -> Observation:
    """The observation as new arrays. `previous` (K,) has the shares of the last plan.

    The `terms` are shown at full power and over the noise, so that SINR = a·signal/(interference @ a + 1) for shares a.
    """
    seen = {
        "rx_power_dbm": _bounded(problem.rx_power_dbm),
        "served": association_of(links.ue, links.ap, problem.rx_power_dbm.shape),
        "limit_dbm": _bounded(limit_dbm(problem)),
        "previous": previous.astype(np.float32),
        "updates": np.array([problem.updates], dtype=np.int8),
    }
    if terms is not None:
        with np.errstate(divide="ignore"):
            seen["signal_db"] = _bounded(10 * np.log10(terms.signal * terms.limit_mw))
            seen["interference_db"] = _bounded(10 * np.log10(terms.interference * terms.limit_mw))
    return seen


def _decibel_space(shape: tuple[int, ...]) -> spaces.Box:
    return spaces.Box(NO_LINK_DBM, STRONGEST_DBM, shape, np.float32)


def _bounded(decibels: Floats) -> NDArray[Any]:
    """Values in dB or dBm as `_decibel_space` holds them."""
    return np.where(np.isfinite(decibels), decibels.clip(WEAKEST_DBM, STRONGEST_DBM), NO_LINK_DBM).astype(np.float32)
