"""The metrics of a round that follow from the CPU's plan alone."""

from dataclasses import replace

import numpy as np

from cfemu_cpu.instruments.record import Metrics
from cfemu_cpu.node.planner import Decision, Plan, Planner
from cfemu_cpu.node.problem import Schedule
from cfemu_shared.arrays import Ints, distinct, percentile
from cfemu_shared.world.drop import Drop

CHURN = ("handovers", "links_added", "links_dropped", "offsets_changed")


def plan_metrics(decision: Decision, planner: Planner, drop: Drop) -> Metrics:
    plan = decision.plan
    schedule = replace(plan.schedule, operations=decision.operations)
    return schedule_metrics(schedule, plan.ap_slots, planner, drop) | _churn(plan, decision.previous)


def schedule_metrics(links: Schedule, ap_slots: Ints, planner: Planner, drop: Drop) -> Metrics:
    """The connectivity and the costs of a schedule, taken alone: handovers and all other changes are 0."""
    scenario = drop.scenario
    weak = drop.rx_power_dbm[links.ue, links.ap] < scenario.scheduler.threshold_dbm
    costs = {
        "training_symbols": planner.training_symbols(links, ap_slots),
        "control_bits_per_link": planner.layout.offset_bits,
        "links_below_threshold": int(np.count_nonzero(weak)),
        "operations": links.operations,
    }
    connections = np.bincount(links.ue, minlength=scenario.network.ues)
    return connectivity(connections) | costs | dict.fromkeys(CHURN, 0)


def connectivity(connections: Ints) -> Metrics:
    """The connectivity metrics, from each UE's number of APs d: the mean Σd/K, and Jain's index (Σd)²/(K·Σd²)."""
    links, ues = int(connections.sum()), len(connections)
    return {
        "links": links,
        "connectivity_avg": links / ues,
        "connectivity_p5": percentile(connections, 5),
        "jain": links**2 / (ues * int(connections @ connections)) if links else None,
        "unserved_ues": ues - int(np.count_nonzero(connections)),
    }


def _churn(plan: Plan, previous: Plan | None) -> Metrics:
    if previous is None:
        return {}
    kept, same = plan.links.compare(previous.links)
    dropped = ~plan.links.has(previous.links)
    moved_ues = distinct(np.concatenate([plan.links.ue[~kept], previous.links.ue[dropped]]))
    counts = [len(moved_ues), *(int(rows.sum()) for rows in (~kept, dropped, kept & ~same))]
    return dict(zip(CHURN, counts, strict=True))
