"""The CPU's decision of each round."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from cfemu_cpu.node import colouring
from cfemu_cpu.node.power.plan import PowerPlan
from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_cpu.node.schemes import scheme_of
from cfemu_cpu.node.sticky import pinned_windows, sticky_offsets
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
    """The links, the slot of each AP, and the powers once they are planned.

    `ap_slots` is empty if the slots go by link: on a pool, and if the schedule has chosen them.
    """

    links: Allocation
    ap_slots: Indices
    powers: PowerPlan = Field(default_factory=PowerPlan)
    has_chosen_slots: bool = False

    @property
    def schedule(self) -> Schedule:
        """The schedule that gives these links again."""
        links = self.links
        return Schedule(links.ap, links.ue, links.offset, slot=links.slot if self.has_chosen_slots else None)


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

    def layout_of(self, plan: Plan) -> MessageLayout:
        """The messages' fields for a plan. A chosen slot takes ⌈log₂L⌉ bits like a coloured one, or more if it must."""
        if not plan.has_chosen_slots:
            return self.layout
        slots = max(self._scenario.network.aps, int(plan.links.slot.max(initial=0)) + 1)
        return self.layout.model_copy(update={"slot_bits": bits_for(slots)})

    def check(self, schedule: Schedule, problem: Problem, source: str) -> Schedule:
        """A schedule from `source`, as sorted arrays. Raises `InputError` if it cannot be played."""
        return checked_schedule(schedule, problem, self.waveform, self.offsets, source)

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
        """The slot of each AP, or nothing if the pilots come from a pool or the schedule chooses the slots."""
        if self._scheme.pilot == "pool" or schedule.slot is not None:
            return np.arange(0)
        if self._colours:
            passing = problem.rx_power_dbm >= self._scenario.scheduler.threshold_dbm
            conflict = colouring.conflicts(schedule.ap, schedule.ue, passing)
            return colouring.colour(conflict, kept.ap_slots if kept and len(kept.ap_slots) else None)
        return np.arange(self._scenario.network.aps)

    def training_symbols(self, schedule: Schedule, ap_slots: Ints) -> int:
        """N_sym for each slot up to the last one, even if some stay empty. A pool takes the slots of all its pilots."""
        if self._scheme.pilot == "pool":
            return self._usual_slots * self.waveform.symbols
        in_use = ap_slots if schedule.slot is None else schedule.slot
        return (int(in_use.max(initial=0)) + 1) * self.waveform.symbols

    @property
    def training_symbols_range(self) -> tuple[int, int]:
        """The fewest and the most training symbols of a plan, unless its schedule chooses the slots."""
        fewest_slots = 1 if self._colours else self._usual_slots
        return fewest_slots * self.waveform.symbols, self._usual_slots * self.waveform.symbols

    @property
    def _usual_slots(self) -> int:
        """The slots of a pool, or else one for each AP."""
        is_pool = self.waveform.pilot == "pool"
        return -(-self.offsets // self.waveform.combs) if is_pool else self._scenario.network.aps

    def _plan(self, schedule: Schedule, problem: Problem, previous: Plan | None) -> Plan:
        settings = self._scenario.scheduler
        ap, ue, offset = schedule.ap, schedule.ue, schedule.offset
        taps = np.minimum(problem.taps(ue, ap), self.waveform.widest_window)
        kept = previous if settings.placement == "sticky" else None
        ap_slots = self.ap_slots(schedule, problem, kept)
        if self._scheme.pilot == "pool":
            slot, is_chosen = offset // self.waveform.combs, False
        elif schedule.slot is None:
            slot, is_chosen = ap_slots[ap], False
        else:
            slot, is_chosen = schedule.slot, True

        links = Allocation(ap=ap, ue=ue, offset=offset, slot=slot, taps=taps)
        if kept and self._scheme.pilot == "shift":
            offset = self._sticky_offsets(links, kept.links, is_chosen)
            links = Allocation.of(links, offset=offset)
        return Plan(links=links, ap_slots=ap_slots, has_chosen_slots=is_chosen)

    def _sticky_offsets(self, links: Allocation, previous: Allocation, has_chosen_slots: bool) -> Ints:
        settings, offset = self._scenario.scheduler, links.offset.copy()
        if has_chosen_slots:
            # A link that changes its slot is signalled anew, and has no claim to its old window there.
            previous = previous[links.look_up(previous, links.slot, missing=-1) == previous.slot]
        free = ~pinned_windows(links, settings, has_chosen_slots)
        offset[free] = sticky_offsets(links[free], previous, settings.guard_taps, self.waveform.subcarriers)
        return offset
