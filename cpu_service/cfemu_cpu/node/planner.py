"""The CPU's decision of each round."""

from dataclasses import dataclass

import numpy as np

from cfemu_cpu.node import colouring
from cfemu_cpu.node.schemes import Problem, load_scheme
from cfemu_cpu.node.sticky import sticky_offsets
from cfemu_cpu.node.validation import checked_schedule
from cfemu_shared.arrays import Ints, distinct, find, percentile
from cfemu_shared.protocol.layout import Layout, bits_for
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.protocol.table import Indices, Model
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES
from cfemu_shared.world.drop import Drop

Metrics = dict[str, float | None]

CHURN = ("handovers", "links_added", "links_dropped", "offsets_changed")


class Plan(Model):
    """The links, and the slot of each AP (empty if the pilots come from a pool)."""

    links: Allocation
    ap_slots: Indices


@dataclass(frozen=True)
class Decision:
    """The plan that holds in a round. `updated` is False between two cluster updates."""

    plan: Plan
    updated: bool
    metrics: Metrics


class Planner:
    """Runs the scenario's scheme, and gives each link its window and training slot."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._scheme = load_scheme(scenario.scheduler.scheme)
        radio, network, pilot = scenario.radio, scenario.network, self._scheme.pilot
        self.waveform = Waveform(
            pilot=pilot,
            subcarriers=radio.subcarriers,
            cyclic_prefix=radio.cyclic_prefix,
            symbols=radio.symbols,
            boost=radio.power_constraint == "total",
        )
        counts = {"shift": radio.subcarriers, "comb": self.waveform.combs, "pool": scenario.scheduler.pilots}
        self._offsets = counts[pilot]
        self._colours = scenario.scheduler.symbol_reuse == "colouring" and pilot != "pool"
        self.layout = Layout(
            ap_bits=bits_for(network.aps),
            ue_bits=bits_for(network.ues),
            offset_bits=bits_for(self._offsets),
            # Without reuse, the slot follows from the AP or from the pilot.
            slot_bits=bits_for(network.aps) if self._colours else 0,
            taps_bits=bits_for(radio.subcarriers),
        )

    def decide(self, drop: Drop, round_index: int, previous: Plan | None = None) -> Decision:
        """`previous` is the plan of the round before, if the network is the same one."""
        updated = previous is None or round_index % self._scenario.scheduler.update_every == 0
        plan, operations = self._plan(drop, previous) if previous is None or updated else (previous, 0.0)
        metrics = self._association(plan, drop) | {"operations": operations} | _churn(plan, previous)
        return Decision(plan, updated, metrics)

    def _plan(self, drop: Drop, previous: Plan | None) -> tuple[Plan, float | None]:
        settings, problem = self._scenario.scheduler, Problem(drop)
        if settings.scheme in BUILT_IN_SCHEMES:
            schedule = self._scheme.schedule(problem)
        else:
            schedule = checked_schedule(self._scheme, problem, self._offsets)
        ap, ue, offset = schedule.ap, schedule.ue, schedule.offset
        taps = problem.taps(ue, ap)
        kept = previous if settings.placement == "sticky" else None

        ap_slots: Ints = np.arange(self._scenario.network.aps)
        if self._colours:
            conflict = colouring.conflicts(ap, ue, drop.rx_power_dbm >= settings.threshold_dbm)
            ap_slots = colouring.colour(conflict, kept.ap_slots if kept else None)
        slot = ap_slots[ap]
        if self._scheme.pilot == "pool":
            ap_slots, slot = ap_slots[:0], offset // self.waveform.combs
            taps = np.minimum(taps, self.waveform.cyclic_prefix)
        elif self._scheme.pilot == "comb":
            taps = np.minimum(taps, self.waveform.comb_size)

        links = Allocation(ap=ap, ue=ue, offset=offset, slot=slot, taps=taps)
        if kept and self._scheme.pilot == "shift":
            offset = sticky_offsets(links, kept.links, settings.guard_taps, self.waveform.subcarriers)
            links = Allocation.of(links, offset=offset)
        return Plan(links=links, ap_slots=ap_slots), schedule.operations

    def _association(self, plan: Plan, drop: Drop) -> Metrics:
        links, ues = plan.links, self._scenario.network.ues
        connections = np.bincount(links.ue, minlength=ues)
        pool_slots = -(-self._offsets // self.waveform.combs)
        slots = int(plan.ap_slots.max()) + 1 if len(plan.ap_slots) else pool_slots
        weak = drop.rx_power_dbm[links.ue, links.ap] < self._scenario.scheduler.threshold_dbm
        return {
            "links": len(links),
            "connectivity_avg": len(links) / ues,
            "connectivity_p5": percentile(connections, 5),
            "jain": len(links) ** 2 / (ues * int(connections @ connections)) if len(links) else None,
            "unserved_ues": ues - int(np.count_nonzero(connections)),
            "training_symbols": slots * self.waveform.symbols,
            "control_bits_per_link": self.layout.offset_bits,
            "links_below_threshold": int(np.count_nonzero(weak)),
        }


def _churn(plan: Plan, previous: Plan | None) -> Metrics:
    if previous is None:
        return dict.fromkeys(CHURN, 0)
    kept, same = plan.links.compare(previous.links)
    dropped = ~find(plan.links.key, previous.links.key)[1]
    moved_ues = distinct(np.concatenate([plan.links.ue[~kept], previous.links.ue[dropped]]))
    counts = [len(moved_ues), *(int(rows.sum()) for rows in (~kept, dropped, kept & ~same))]
    return dict(zip(CHURN, counts, strict=True))
