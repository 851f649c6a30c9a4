"""What an agent sees of a problem."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from cfemu.gym.actions import previous_association
from cfemu.gym.room import Room
from cfemu_cpu.node.problem import Problem
from cfemu_shared.scenario import Scenario

Observation = dict[str, NDArray[Any]]

NO_LINK_DBM = -200.0
# Above `NO_LINK_DBM`, so that no link is ever taken for none.
WEAKEST_DBM = -199.0
STRONGEST_DBM = 100.0


def observation_space(scenario: Scenario) -> spaces.Space[Any]:
    shape = (scenario.network.ues, scenario.network.aps)
    subcarriers = scenario.radio.subcarriers
    return spaces.Dict(
        rx_power_dbm=spaces.Box(NO_LINK_DBM, STRONGEST_DBM, shape, np.float32),
        allowed=spaces.MultiBinary(shape),
        width=spaces.Box(0, subcarriers, shape, np.float32),
        capacity=spaces.Box(0, max(subcarriers, scenario.network.ues), (1,), np.float32),
        previous=spaces.MultiBinary(shape),
        updates=spaces.MultiBinary(1),
    )


def observation_of(problem: Problem) -> Observation:
    """The observation as new arrays of shape (K, L), but for `capacity` and `updates`, which have (1,)."""
    room = Room.of(problem)
    clipped_dbm = problem.rx_power_dbm.clip(WEAKEST_DBM, STRONGEST_DBM)
    power_dbm = np.where(np.isfinite(problem.rx_power_dbm), clipped_dbm, NO_LINK_DBM)
    return {
        "rx_power_dbm": power_dbm.astype(np.float32),
        "allowed": room.allowed.astype(np.int8),
        "width": room.width.astype(np.float32),
        "capacity": np.array([room.capacity], dtype=np.float32),
        "previous": previous_association(problem),
        "updates": np.array([problem.updates], dtype=np.int8),
    }
