"""The one way from the world to the CPU: what it is told of a drop."""

import numpy as np

from cfemu_cpu.node.planner import Plan
from cfemu_cpu.node.problem import Problem
from cfemu_shared.arrays import Ints
from cfemu_shared.world.drop import Drop


def observe(drop: Drop, round_index: int, previous: Plan | None = None, ues_down: Ints | None = None) -> Problem:
    """What the CPU knows of a drop: mean powers, positions, and G with its error.

    `previous` is its own last plan. No power comes from a UE that is down.
    """
    network, rx_power_dbm = drop.scenario.network, drop.rx_power_dbm
    if ues_down is not None and len(ues_down):
        rx_power_dbm = rx_power_dbm.copy()
        rx_power_dbm[ues_down] = -np.inf
    # Beside measured powers, positions that were not given are made up for the map, and say nothing.
    modelled = network.powers_key is None
    return Problem(
        drop.scenario,
        round_index,
        rx_power_dbm,
        drop.ap_positions_m if modelled or network.ap_positions else None,
        drop.ue_positions_m if modelled or network.ue_positions else None,
        previous.schedule if previous else None,
        drop.known_taps,
    )
