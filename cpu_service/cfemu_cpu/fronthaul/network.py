"""The packet network: packets go in, and their hops come out.

In a tree, what enters a link depends only on the links before it. So all links of one level are played at once, and
one level after the other: from the APs to the CPU, or the other way. The time is linear in the number of hops.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu_cpu.fronthaul.background import FRAME_BITS, background_frames
from cfemu_cpu.fronthaul.links import Links
from cfemu_cpu.fronthaul.packets import Direction, Hops, Packets
from cfemu_cpu.fronthaul.queues import NEVER_NS, Arrivals, HopFate, serve
from cfemu_cpu.fronthaul.tree import NONE, Tree
from cfemu_shared import progress, streams
from cfemu_shared.arrays import Bools, Floats, Ints, run_starts
from cfemu_shared.world.outages import Outages


@dataclass(frozen=True)
class Network:
    """The fronthaul as it is in one round."""

    tree: Tree
    links: Links
    outages: Outages
    seed: int
    round: int
    carries_data: bool

    def carry(self, packets: Packets, direction: Direction, queues: NDArray[Any], until_ns: int = NEVER_NS) -> Hops:
        """The hops of the watched `packets`. None enters a link from `until_ns` on. It updates the `queues`."""
        is_up, levels = direction == "up", range(len(self.tree.route))
        hops_of_packet = self.tree.hops[packets.ap]
        next_level = (hops_of_packet - 1 - packets.hops_made if is_up else 0 * packets.ap + packets.hops_made).astype(
            np.int16
        )
        time_ns, slack_ns, log = packets.due_ns.copy(), packets.slack_ns.copy(), []
        for level in reversed(levels) if is_up else levels:
            progress.allow_stop()
            rows = np.flatnonzero(next_level == level)
            if until_ns < NEVER_NS:
                rows = rows[time_ns[rows] < until_ns]
            if not len(rows):
                continue
            crossing = _Crossing(self, packets, direction, level, rows)
            hops, jitter_ns = crossing.play(queues, time_ns[rows], slack_ns[rows])
            log.append(hops[packets.watched[rows]])
            if level != (0 if is_up else levels[-1]):
                time_ns[rows] = hops.arrival_ns
                slack_ns[rows] -= hops.wait_ns + jitter_ns
                next_level[rows[hops.crossed & ~hops.is_last]] += -1 if is_up else 1
        return Hops.concat(log)

    def idle_queues(self, direction: Direction) -> NDArray[Any]:
        """Empty queues. With data, a report stands for pieces that come one by one, so no buffer drops it."""
        queues = self.links.idle_queues()
        if self.carries_data and direction == "up":
            queues["longest_control_wait_ns"] = queues["longest_data_wait_ns"]
        return queues

    @cached_property
    def is_down(self) -> Bools:
        """Marks the links that are down. An AP that is down forwards nothing, so its link is. Shape (links,)."""
        tree = self.tree
        is_node_down = np.zeros(tree.aps + len(tree.switches), dtype=bool)
        is_node_down[self.outages.fronthaul] = True
        if self.outages.switches:
            is_node_down[tree.aps :] = [name in self.outages.switches for name in tree.switches]
        return np.asarray(is_node_down[tree.node])

    @cached_property
    def cut_at(self) -> Ints:
        """For each AP, the node of the first link on its way to the CPU that is down, or NONE. Shape (L,)."""
        node = np.full(self.tree.aps, NONE)
        for link in self.tree.route if self.has_outages else ():
            is_cut = (link != NONE) & self.is_down[link]
            node[is_cut] = self.tree.node[link[is_cut]]
        node[self.outages.fronthaul] = self.outages.fronthaul
        return node

    @cached_property
    def cut_off(self) -> Ints:
        """The APs that have no way to the CPU, ascending."""
        return np.flatnonzero(self.cut_at != NONE)

    @property
    def has_outages(self) -> bool:
        return bool(len(self.outages.fronthaul) or self.outages.switches)

    def empty_time_ns(self, aps: Ints, bits: Ints) -> Ints:
        """What packets of `bits` (APs, n) take between these `aps` and the CPU, on an empty network without jitter."""
        time_ns = self.way_ns[aps, None] + 0 * bits
        for link in self.tree.route[:, aps] if self.links.have_rates else ():
            on = np.flatnonzero(link != NONE)
            time_ns[on] += self.links.sending_ns(link[on, None], bits[on])
        return time_ns

    @cached_property
    def way_ns(self) -> Ints:
        """The sum of the links' delays between each AP and the CPU. Shape (L,)."""
        return np.asarray(self.tree.sum_to_cpu(self.links.delay_ns)[self.tree.first_link])

    def mean_load(self, aps: Ints, rate_bps: Floats, direction: Direction = "up") -> Floats:
        """The offered rate over the rate of each link, if these `aps` send or are sent so much. Shape (links,).

        It includes the background. What a link cannot carry, or loses, does not load the links after it.
        """
        links, passing_bps = self.links, rate_bps.astype(float)
        load = links.background_load
        for link in self.tree.route[:: -1 if direction == "up" else 1, aps]:
            on = np.flatnonzero(link != NONE)
            load += np.bincount(link[on], passing_bps[on], len(load)) * links.ns_per_bit / 1e9
            passing_bps[on] *= ((1 - links.loss) * ~self.is_down / np.maximum(load, 1))[link[on]]
        return load


