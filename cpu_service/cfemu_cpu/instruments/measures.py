"""The metrics of a round that come from what happened, as opposed to what was planned."""

import numpy as np

from cfemu_cpu.node.planner import Metrics
from cfemu_shared.arrays import Floats, Ints, find, percentile
from cfemu_shared.protocol.ap import Signalled
from cfemu_shared.protocol.layout import Layout
from cfemu_shared.protocol.links import Allocation, Grants
from cfemu_shared.protocol.messages import Kind, Tally
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario import Radio, Scenario
from cfemu_shared.world.profiles import rms_delay_spread_ns


def per_link(links: LinkTable, source: LinkTable, values: Floats) -> Floats:
    """The `values` of the sorted `source`, in the order of `links`. NaN where it lacks the link."""
    index, found = find(source.key, links.key)
    return np.where(found, values[index], np.nan) if len(source) else np.full(len(links), np.nan)


def link_states(plan: Allocation, views: Signalled) -> Ints:
    """For each planned link, its index in `LINK_STATES`."""
    held, same = views.allocation.compare(views.grants)
    index, allocated = find(views.allocation.key, plan.key)
    state = np.full(len(plan), 3)
    state[allocated] = np.where(same, 0, held + 1)[index[allocated]]
    return state


def working_links(listening: Allocation, grants: Grants) -> Allocation:
    """Of the allocations of the APs that are up, those whose UE holds the AP's offset."""
    _, same = listening.compare(grants)
    return listening[same]


def working(connections: Ints) -> Metrics:
    """From each UE's number of working links."""
    links = int(connections.sum())
    return {
        "working_links": links,
        "working_connectivity_avg": links / len(connections),
        "working_unserved_ues": int(np.count_nonzero(connections == 0)),
    }


def channel(radio: Radio) -> Metrics:
    """What became of the profile that was asked for. The uniform one has no single delay spread."""
    return {} if radio.profile == "uniform" else {"rms_delay_spread_ns": rms_delay_spread_ns(radio)}


def estimation(mse: Floats, theory: Floats) -> Metrics:
    """From the values of the planned links, NaN where no estimate reached the CPU."""
    known = ~np.isnan(mse)
    count, total = int(np.count_nonzero(known)), float(mse[known].sum())
    return {
        "mse": total / count if count else None,
        "mse_theory": float(theory[known].sum()) / count if count else None,
        "mse_median": percentile(mse[known], 50) if count else None,
        # With no estimate the best guess is 0, whose mean error is the power of the channel.
        "mse_planned": float(np.where(known, mse, 1).sum()) / len(mse) if len(mse) else None,
    }


def disagreement(plan: Allocation, views: Signalled) -> Metrics:
    """Where the CPU's plan, the APs' allocations and the UEs' grants differ at the deadline."""
    held, same = views.allocation.compare(views.grants)
    allocated, current = plan.compare(views.allocation)
    counts = {
        "silent_links": ~held,
        "stale_links": held & ~same,
        "unreleased_links": ~find(views.allocation.key, views.grants.key)[1],
        "unallocated_links": ~allocated,
        "outdated_links": allocated & ~current,
    }
    return {name: int(np.count_nonzero(rows)) for name, rows in counts.items()}


def signalling(scenario: Scenario, layout: Layout, views: Signalled, down: Tally, up: Tally) -> Metrics:
    """Bits by direction and kind, retries, and the time from decision to applied offset."""
    control, round_s = views.tally, scenario.timing.round_ms / 1e3
    offset_bits = control.sent[Kind.GRANT] * layout.offset_bits
    latency_ms = views.latency_ns / 1e6
    return {
        "control_bits": offset_bits,
        "control_bits_per_ue": offset_bits / scenario.network.ues,
        "control_header_bits": control.bits[Kind.GRANT] - offset_bits,
        "release_bits": control.bits[Kind.RELEASE],
        "control_ack_bits": control.acks * layout.release,
        "control_retries": control.retries,
        "offset_bps": offset_bits / round_s,
        "control_bps": sum(control.bits) / round_s,
        "allocation_bits": down.bits[Kind.ALLOCATION],
        "allocation_ack_bits": down.acks * layout.header,
        "report_bits": up.bits[Kind.REPORT],
        "report_ack_bits": up.acks * layout.header,
        "fronthaul_retries": down.retries + up.retries,
        "fronthaul_down_bps": (sum(down.bits) + up.acks * layout.header) / round_s,
        "fronthaul_up_bps": (sum(up.bits) + down.acks * layout.header) / round_s,
        "latency_median_ms": percentile(latency_ms, 50) if len(latency_ms) else None,
        "latency_p99_ms": percentile(latency_ms, 99) if len(latency_ms) else None,
    }
