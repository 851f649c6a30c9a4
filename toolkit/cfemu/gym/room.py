"""Which links an AP can serve in a round, and how many of them together."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cfemu_cpu.node.planner import Planner
from cfemu_cpu.node.problem import Problem, all_taps
from cfemu_shared.arrays import Bools, Floats, Ints
from cfemu_shared.scenario.scheduler import PilotKind


@dataclass(frozen=True)
class Room:
    """The APs' pilot capacity: each can serve any `allowed` links whose widths add up to at most `capacity`."""

    pilot: PilotKind
    allowed: Bools  # (K, L)
    width: Ints  # (K, L); 0 where the link is not allowed
    capacity: int

    @classmethod
    def of(cls, problem: Problem) -> Self:
        scenario = problem.scenario
        planner = Planner(scenario)
        pilot = planner.waveform.pilot
        taps = all_taps(problem)
        width = taps + scenario.scheduler.guard_taps if pilot == "shift" else np.ones_like(taps)
        # UEs share the pilots of a pool, so there an AP has room for all of them.
        capacity = scenario.network.ues if pilot == "pool" else planner.offsets

        exists = np.isfinite(problem.rx_power_dbm)
        fits_alone = (taps <= scenario.radio.subcarriers) & (width <= capacity)
        allowed = exists & fits_alone
        if pilot != "pool":
            # APS and CI keep to the mask. An agent that did not would beat them with links too weak to count.
            allowed &= problem.rx_power_dbm >= scenario.scheduler.threshold_dbm
        return cls(pilot, allowed, np.where(allowed, width, 0), capacity)

    def admit(self, asked: Bools, rx_power_dbm: Floats) -> Bools:
        """The `asked` links that fit, taken greedily at each AP from the strongest down. All have shape (K, L)."""
        wanted = asked & self.allowed
        wanted_dbm = np.where(wanted, rx_power_dbm, -np.inf)
        strongest_first = np.argsort(-wanted_dbm, axis=0, kind="stable")
        longest_queue = wanted.sum(axis=0).max()

        ap = np.arange(wanted.shape[1])
        free = np.full(len(ap), self.capacity)
        admitted = np.zeros_like(wanted)
        # All APs take their turns side by side, so `ue` holds one UE for each AP.
        for ue in strongest_first[:longest_queue]:
            width = self.width[ue, ap]
            takes = wanted[ue, ap] & (width <= free)
            admitted[ue, ap] = takes
            free -= takes * width
        return admitted
