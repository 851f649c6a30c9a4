"""Why a data packet missed its window, and which link is to blame."""

import numpy as np

from cfemu_cpu.fronthaul.fates import Cause
from cfemu_cpu.fronthaul.network import Network
from cfemu_cpu.fronthaul.packets import Hops
from cfemu_cpu.fronthaul.queues import HopFate
from cfemu_cpu.fronthaul.tree import NONE
from cfemu_shared.arrays import Floats, Ints


def causes(network: Network, hops: Hops, ap: Ints, bits: Ints, slack_ns: Ints, load: Floats) -> tuple[Ints, Ints]:
    """The cause and the node of the link to blame, for packets that missed their window. Shapes (P,).

    `hops` are theirs alone, and number them from 0. `slack_ns` is the window less their time on an empty network.
    `load` (links,) is that of the block. Of several links, the one that took the most time is to blame.
    """
    links, last = network.links, hops.last_of(len(ap))
    end, end_link = hops.fate[last], hops.link[last]
    is_pushed_out = (end == HopFate.FULL) | ((end == HopFate.EXPIRED) & (hops.wait_ns[last] > 0) & (load[end_link] > 1))
    waited_ns = np.bincount(hops.packet, hops.wait_ns, len(ap))
    jitter_ns = hops.jitter_ns(links.delay_ns)

    applies = [network.cut_at[ap] != NONE, end == HopFate.LOST, slack_ns < 0, is_pushed_out | (waited_ns > slack_ns)]
    cause = np.select(applies, [Cause.OUTAGE, Cause.LOSS, Cause.PROPAGATION, Cause.QUEUE], Cause.JITTER)
    link = np.select(
        [cause == Cause.PROPAGATION, (cause == Cause.QUEUE) & ~is_pushed_out, cause == Cause.JITTER],
        [_slowest_link(network, ap, bits), _link_with_most(hops, hops.wait_ns), _link_with_most(hops, jitter_ns)],
        end_link,
    )
    return cause, np.where(cause == Cause.OUTAGE, network.cut_at[ap], network.tree.node[link])


def _link_with_most(hops: Hops, time_ns: Ints) -> Ints:
    """For each packet, the link of its hop with the largest `time_ns`. Of equals, the last."""
    most_ns = np.zeros(hops.packet.max() + 1, dtype=np.int64)
    np.maximum.at(most_ns, hops.packet, time_ns)
    longest = hops[time_ns == most_ns[hops.packet]]
    return longest.link[longest.last_of(len(most_ns))]


def _slowest_link(network: Network, ap: Ints, bits: Ints) -> Ints:
    """For each packet, the link on its way that takes the longest to send and to carry its AP's largest."""
    links, route = network.links, network.tree.route
    largest_bits = np.zeros(network.tree.aps, dtype=np.int64)
    np.maximum.at(largest_bits, ap, bits)
    time_ns = np.where(route == NONE, -1, links.delay_ns[route] + largest_bits * links.ns_per_bit[route])
    return np.asarray(route[time_ns.argmax(axis=0)[ap], ap])
