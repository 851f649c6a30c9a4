"""The CPU's decision of each round."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from cfemu_cpu.node import colouring
from cfemu_cpu.node.power.plan import PowerPlan
from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_cpu.node.schemes import scheme_of
from cfemu_cpu.node.sticky import sticky_offsets
from cfemu_cpu.node.validation import checked_schedule
from cfemu_shared.arrays import Ints
from cfemu_shared.protocol.columns import Indices
from cfemu_shared.protocol.layout import MessageLayout, bits_for
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.protocol.table import Model
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES


class Plan(Model):
    """The links, the slot of each AP (empty if the pilots come from a pool), and the powers once they are planned."""

    links: Allocation
    ap_slots: Indices
    powers: PowerPlan = Field(default_factory=PowerPlan)


@dataclass(frozen=True)
class Decision:
    """The plan that holds in a round. `updated` is False between two cluster updates."""

    plan: Plan
    previous: Plan | None
    updated: bool
    operations: float | None


class Planner:
    """Runs the scenario's scheme, and gives each link its window and training slot."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._scheme = scheme_of(scenario.scheduler)
        radio, network, pilot = scenario.radio, scenario.network, self._scheme.pilot
        self.waveform = Waveform(
            pilot=pilot,
            subcarriers=radio.subcarriers,
            cyclic_prefix=radio.cyclic_prefix,
            symbols=radio.symbols,
            boost=radio.power_constraint == "total",
        )
        counts = {"shift": radio.subcarriers, "comb": self.waveform.combs, "pool": scenario.scheduler.pilots}
        self.offsets = counts[pilot]
        self._colours = scenario.scheduler.symbol_reuse == "colouring" and pilot != "pool"
        self.layout = MessageLayout(
            ap_bits=bits_for(network.aps),
            ue_bits=bits_for(network.ues),
            offset_bits=bits_for(self.offsets),
            # Without reuse, the slot follows from the AP or from the pilot.
            slot_bits=bits_for(network.aps) if self._colours else 0,
            taps_bits=bits_for(radio.subcarriers),
        )

    def check(self, schedule: Schedule, problem: Problem, source: str) -> Schedule:
        """A schedule from `source`, as sorted arrays. Raises `InputError` if it cannot be played."""
        return checked_schedule(schedule, problem, self._scheme.pilot, self.offsets, source)

    def decide(self, problem: Problem, previous: Plan | None = None, given: Schedule | None = None) -> Decision:
        """Plans a round. `previous` is the plan of the round before, if the network is the same one.

        A schedule that is `given` stands in for the scheme's, and must come from `check`.
        """
        if previous is not None and not problem.updates:
            return Decision(previous, previous, updated=False, operations=0.0)
        schedule = given or self.schedule(problem)
        return Decision(self._plan(schedule, problem, previous), previous, True, schedule.operations)

    def schedule(self, problem: Problem) -> Schedule:
        """Runs the scenario's scheme, and checks its schedule unless it is built in."""
        schedule, name = self._scheme.schedule(problem), self._scenario.scheduler.scheme
        return schedule if name in BUILT_IN_SCHEMES else self.check(schedule, problem, f"scheduler.scheme: {name!r}")

    def ap_slots(self, schedule: Schedule, problem: Problem, kept: Plan | None = None) -> Ints:
        """The slot of each AP, or nothing if the pilots come from a pool."""
        if self._colours:
            passing = problem.rx_power_dbm >= self._scenario.scheduler.threshold_dbm
            conflict = colouring.conflicts(schedule.ap, schedule.ue, passing)
            return colouring.colour(conflict, kept.ap_slots if kept else None)
        return np.arange(0 if self._scheme.pilot == "pool" else self._scenario.network.aps)

    def training_symbols(self, ap_slots: Ints) -> int:
        slots = int(ap_slots[ap_slots.argmax()]) + 1 if len(ap_slots) else self._most_slots
        return slots * self.waveform.symbols

    @property
    def training_symbols_range(self) -> tuple[int, int]:
        """The fewest and the most training symbols that a plan can have."""
        fewest_slots = 1 if self._colours else self._most_slots
        return fewest_slots * self.waveform.symbols, self._most_slots * self.waveform.symbols

    @property
    def _most_slots(self) -> int:
        is_pool = self.waveform.pilot == "pool"
        return -(-self.offsets // self.waveform.combs) if is_pool else self._scenario.network.aps

    def _plan(self, schedule: Schedule, problem: Problem, previous: Plan | None) -> Plan:
        settings = self._scenario.scheduler
        ap, ue, offset = schedule.ap, schedule.ue, schedule.offset
        taps = np.minimum(problem.taps(ue, ap), self.waveform.widest_window)
        kept = previous if settings.placement == "sticky" else None
        ap_slots = self.ap_slots(schedule, problem, kept)
        slot = offset // self.waveform.combs if self._scheme.pilot == "pool" else ap_slots[ap]

        links = Allocation(ap=ap, ue=ue, offset=offset, slot=slot, taps=taps)
        if kept and self._scheme.pilot == "shift":
            offset = sticky_offsets(links, kept.links, settings.guard_taps, self.waveform.subcarriers)
            links = Allocation.of(links, offset=offset)
        return Plan(links=links, ap_slots=ap_slots)
