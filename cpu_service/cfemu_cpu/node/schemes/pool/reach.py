"""The input of the rules for a pool of pilots: the UEs that have a link, and their powers at each AP."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_cpu.node.problem import Problem
from cfemu_shared.arrays import Floats, Ints
from cfemu_shared.scenario import Scheduler


@dataclass(frozen=True)
class Reach:
    """The UEs that have a link. Matrices have a row for each of them, and a column for each AP."""

    problem: Problem
    ue: Ints
    power_dbm: Floats

    @property
    def settings(self) -> Scheduler:
        return self.problem.scenario.scheduler

    @property
    def pilots(self) -> int:
        """How many pilots of the pool a rule needs: there is no use for more than one a UE."""
        return min(self.settings.pilots, len(self.ue))

    @cached_property
    def power_mw(self) -> Floats:
        return 10 ** (self.power_dbm / 10)

    @cached_property
    def master(self) -> Ints:
        """Each UE's strongest AP."""
        return np.asarray(self.power_dbm.argmax(axis=1))

    @cached_property
    def rank(self) -> Ints:
        """Each AP's rank by power at each UE, with 0 for the strongest. Of equal ones the lower index comes first."""
        return np.argsort(np.argsort(-self.power_dbm, axis=1, kind="stable"), axis=1)