class _Crossing:
    """The `rows` of some packets as they cross the links of one level."""

    def __init__(self, network: Network, packets: Packets, direction: Direction, level: int, rows: Ints) -> None:
        self._network, self._links, self._packets = network, network.links, packets
        self._direction, self._level, self._rows = direction, level, rows
        self._ap = packets.ap[rows]
        self._link = network.tree.route[level][self._ap]
        self._controls, self._first_data = rows.searchsorted(
            [packets.controls, packets.controls + packets.pieces]
        ).tolist()

    def play(self, queues: NDArray[Any], entered_ns: Ints, slack_ns: Ints) -> tuple[Hops, Ints | int]:
        """The hops, and the jitter in each."""
        links, link, bits = self._links, self._link, self._packets.bits[self._rows]
        sending_ns = links.sending_ns(link, bits)
        kinds = self._controls, self._first_data, len(link)
        arrivals = Arrivals(link, entered_ns, bits, sending_ns, slack_ns, self._loss_draws(), *kinds)
        if links.have_rates or links.have_bursts or queues["busy_ns"].max() > entered_ns.min():
            sent_ns, fate = serve(queues, self._with_background(arrivals, queues))
        else:
            # No packet meets another, so a plain run need not wait for the compiler.
            sent_ns, fate = entered_ns, (arrivals.loss_draw < links.loss[link]).astype(np.int8)
            fate[slack_ns < 0] = HopFate.EXPIRED

        was_sent = fate <= HopFate.LOST.value
        if self._network.has_outages:
            fate[was_sent & self._fails()] = HopFate.DOWN
        jitter_ns = self._jitter_ns(sent_ns, was_sent) * was_sent if links.have_jitter else 0
        left_ns = sent_ns + sending_ns * was_sent
        arrival_ns = left_ns + links.delay_ns[link] * was_sent + jitter_ns
        is_last = self._links_to_the_ap == 0 if self._direction == "down" else np.full(len(link), self._level == 0)
        return Hops(self._rows, link, entered_ns, sent_ns, left_ns, arrival_ns, fate, is_last), jitter_ns

    @cached_property
    def _links_to_the_ap(self) -> Ints:
        return np.asarray(self._network.tree.hops[self._ap] - 1 - self._level)

    def _fails(self) -> Bools:
        """Marks the packets whose link is down. On a shared link, that can be so for one AP alone."""
        network = self._network
        is_unplugged = (network.cut_at[self._ap] == self._ap) & (self._links_to_the_ap == 0)
        return np.asarray(network.is_down[self._link] | is_unplugged)

    def _draws(self, purpose: str, is_needed: Bools) -> Floats:
        """Uniform draws where they are needed, and else 1. They are keyed by packet and link, whatever else is sent."""
        draws, needing = np.ones(len(self._rows)), np.flatnonzero(is_needed)
        rows, packets = self._rows[needing], self._packets
        identity = packets.seq[rows], self._ap[needing], self._links_to_the_ap[needing], packets.number[rows]
        draws[needing] = streams.uniform(self._network.seed, f"fronthaul-{self._direction}/{purpose}", 0, *identity)
        return draws

    def _loss_draws(self) -> Floats:
        if not self._links.have_losses:
            return np.ones(len(self._rows))
        draws, controls = self._draws("loss", (self._links.loss > 0)[self._link]), self._controls
        draws[controls : self._first_data] = 1
        if (lost_at := self._packets.lost_at) is not None:
            draws[:controls] = np.where(lost_at[self._rows[:controls]] == self._link[:controls], -1, 1)
        return draws

    def _with_background(self, own: Arrivals, queues: NDArray[Any]) -> Arrivals:
        links = self._links
        if not links.have_background:
            return own
        purpose = f"background-{self._direction}"
        link, entered_ns = background_frames(links, self._network.seed, purpose, own.link, own.entered_ns)
        # Frames from before the first packet only warm up an idle link. On one that starts busy, they would pile up.
        first_ns = np.full(len(queues), NEVER_NS)
        np.minimum.at(first_ns, own.link, own.entered_ns)
        counts = (entered_ns >= first_ns[link]) | (queues["busy_ns"] <= first_ns)[link]
        link, entered_ns = link[counts], entered_ns[counts]
        bits, slack_ns = np.full(len(link), FRAME_BITS), np.full(len(link), NEVER_NS)
        frames = Arrivals(link, entered_ns, bits, links.sending_ns(link, bits), slack_ns, np.ones(len(link)), 0, 0, 0)
        return own.followed_by(frames)

    def _jitter_ns(self, sent_ns: Ints, was_sent: Bools) -> Ints:
        links, link = self._links, self._link
        is_traced = (links.trace_length > 0)[link]
        draws = self._draws("jitter", (links.jitter_ns > 0)[link] & ~is_traced)
        jitter_ns = np.rint(draws * links.jitter_ns[link] * ~is_traced).astype(np.int64)
        # Training takes no turn in a trace, since the delay that counts for it is that of its report.
        is_traced[self._controls : self._first_data] = False
        if len(traced := np.flatnonzero(is_traced & was_sent)):
            entry = self._turns(traced, sent_ns[traced]) % links.trace_length[link[traced]]
            jitter_ns[traced] = links.traces_ns[links.trace_start[link[traced]] + entry]
        return np.asarray(jitter_ns)

    def _turns(self, sent: Ints, sent_ns: Ints) -> Ints:
        """The place of some `sent` packets in their link's trace. Control and data each go through it in turn.

        A round begins where the rounds before would have ended, had they sent as much: a message for each AP behind
        the link, or the watched data.
        """
        network, is_data = self._network, sent >= self._controls
        lane = 2 * self._link[sent] + is_data
        order = np.lexsort((sent_ns, lane))
        lane, is_watched = lane[order], self._packets.watched[self._rows[sent[order]]]
        lanes = 2 * len(network.tree.names)
        per_round = np.bincount(lane[is_watched], minlength=lanes)
        per_round[::2] = network.tree.sum_behind(np.arange(network.tree.aps))
        first_watched = np.zeros(lanes, dtype=np.int64)
        firsts = np.flatnonzero(is_watched)[run_starts(lane[is_watched])]
        first_watched[lane[firsts]] = firsts
        turn = np.empty_like(sent)
        turn[order] = np.arange(len(sent)) - first_watched[lane] + network.round * per_round[lane]
        return turn
