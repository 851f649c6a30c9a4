"""The rounds of one run, one after the other: the world moves on, and the phases are played on the hosts."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from cfemu_cpu.instruments.record import Capture, Record
from cfemu_cpu.instruments.spectral import require_ratable
from cfemu_cpu.node.planner import Plan, Planner
from cfemu_cpu.node.power.given import (
    GivenPowers,
    require_needed_powers,
    require_within_ap_limits,
    require_within_ue_limits,
)
from cfemu_cpu.node.power.terms import PowerProblem
from cfemu_cpu.node.problem import Problem, Schedule, are_same
from cfemu_cpu.rounds.checkpoint import Checkpoint, ControlState
from cfemu_cpu.rounds.hosts import Hosts
from cfemu_cpu.rounds.phases import ROUND, Phase
from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import NextEpoch, Testbed
from cfemu_shared import progress
from cfemu_shared.arrays import Arrays
from cfemu_shared.errors import InputError
from cfemu_shared.meter import metering
from cfemu_shared.scenario.script import Addition, Script
from cfemu_shared.world.drop import Site
from cfemu_shared.world.history import World
from cfemu_shared.world.outages import Outages


class _Upcoming(NamedTuple):
    """The next round, once the world has moved on to it in `seconds`. A live event takes the world back to `before`."""

    state: RoundState
    before: Arrays
    seconds: float


class Rounds:
    """One run on one set of hosts. After a real fault, a new one takes over from a checkpoint."""

    # `open` sets these.
    planner: Planner
    _site: Site
    # `play` sets this.
    played: Plan

    def __init__(self, script: Script, hosts: Hosts, capture: Capture, next_epoch: NextEpoch | None = None) -> None:
        self._world, self._testbed, self._capture = World(script), Testbed(hosts, next_epoch), capture
        self._upcoming: _Upcoming | None = None
        self._plan: Plan | None = None
        self.next_round = 0

    async def open(self, epoch: int = 0, checkpoint: Checkpoint = Checkpoint()) -> None:  # noqa: B008
        self.next_round, control = checkpoint.next_round, checkpoint.control
        # A checkpoint has the state that the settings of the round before it have left.
        self._take_settings_of(max(self.next_round - 1, 0))
        if control:
            self._plan = control.plan
            self._world.restore(checkpoint.world)
        await self._testbed.open(epoch, self._site.scenario, self.planner, self._site.model, control)

    def observe(self) -> Problem:
        """Moves the world on to the next round, once, and gives what the CPU knows of it."""
        return self._move_on().state.problem

    def terms(self, schedule: Schedule | None, uplink: bool, downlink: bool) -> PowerProblem:
        """The next round's links under this `schedule` or the scheme's, and the terms that are asked for."""
        state = self._scheduled(schedule)
        scenario = state.scenario
        if not scenario.has_data_powers:
            raise InputError("terms: the scenario needs [spectral_efficiency] or [data], or else no UE sends data")
        return PowerProblem(
            state.decision.plan.schedule,
            state.beliefs.uplink if uplink and scenario.has_uplink else None,
            state.beliefs.downlink if downlink and scenario.has_downlink else None,
        )

    def check_powers(self, schedule: Schedule | None, powers: GivenPowers) -> None:
        """Raises `InputError` if the next round cannot be played with this `schedule` and these `powers`."""
        state = self._scheduled(schedule)
        scenario = state.scenario
        if state.problem.updates:
            require_needed_powers(state.problem, powers)
        if powers.tx_power_mw is not None:
            if not scenario.has_uplink:
                raise InputError(
                    "tx_power_mw: needs [spectral_efficiency] or [data] in the uplink, or no UE sends data"
                )
            require_within_ue_limits(powers.tx_power_mw, state.beliefs.ue_limit_mw, "tx_power_mw")
        if powers.downlink_power_mw is not None:
            if not scenario.has_downlink:
                raise InputError("downlink_power_mw: needs [spectral_efficiency] or [data] in the downlink")
            require_within_ap_limits(powers.downlink_power_mw, state.beliefs.downlink, "downlink_power_mw")

    async def play(
        self,
        schedule: Schedule | None = None,
        powers: GivenPowers = GivenPowers(),  # noqa: B008
        *,
        soundings: bool = False,
        phases: Sequence[Phase] = ROUND,
    ) -> Record:
        """Plays the next round. A `schedule` from `planner.check` and checked `powers` stand in for the CPU's own."""
        state = self._scheduled(schedule)
        state.given_powers, state.soundings = powers, soundings
        start_s = time.perf_counter() - self._move_on().seconds
        with metering() as wire:
            for phase in phases:
                with progress.part(state.progress, 1):
                    await phase.play(state, self._testbed)
        state.record.wire = {"requests": wire.requests, "bytes": wire.bytes, "seconds": time.perf_counter() - start_s}
        self._plan, self.played = None, state.decision.plan
        if state.scenario.mobility:
            self._plan = state.decision.plan.model_copy(update={"powers": state.power_plan})
        self._upcoming, self.next_round = None, self.next_round + 1
        return state.record

    def add_event(self, addition: Addition) -> None:
        """Between two rounds, puts a live event into the script. It may be of the round that is observed."""
        if self._upcoming:
            self._world.restore(self._upcoming.before)
        self._world.script.add(addition)
        self._upcoming = None

    async def checkpoint(self) -> Checkpoint:
        """The state of the run, to be taken between the end of a round and the next `observe`."""
        if self._plan is None:
            return Checkpoint(self.next_round)
        aps, ues = await self._testbed.hosts.state()
        # A host need not tell its backlog in each round.
        self._testbed.require_small_backlog(aps.backlog, len(self._plan.links), self.next_round - 1)
        control = ControlState(
            plan=self._plan,
            fronthaul=self._testbed.fronthaul.state,
            aps=aps,
            ues=ues,
            ue_powers=self._testbed.ue_powers,
        )
        return Checkpoint(self.next_round, control, self._world.state)

    def _scheduled(self, schedule: Schedule | None) -> RoundState:
        """The next round with this schedule. While that stays the same, so do the decision and its terms."""
        upcoming = self._move_on()
        if not are_same(upcoming.state.schedule, schedule):
            self._upcoming = upcoming = upcoming._replace(state=upcoming.state.with_schedule(schedule))
        return upcoming.state

    def _move_on(self) -> _Upcoming:
        if self._upcoming is None:
            index, before, start_s = self.next_round, self._world.state, time.perf_counter()
            drop, outages = self._world.move_to(index), Outages.at(index, self._world.script)
            if drop.scenario is not self._site.scenario:
                self._take_settings_of(index)
            state = RoundState(index, drop, outages, self.planner, self._plan, self._capture)
            self._upcoming = _Upcoming(state, before, time.perf_counter() - start_s)
        return self._upcoming

    def _take_settings_of(self, round_index: int) -> None:
        site = self._world.site(round_index)
        require_ratable(site.scenario, site.model)
        self._site, self.planner = site, Planner(site.scenario)
