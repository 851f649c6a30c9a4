"""The metrics of a round that come from what happened, as opposed to what was planned."""

import numpy as np

from cfemu_cpu.instruments.record import LINK_STATES, Metrics
from cfemu_shared.arrays import Floats, Ints, percentile
from cfemu_shared.protocol.ap import Views
from cfemu_shared.protocol.layout import MessageLayout
from cfemu_shared.protocol.links import Allocation, Grants
from cfemu_shared.protocol.messages import Kind, Tally
from cfemu_shared.scenario import Scenario
from cfemu_shared.world.channels import ChannelModel


def link_states(plan: Allocation, views: Views) -> Ints:
    """For each planned link, its index in `LINK_STATES`."""
    ok, silent, stale, unallocated = range(len(LINK_STATES))
    held, same = views.allocation.compare(views.grants)
    at_the_aps = np.where(same, ok, np.where(held, stale, silent))
    return views.allocation.look_up(plan, at_the_aps, missing=unallocated)


def working_links(listening: Allocation, grants: Grants) -> Allocation:
    """The links of the APs that are up (`listening`) whose UE holds the pilot that the AP expects."""
    return listening[listening.compare(grants).same_pilot]


def working(connections: Ints) -> Metrics:
    """The connectivity metrics of the working links, from each UE's number of them."""
    links = int(connections.sum())
    return {
        "working_links": links,
        "working_connectivity_avg": links / len(connections),
        "working_unserved_ues": int(np.count_nonzero(connections == 0)),
    }


def channel(model: ChannelModel) -> Metrics:
    """The RMS delay spread that the profile really has once it is sampled, if all links share it."""
    spread_ns = model.rms_delay_spread_ns
    return {} if spread_ns is None else {"rms_delay_spread_ns": spread_ns}


def estimation(mse: Floats, theory: Floats) -> Metrics:
    """The channel-estimation metrics, from each planned link's MSE, which is NaN if no estimate reached the CPU."""
    known = ~np.isnan(mse)
    count, total = int(np.count_nonzero(known)), float(mse[known].sum())
    return {
        "mse": total / count if count else None,
        "mse_theory": float(theory[known].sum()) / count if count else None,
        "mse_median": percentile(mse[known], 50) if count else None,
        # With no estimate the best guess is 0, whose mean error is the power of the channel.
        "mse_planned": float(np.where(known, mse, 1).sum()) / len(mse) if len(mse) else None,
    }


def disagreement(plan: Allocation, views: Views) -> Metrics:
    """Counts the links on which the CPU's plan, the APs' allocations and the UEs' grants differ at the deadline."""
    held, same = views.allocation.compare(views.grants)
    allocated, current = plan.compare(views.allocation)
    counts = {
        "silent_links": ~held,
        "stale_links": held & ~same,
        "unreleased_links": ~views.allocation.has(views.grants),
        "unallocated_links": ~allocated,
        "outdated_links": allocated & ~current,
    }
    return {name: int(np.count_nonzero(rows)) for name, rows in counts.items()}


def signalling(scenario: Scenario, layout: MessageLayout, views: Views, down: Tally, up: Tally) -> Metrics:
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
        "control_bps": (sum(control.bits) + control.powers_bits) / round_s,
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
