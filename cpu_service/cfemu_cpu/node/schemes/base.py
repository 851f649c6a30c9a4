"""What a scheme is given, and what it returns."""

import pickle
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_shared.arrays import Floats, Ints
from cfemu_shared.protocol.session import PilotKind
from cfemu_shared.scenario import Scenario
from cfemu_shared.world.drop import Drop


@dataclass(frozen=True)
class Candidates:
    """The links that pass the mask and have at most N taps, by AP and then by UE."""

    ap: Ints
    ue: Ints
    rx_power_dbm: Floats
    taps: Ints


class Problem:
    """One scheduling decision."""

    def __init__(self, drop: Drop) -> None:
        self._drop = drop
        self.scenario: Scenario = drop.scenario
        self.rx_power_dbm: Floats = drop.rx_power_dbm  # (K, L); −inf is no link

    def taps(self, ue: Ints, ap: Ints) -> Ints:
        """G of any links, as far as the CPU knows it."""
        return self._drop.known_taps(ue, ap)

    @cached_property
    def candidates(self) -> Candidates:
        passing = np.flatnonzero((self.rx_power_dbm >= self.scenario.scheduler.threshold_dbm).T)
        ap, ue = np.divmod(passing, self.scenario.network.ues)
        taps = self.taps(ue, ap)
        if not (feasible := taps <= self.scenario.radio.subcarriers).all():
            ap, ue, taps = ap[feasible], ue[feasible], taps[feasible]
        return Candidates(ap, ue, self.rx_power_dbm[ue, ap], taps)


class ProblemCopy(Problem):
    """For a scheme from another package, which may write to all that it gets.

    The air, the metrics and the other points of a sweep use the original.
    """

    def __init__(self, original: Problem) -> None:
        self._original = original
        # A scenario is frozen, but the lists in it are not. For its matrices this is far quicker than `deepcopy`.
        self.scenario = pickle.loads(pickle.dumps(original.scenario))
        self.rx_power_dbm = original.rx_power_dbm.copy()

    def taps(self, ue: Ints, ap: Ints) -> Ints:
        return self._original.taps(ue, ap).copy()

    @cached_property
    def candidates(self) -> Candidates:
        return deepcopy(self._original.candidates)


@dataclass(frozen=True)
class Schedule:
    """AP `ap[i]` serves UE `ue[i]` with the pilot `offset[i]`. `operations` is the scheme's own cost."""

    ap: Ints
    ue: Ints
    offset: Ints
    operations: float | None = None


@dataclass(frozen=True)
class Scheme:
    """A scheme: its function, and what its offsets mean.

    `shift`: the first tap of a window of G taps. `comb`: one of N/N_cp combs. `pool`: one of
    `scheduler.pilots` pilots that the whole network shares.
    """

    schedule: Callable[[Problem], Schedule]
    pilot: PilotKind = "shift"
