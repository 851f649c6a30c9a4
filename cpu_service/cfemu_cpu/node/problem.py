"""What a scheme is given, and what it returns."""

import pickle
from collections.abc import Callable
from copy import deepcopy
from dataclasses import astuple, dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from cfemu_shared import streams
from cfemu_shared.arrays import Floats, Ints
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.scheduler import PilotKind


@dataclass(frozen=True)
class Candidates:
    """The links that pass the mask and have at most N taps, by AP and then by UE."""

    ap: Ints
    ue: Ints
    rx_power_dbm: Floats
    taps: Ints

    @cached_property
    def rx_power_mw(self) -> Floats:
        """The received powers in mW. They are cached, since the points of a sweep share their candidates."""
        return 10 ** (self.rx_power_dbm / 10)


@dataclass(frozen=True)
class Schedule:
    """AP `ap[i]` serves UE `ue[i]` with the pilot `offset[i]`. `operations` is the scheme's own cost.

    That pilot is sent in the training slot `slot[i]`, from 0. Without `slot`, the CPU gives each AP one.
    """

    ap: Ints
    ue: Ints
    offset: Ints
    operations: float | None = None
    slot: Ints | None = None


def are_same(first: Schedule | None, second: Schedule | None) -> bool:
    """Whether two sorted schedules are equal, or both are missing."""
    if first is None or second is None:
        return first is second
    return all(map(np.array_equal, vars(first).values(), vars(second).values()))


@dataclass(eq=False, repr=False)
class Problem:
    """All that the CPU knows when it decides a round.

    `rx_power_dbm` has shape (K, L), with −inf for no link. The positions have shapes (L, 3) and (K, 3), or are None
    where measured powers came without them. `previous` is the plan of the round before, which only mobility has.
    It has a `slot` if its schedule had one.
    """

    scenario: Scenario
    round: int
    rx_power_dbm: Floats
    ap_positions_m: Floats | None
    ue_positions_m: Floats | None
    previous: Schedule | None
    _known_taps: Callable[[Ints, Ints], Ints]

    def taps(self, ue: Ints, ap: Ints) -> Ints:
        """The channel length G of any links, as far as the CPU knows it."""
        return self._known_taps(ue, ap)

    @cached_property
    def candidates(self) -> Candidates:
        """The links that pass the mask P ≥ γ, and whose channels have at most N taps."""
        passing = np.flatnonzero((self.rx_power_dbm >= self.scenario.scheduler.threshold_dbm).T)
        ap, ue = np.divmod(passing, self.scenario.network.ues)
        taps = self.taps(ue, ap)
        if not (feasible := taps <= self.scenario.radio.subcarriers).all():
            ap, ue, taps = ap[feasible], ue[feasible], taps[feasible]
        return Candidates(ap, ue, self.rx_power_dbm[ue, ap], taps)

    @property
    def options(self) -> dict[str, Any]:
        """The settings of your own scheme, from `scheduler.options`."""
        return self.scenario.scheduler.options

    @cached_property
    def rng(self) -> np.random.Generator:
        """A random generator, seeded by the scenario's seed and the round."""
        return streams.generator(self.scenario.seed, "scheme", self.round)

    @property
    def updates(self) -> bool:
        """Whether this round gets a new plan, as every `scheduler.update_every`-th does."""
        return self.round % self.scenario.scheduler.update_every == 0

    def __repr__(self) -> str:
        return "<Problem of round {}: {} UEs, {} APs>".format(self.round, *self.rx_power_dbm.shape)


def all_taps(problem: Problem) -> Ints:
    """The channel length G of every pair, as a new array of shape (K, L)."""
    ues, aps = problem.rx_power_dbm.shape
    return np.array(problem.taps(*np.ogrid[:ues, :aps]))


def private_copy(problem: Problem) -> Problem:
    """A copy that a user's code may write to. The air, the metrics and a sweep use the original."""
    # A scenario is frozen, but the lists in it are not. For its matrices this is far quicker than `deepcopy`.
    sections = pickle.loads(pickle.dumps(dict(problem.scenario)))
    scenario = problem.scenario.model_copy()
    scenario.__dict__.update(sections)
    taps = cache(lambda: all_taps(problem))
    copy = Problem(
        scenario,
        problem.round,
        problem.rx_power_dbm.copy(),
        deepcopy(problem.ap_positions_m),
        deepcopy(problem.ue_positions_m),
        deepcopy(problem.previous),
        lambda ue, ap: taps()[ue, ap].copy(),
    )
    # The candidates must not follow what the user's code writes to the powers.
    copy.candidates = Candidates(*astuple(problem.candidates))
    return copy


@dataclass(frozen=True)
class Scheme:
    """A scheme: its function, and what its offsets mean.

    `shift`: the first tap of a window of G taps. `comb`: one of N/N_cp combs. `pool`: one of
    `scheduler.pilots` pilots that the whole network shares.
    """

    schedule: Callable[[Problem], Schedule]
    pilot: PilotKind = "shift"
