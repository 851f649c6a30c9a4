"""The hops of a coherence block in an endless row of blocks.

Ever more blocks are played before it, until its waits repeat. An overloaded link fills up to its bound, however slowly:
the window, its buffer, or `queue_ms`. So that no long wait for this is needed, such a link starts with a pause.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu_cpu.fronthaul.background import FRAME_BITS
from cfemu_cpu.fronthaul.network import Network
from cfemu_cpu.fronthaul.offer import Blocks
from cfemu_cpu.fronthaul.packets import Hops, Packets
from cfemu_cpu.fronthaul.queues import NEVER_NS, HopFate
from cfemu_shared.arrays import Bools, Floats, Ints

# So many blocks at most are played before the watched one, and fewer if they would make more hops than this.
_MOST_BLOCKS = 128
_MOST_HOPS = 2**21


def steady_hops(network: Network, blocks: Blocks) -> tuple[Packets, Hops]:
    """The packets that were played last, and the hops of the watched ones."""
    if not network.links.have_rates:
        packets = blocks.packets(before=0, after=0)
        return packets, network.carry(packets, blocks.offer.direction, network.idle_queues(blocks.offer.direction))

    most = min(max(_MOST_HOPS // blocks.hops_each, 2), _MOST_BLOCKS)
    longest_way_ns = _longest_way_ns(network, blocks)
    before = min(max(math.ceil(longest_way_ns / blocks.period_ns), 1), most // 2)
    queues = _Standing(network, blocks, np.zeros(len(network.tree.names), dtype=bool), most)
    packets, hops = queues.play(before)
    is_overloaded = _mean_load(network, blocks) > 1 + 1e-9
    while before < most:
        # Links before it may drop bursts, which the mean load does not tell.
        is_overloaded &= _load_met(network, blocks, packets, hops) > 1
        queues, earlier_ns = _Standing(network, blocks, is_overloaded, most), _mean_wait_ns(network, hops)
        before = min(max(2 * before, queues.least_blocks), most)
        # Near the limits, two plays at once would double the memory.
        del packets, hops
        packets, hops = queues.play(before)
        if np.all(np.abs(_mean_wait_ns(network, hops) - earlier_ns) <= _tolerance_ns(network, blocks)):
            break
    return packets, queues.with_unplayed_waits(packets, hops)


class _Standing:
    """The standing queues of the overloaded links. Each is played up to `_played_ns`, which `most` blocks allow.

    A queue that never empties delays all packets alike. So the rest of a longer one is added afterwards.
    """

    def __init__(self, network: Network, blocks: Blocks, is_overloaded: Bools, most: int) -> None:
        self._network, self._blocks = network, blocks
        offer, tree, bound_ns = blocks.offer, network.tree, network.links.longest_wait_ns
        self._is_bound_by_window = offer.discards & (offer.window_ns < bound_ns)
        bound_ns = np.where(self._is_bound_by_window, offer.window_ns, bound_ns) * is_overloaded
        in_a_row = max(int(tree.sum_to_cpu(is_overloaded).max()), 1)
        self._played_ns = np.minimum(bound_ns, round(most * blocks.period_ns / 2 / in_a_row))
        self._unplayed_ns = bound_ns - self._played_ns
        # A link fills only while those before it send, so its pause outlasts theirs.
        to_cpu_ns = tree.sum_to_cpu(self._played_ns)
        up_to_here_ns = to_cpu_ns.max() - to_cpu_ns + self._played_ns if offer.direction == "up" else to_cpu_ns
        self._pause_ns = up_to_here_ns * is_overloaded
        self.least_blocks = math.ceil(2 * self._pause_ns.max() / blocks.period_ns)

    def play(self, before: int) -> tuple[Packets, Hops]:
        # Later blocks matter too: their packets can reach a switch before those that have waited, or come from afar.
        packets = self._blocks.packets(before, after=math.ceil(before / 2))
        start_ns = self._blocks.offer.start_ns - round(before * self._blocks.period_ns)
        return packets, self._network.carry(packets, self._blocks.offer.direction, self._queues(start_ns))

    def with_unplayed_waits(self, packets: Packets, hops: Hops) -> Hops:
        """The hops of the data, later by the waits that were not played. These let no packet expire."""
        if not self._unplayed_ns.any():
            return hops
        tree, offer, is_data = self._network.tree, self._blocks.offer, hops.packet >= packets.controls
        to_cpu_ns = tree.sum_to_cpu(self._unplayed_ns)
        if offer.direction == "up":
            before_ns = to_cpu_ns[tree.first_link[packets.ap[hops.packet]]] - to_cpu_ns[hops.link]
        else:
            before_ns = (to_cpu_ns - self._unplayed_ns)[hops.link]
        after_ns = before_ns + self._unplayed_ns[hops.link] * hops.was_sent
        room_ns: Ints | int = NEVER_NS
        if offer.discards:
            end_ns = hops.arrival_ns[hops.last_of(len(packets.ap))[hops.packet]]
            room_ns = np.maximum(packets.due_ns[hops.packet] + offer.window_ns - end_ns, 0)
        before_ns, after_ns = (np.minimum(each, room_ns) * is_data for each in (before_ns, after_ns))
        has_expired = (
            (hops.fate == HopFate.FULL) & is_data & (self._is_bound_by_window & (self._unplayed_ns > 0))[hops.link]
        )
        return replace(
            hops,
            entered_ns=hops.entered_ns + before_ns,
            sent_ns=hops.sent_ns + after_ns,
            left_ns=hops.left_ns + after_ns,
            arrival_ns=hops.arrival_ns + after_ns,
            fate=np.where(has_expired, np.int8(HopFate.EXPIRED), hops.fate),
        )

    def _queues(self, start_ns: int) -> NDArray[Any]:
        queues = self._network.idle_queues(self._blocks.offer.direction)
        is_paused, is_cut_short = self._pause_ns > 0, self._unplayed_ns > 0
        queues["busy_ns"][is_paused] = start_ns + self._pause_ns[is_paused]
        queues["longest_data_wait_ns"][is_cut_short] = self._played_ns[is_cut_short]
        return queues


def _longest_way_ns(network: Network, blocks: Blocks) -> int:
    """How long a packet can be on its way without any wait. Earlier blocks must reach back that far."""
    way_ns = int(blocks.empty_ns.max(initial=0) + network.tree.sum_to_cpu(network.links.jitter_ns).max())
    return min(way_ns, blocks.offer.window_ns) if blocks.offer.discards else way_ns


def _mean_load(network: Network, blocks: Blocks) -> Floats:
    """Each link's load from the training, and from the data that are not dropped at once."""
    offer, pieces = blocks.offer, blocks.offer.pieces
    is_sent = (blocks.empty_ns <= offer.window_ns) | (not offer.discards)
    bits = np.concatenate([(blocks.bits * is_sent).sum(axis=1) / blocks.watched, pieces.bits])
    return network.mean_load(np.concatenate([offer.aps, pieces.ap]), bits * 1e9 / blocks.period_ns, offer.direction)


def _load_met(network: Network, blocks: Blocks, packets: Packets, hops: Hops) -> Floats:
    """Each link's load from the watched packets that reached it, and from its background."""
    links, share = network.links, np.where(hops.packet < packets.controls + packets.pieces, 1, 1 / blocks.watched)
    bits = np.bincount(hops.link, packets.bits[hops.packet] * share, len(links.loss))
    return np.asarray(bits * links.ns_per_bit / blocks.period_ns + links.background_load)


def _mean_wait_ns(network: Network, hops: Hops) -> Floats:
    """The mean wait of the packets that each link sent."""
    sent = np.bincount(hops.link, hops.was_sent, len(network.tree.names))
    return np.asarray(np.bincount(hops.link, hops.wait_ns * hops.was_sent, len(sent)) / np.maximum(sent, 1))


def _tolerance_ns(network: Network, blocks: Blocks) -> Floats:
    """How closely each link's mean wait must repeat: to a symbol, or to the time that it takes for a packet."""
    links = network.links
    packet_bits = np.maximum(blocks.bits.max(initial=0), FRAME_BITS * (links.background_mbps > 0))
    return np.asarray(np.maximum(packet_bits * links.ns_per_bit, blocks.offer.symbol_ns))
