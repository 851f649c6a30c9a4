"""The fates of a coherence block's packets, and those that the computed symbols take from it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cfemu_cpu.fronthaul.causes import causes
from cfemu_cpu.fronthaul.exchange import Signalled
from cfemu_cpu.fronthaul.fates import Cause, PacketFate
from cfemu_cpu.fronthaul.network import Network
from cfemu_cpu.fronthaul.offer import Blocks, Offer
from cfemu_cpu.fronthaul.packets import Hops, Packets
from cfemu_cpu.fronthaul.queues import NEVER_NS, HopFate
from cfemu_cpu.fronthaul.steady import steady_hops
from cfemu_cpu.fronthaul.tree import NONE
from cfemu_shared.arrays import Bools, Floats, Ints


class Block:
    """A round's data in one direction. Arrays are (APs of the offer, places), unless they say otherwise.

    The places are the `symbols` that were played of a block's data, and those of further blocks if more are computed.
    `delay_ns` is from when a packet is due to its arrival, or NEVER_NS. `cause` and `blamed`, the node of the link
    to blame, are NONE for a packet that was on time.
    """

    def __init__(self, network: Network, offer: Offer, signalled: Signalled) -> None:
        self.network, self.offer, self._signalled = network, offer, signalled
        self._blocks = blocks = Blocks(network, offer, signalled)
        self.symbols = blocks.symbols
        packets, hops = steady_hops(network, blocks)

        # From here on, data are numbered by their flat index in `bits`, and their times count from when they were due.
        first_data, (aps, places) = packets.controls + packets.pieces, blocks.bits.shape
        self._other_hops, data = hops[hops.packet < first_data], hops[hops.packet >= first_data]
        self._other_bits, due_ns = packets.bits[self._other_hops.packet], packets.due_ns[data.packet]
        self._trained_ns = _trained_ns(network, packets, self._other_hops)
        number = np.tile(blocks.sender, (blocks.watched, 1)) * places + np.arange(places)[:, None]
        first_watched = data.packet.min(initial=len(packets.ap))
        times = {name: getattr(data, name) - due_ns for name in ("entered_ns", "sent_ns", "left_ns", "arrival_ns")}
        self.hops = replace(data, packet=number.ravel()[data.packet - first_watched], **times)

        last = self.hops.last_of(aps * places).reshape(aps, places)
        end = self.hops.fate[last]
        self.delay_ns: Ints = np.where(end == HopFate.CROSSED.value, self.hops.arrival_ns[last], NEVER_NS)
        is_late, is_early = self.delay_ns > offer.window_ns, self.delay_ns < offer.window_ns - offer.early_ns
        self.is_on_time: Bools = ~(is_late | is_early)
        # It is the AP's own buffer that has no room for an early packet.
        self.cause, self.blamed = (np.where(is_early, each, NONE) for each in (Cause.EARLY.value, offer.aps[:, None]))
        if is_late.any():
            self._find_causes(is_late)
        is_lost = (self.cause == Cause.OUTAGE.value) | (self.cause == Cause.LOSS.value)
        missed = np.where(self.delay_ns < NEVER_NS, PacketFate.LATE.value, PacketFate.DROPPED.value)
        self.fate: Ints = np.where(is_lost, PacketFate.LOST.value, missed * is_late)
        self.fate[is_early] = PacketFate.EARLY

    @cached_property
    def computed(self) -> Ints:
        """The place whose packets each computed symbol takes, ascending. Shape (S,).

        Even steps in time could fall in step with a link that drops every other packet. So they are taken over the
        places in the order of their losses, and then have the block's share of these. Packets of different sizes keep
        to their own symbol.
        """
        blocks = self._blocks
        if np.any(self.offer.bits != self.offer.bits[:, :1]):
            return blocks.places
        return np.sort(self.is_on_time.sum(axis=0).argsort(kind="stable")[blocks.places])

    @property
    def arrival_ns(self) -> Ints:
        """When the packets of the computed symbols arrive, or NEVER_NS. Shape (APs, S)."""
        return np.asarray(np.minimum(self.offer.due_ns + self.delay_ns[:, self.computed], NEVER_NS))

    @cached_property
    def report_ns(self) -> Ints:
        """On the way up, when each AP's report arrives, or NEVER_NS. That may be after the round. Shape (L,)."""
        made, hops = self._signalled.packets, self._signalled.hops
        last = hops.last_of(len(made.ap))
        # One that is between two links at the round's end counts as going on without a wait.
        rest_ns = self.network.tree.sum_to_cpu(self.network.links.delay_ns) - self.network.links.delay_ns
        arrival_ns = np.where(hops.crossed[last], hops.arrival_ns[last] + rest_ns[hops.link[last]], NEVER_NS)
        report_ns, is_of_this_round = np.full(self.network.tree.aps, NEVER_NS), made.seq == self.network.round
        # A link forwards a message only once it has all of it. The pieces that a first attempt stands for are quicker.
        jitter_ns = np.bincount(hops.packet, hops.jitter_ns(self.network.links.delay_ns), len(made.ap)).astype(np.int64)
        is_first = (made.number == 0) & (arrival_ns < NEVER_NS)
        np.minimum(arrival_ns, self._trained_ns[made.ap] + jitter_ns, out=arrival_ns, where=is_first)
        np.minimum.at(report_ns, made.ap[is_of_this_round], arrival_ns[is_of_this_round])
        return report_ns

    @property
    def has_report(self) -> Bools:
        """Whether an AP's report is there when the CPU combines each computed symbol. Shape (APs, S)."""
        offer = self.offer
        end_ns = offer.start_ns + offer.after_ns(offer.training_symbols + 1 + self.computed % self.symbols)
        return self.report_ns[offer.aps, None] <= end_ns + offer.window_ns

    @property
    def weight(self) -> float:
        """How many packets of one whole block each of these stands for."""
        return self.offer.data_symbols / (self._blocks.watched * self.symbols)

    @cached_property
    def offered_bps(self) -> Floats:
        """The control messages, training and data that reach each link, as a mean over the block. Shape (links,)."""
        links = len(self.network.tree.names)
        other_bits = np.bincount(self._other_hops.link, self._other_bits, links)
        data_bits = np.bincount(self.hops.link, self._blocks.bits.ravel()[self.hops.packet], links)
        return np.asarray((other_bits + self.weight * data_bits) * 1e9 / self.offer.block_ns)

    @property
    def weighted_hops(self) -> list[tuple[Hops, float]]:
        """The hops of control and training, and those of the data, each with the `weight` that makes one block."""
        return [(self._other_hops, 1), (self.hops, self.weight)]

    def _find_causes(self, is_late: Bools) -> None:
        missed, links = np.flatnonzero(is_late), self.network.links
        hops = self.hops[is_late.ravel()[self.hops.packet]]
        hops = replace(hops, packet=is_late.cumsum()[hops.packet] - 1)
        ap, bits = self.offer.aps[missed // self.cause.shape[1]], self._blocks.bits.ravel()[missed]
        slack_ns = self.offer.window_ns - self._blocks.empty_ns.ravel()[missed]
        load = self.offered_bps * links.ns_per_bit / 1e9 + links.background_load
        self.cause.flat[missed], self.blamed.flat[missed] = causes(self.network, hops, ap, bits, slack_ns, load)


def _trained_ns(network: Network, packets: Packets, hops: Hops) -> Ints:
    """When each AP's last piece of training would arrive without jitter, or NEVER_NS if it has none. Shape (L,)."""
    hops = hops[hops.packet >= packets.controls]
    jitter_ns = np.bincount(hops.packet, hops.jitter_ns(network.links.delay_ns)).astype(np.int64)
    ends, trained_ns = hops[hops.is_last], np.full(network.tree.aps, NONE)
    np.maximum.at(trained_ns, packets.ap[ends.packet], ends.arrival_ns - jitter_ns[ends.packet])
    return np.where(trained_ns == NONE, NEVER_NS, trained_ns)
