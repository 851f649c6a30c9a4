"""The attempts of a round's allocations or reports: each is sent again until the far end acknowledges it.

A sender's timer starts when the last bit of an attempt has left its first link. An acknowledgement takes the delays of
the way back, does not queue, and is never lost.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfemu_cpu.fronthaul.background import FRAME_BITS
from cfemu_cpu.fronthaul.network import Network
from cfemu_cpu.fronthaul.packets import Direction, Hops, Packets
from cfemu_cpu.fronthaul.queues import NEVER_NS
from cfemu_cpu.fronthaul.tree import NONE, Tree
from cfemu_shared import limits
from cfemu_shared.arrays import Bools, Ints, pair_key
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.columns import Counts, Indices
from cfemu_shared.protocol.messages import LISTED_KINDS, Attempts, Earliest, Fate, Kind, Messages, Tally
from cfemu_shared.protocol.table import Table
from cfemu_shared.scenario import Fronthaul

# By `HopFate`. Control messages do not expire.
_FATES = np.array([Fate.DUPLICATE, Fate.LOST, Fate.DOWN, Fate.OVERFLOW])


class UnderWay(Table):
    """Attempts between two links at the end of a round. They have made so many hops, and go on at `time_ns`."""

    seq: Indices
    attempt: Indices
    hops_made: Indices
    time_ns: Counts


class Signalled(NamedTuple):
    """A round's control traffic in one direction: the attempts as `packets`, and their `hops`.

    `attempts` are those whose way has ended, each with its hop in `ends`.
    """

    packets: Packets
    hops: Hops
    attempts: Attempts
    ends: Ints

    @property
    def has_left(self) -> Bools:
        """Marks the `packets` that left their sender in this round."""
        packets, hops = self.packets, self.hops
        return np.asarray((packets.hops_made == 0) & (np.bincount(hops.packet, hops.was_sent, len(packets.ap)) > 0))

    def tally(self, kind: Kind) -> Tally:
        """An attempt counts in the round in which it leaves its sender, and its acknowledgement where its way ends."""
        packets, has_left = self.packets, self.has_left
        sent, bits = [0] * LISTED_KINDS, [0] * LISTED_KINDS
        sent[kind], bits[kind] = int(np.count_nonzero(has_left)), int(packets.bits[has_left].sum())
        acks, retries = np.count_nonzero(self.attempts.got_through), np.count_nonzero(packets.number[has_left])
        return Tally(sent=sent, bits=bits, acks=int(acks), retries=int(retries))


class Exchange:
    """The attempts of some `messages` in one round. These are sorted, and their attempts are the columns of `due_ns`.

    Whether a retry is made depends on the attempts before it, and the network takes all packets at once. So it plays
    the attempts known so far, until they call for no other. That is exact: nothing depends on what is sent later.
    """

    # `play` sets these.
    queues: NDArray[Any]
    packets: Packets
    hops: Hops
    earliest_ns: Ints
    next_due_ns: Ints
    next_attempt: Ints
    _message: Ints
    _last_hop: Ints

    def __init__(
        self,
        network: Network,
        settings: Fronthaul,
        direction: Direction,
        messages: Messages,
        resumed: UnderWay,
        known_ns: Ints,
    ) -> None:
        self._network, self._settings, self._direction = network, settings, direction
        self._messages, self._resumed, self._known_ns = messages, resumed, known_ns

    def play(self, queues: NDArray[Any], until_ns: int, hops_until_ns: int) -> None:
        due_ns, timers = self._messages.time_ns[:, None], self._timers()
        while True:
            is_made = due_ns < until_ns
            self.queues = queues.copy()
            column = self._carry(due_ns, is_made, hops_until_ns)
            called_for_ns = self._called_for_ns(is_made, column, *timers)
            tries = np.count_nonzero(called_for_ns < until_ns, axis=1)
            made_ns = called_for_ns[:, : max(tries.max(initial=0), 1)]
            if np.array_equal(np.minimum(made_ns, until_ns), np.minimum(due_ns, until_ns)):
                break
            due_ns = made_ns
        self.next_due_ns = called_for_ns[np.arange(len(tries)), tries]
        self.next_attempt = self._messages.attempt + tries

    def under_way(self) -> UnderWay:
        """The attempts that have crossed a link, and reach the next after the round."""
        packets, last = self.packets, self._last_hop
        goes_on = np.flatnonzero(self.hops.crossed[last] & ~self.hops.is_last[last])
        if not len(goes_on):
            return UnderWay.empty()
        hops_made = packets.hops_made + np.bincount(self.hops.packet)
        columns = {"seq": packets.seq, "attempt": packets.number, "hops_made": hops_made}
        return UnderWay.of(Table(ap=packets.ap), **columns, time_ns=self.hops.arrival_ns[last])[goes_on]

    def signalled(self, is_open: Bools) -> Signalled:
        hops, last = self.hops, self._last_hop
        has_ended = ~hops.crossed[last] | hops.is_last[last]
        ends, message = last[has_ended], self._message[has_ended]
        fate, arrival_ns = _FATES[hops.fate[ends]], hops.arrival_ns[ends]
        # Of the attempts that arrive first, the earliest made delivers the message.
        is_first = (
            hops.crossed[ends] & (arrival_ns == self.earliest_ns[message]) & (arrival_ns < self._known_ns[message])
        )
        first = np.flatnonzero(is_first)
        fate[first[np.diff(message[first], prepend=NONE) > 0]] = Fate.DELIVERED
        attempts = Attempts.of(
            self._messages[message],
            attempt=self.packets.number[has_ended],
            sent_ns=hops.sent_ns[ends],
            time_ns=arrival_ns,
            fate=fate,
            last=((np.diff(message, append=len(is_open)) > 0) & ~is_open[message]).astype(int),
            arrived=(self.earliest_ns[message] < NEVER_NS).astype(int),
        )
        return Signalled(self.packets, hops, attempts, ends)

    def _carry(self, due_ns: Ints, is_made: Bools, until_ns: int) -> Ints:
        """Sends the attempts that are made or resumed. Returns each one's column in `due_ns`, below 0 if resumed."""
        messages, resumed = self._messages, self._resumed
        message, column = is_made.nonzero()
        time_ns, attempt, hops_made = due_ns[is_made], messages.attempt[message] + column, 0 * column
        if len(resumed):
            earlier = (
                message_key(messages).searchsorted(message_key(resumed)),
                resumed.time_ns,
                resumed.attempt,
                resumed.hops_made,
            )
            columns = np.concatenate([(message, time_ns, attempt, hops_made), earlier], axis=1)
            # Those that are due together go by AP, then by age.
            message, time_ns, attempt, hops_made = columns[:, np.lexsort((columns[2], columns[0]))].copy(order="C")
        self._message = message
        _require_few_hops(self._network.tree, messages.ap[message])
        self.packets = packets_of(messages[message], time_ns, attempt, hops_made)
        self.hops = self._network.carry(self.packets, self._direction, self.queues, until_ns)
        self._last_hop = self.hops.last_of(len(message))
        return np.asarray(attempt - messages.attempt[message])

    def _called_for_ns(self, is_made: Bools, column: Ints, retries: Ints, timeout_ns: Ints) -> Ints:
        """When each attempt is due, given the hops so far, or NEVER_NS. It has a column more than `is_made`."""
        messages, hops, shape = self._messages, self.hops, (len(is_made), is_made.shape[1] + 1)
        # Column c holds what the attempts before c have brought about.
        message, after = self._message[hops.packet], np.maximum(column[hops.packet] + 1, 0)
        arrival_ns, left_ns = np.full(shape, NEVER_NS), np.full(shape, NEVER_NS)
        arrival_ns[:, 0], arrives = self._known_ns, hops.crossed & hops.is_last
        np.minimum.at(arrival_ns, (message[arrives], after[arrives]), hops.arrival_ns[arrives])
        np.minimum.at(left_ns, (message, after), hops.left_ns)
        earliest_ns = np.minimum.accumulate(arrival_ns, axis=1)
        self.earliest_ns = earliest_ns[:, -1]

        timer_ns = left_ns + timeout_ns[:, None]
        timer_ns[:, 0] = messages.time_ns
        is_wanted = earliest_ns + self._network.way_ns[messages.ap, None] > timer_ns
        is_wanted[:, 1:] &= is_made & (messages.attempt[:, None] + np.arange(1, shape[1]) <= retries[:, None])
        # A retry that an earlier round found due is made, whatever has been set since.
        is_wanted[:, 0] |= earliest_ns[:, 0] == self._known_ns
        return np.where(np.logical_and.accumulate(is_wanted, axis=1), timer_ns, NEVER_NS)

    def _timers(self) -> tuple[Ints, Ints]:
        """The `retries` and the timeout of each message."""
        settings, aps = self._settings, self._network.tree.aps
        retries, timeout_ms = np.full(aps, settings.retries), np.full(aps, settings.timeout_ms, dtype=float)
        for own in settings.per_ap:
            retries[own.ap] = retries[own.ap] if own.retries is None else own.retries
            timeout_ms[own.ap] = timeout_ms[own.ap] if own.timeout_ms is None else own.timeout_ms
        ap = self._messages.ap
        if not retries.any():
            return retries[ap], 0 * ap
        timeout_ns = np.where(np.isnan(timeout_ms), self._longest_round_trip_ns(), np.rint(timeout_ms * 1e6))
        return retries[ap], timeout_ns.astype(np.int64)[ap]

    def _longest_round_trip_ns(self) -> Ints:
        """2·delay + jitter of each AP's way, and the time that its links after the first need for all messages. (L,)"""
        tree, links, messages = self._network.tree, self._network.links, self._messages
        bits = tree.sum_behind(messages.ap, messages.bits) + FRAME_BITS * (links.background_mbps > 0)
        rounding_ns = (tree.sum_behind(messages.ap) + 1) * (links.ns_per_bit > 0)
        busy_ns = links.sending_ns(np.arange(len(bits)), bits.astype(np.int64)) + rounding_ns.astype(np.int64)
        first = tree.first_link if self._direction == "up" else tree.route[0]
        way_ns = tree.sum_to_cpu(2 * links.delay_ns + links.jitter_ns + busy_ns)
        return np.asarray(way_ns[tree.first_link] - busy_ns[first])


def _require_few_hops(tree: Tree, ap: Ints) -> None:
    if len(tree.route) > 2 and tree.hops[ap].sum() > limits.MESSAGE_HOPS:
        raise InputError(
            f"fronthaul: the control messages of a round would cross more than {limits.MESSAGE_HOPS:,} links: "
            "shorten the chains, lower retries, or raise timeout_ms"
        )


def packets_of(messages: Messages, due_ns: Ints, attempt: Ints, hops_made: Ints | int) -> Packets:
    """A packet for each row of `messages`."""
    count = len(messages)
    slack_ns, watched = np.full(count, NEVER_NS), np.ones(count, dtype=bool)
    return Packets(
        messages.ap, due_ns, messages.bits, slack_ns, messages.seq, attempt, hops_made, watched, controls=count
    )


def message_key(table: Messages | Earliest | UnderWay) -> Ints:
    """One integer for each message. An AP has at most one of each round in each direction."""
    return pair_key(table.ap, table.seq)
