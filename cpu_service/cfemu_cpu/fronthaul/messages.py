"""Allocations or reports on the packet network, sent again until the far end acknowledges them.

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
from cfemu_shared.arrays import Bools, Ints, find, is_in, pair_key
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.columns import Counts, Indices
from cfemu_shared.protocol.messages import NO_ATTEMPT_YET, Attempts, Earliest, Fate, Kind, Messages, Queues, Tally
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

    def tally(self, kind: Kind) -> Tally:
        """An attempt counts in the round in which it leaves its sender, and its acknowledgement where its way ends."""
        packets, hops = self.packets, self.hops
        has_left = (packets.hops_made == 0) & (np.bincount(hops.packet, hops.was_sent, len(packets.ap)) > 0)
        sent, bits = [0] * len(Kind), [0] * len(Kind)
        sent[kind], bits[kind] = int(np.count_nonzero(has_left)), int(packets.bits[has_left].sum())
        acks, retries = np.count_nonzero(self.attempts.got_through), np.count_nonzero(packets.number[has_left])
        return Tally(sent=sent, bits=bits, acks=int(acks), retries=int(retries))


class Messenger:
    """One direction's messages. They go in with `send`, are transmitted by `run`, and come out of `receive`.

    `waiting` has those with an attempt to come or under way, and `earliest` their first arrival so far.
    `queues` has a row for each link that has carried one.
    """

    def __init__(self, direction: Direction) -> None:
        self._direction = direction
        self.clear()

    def clear(self) -> None:
        """Forgets all messages, as at the start of an independent drop."""
        self.waiting = self.in_flight = Messages.empty()
        self.earliest, self.queues, self.under_way = Earliest.empty(), Queues.empty(), UnderWay.empty()

    def rewire(self) -> None:
        """In a new tree all queues are empty, and what was between two links starts again from its sender."""
        self.queues, self.under_way = Queues.empty(), UnderWay.of(self.under_way, hops_made=0)

    def send(self, messages: Messages) -> None:
        self.waiting = Messages.concat([self.waiting, messages])

    def run(self, network: Network, settings: Fronthaul, until_ns: int, goes_on: bool) -> Signalled:
        """Makes every attempt that is due before `until_ns`. If the run `goes_on`, later hops wait for their round."""
        if self._needs_no_memory(network, settings):
            return self._send_once(network)
        is_resumed = self.under_way.time_ns < until_ns
        resumed, still_under_way = self.under_way[is_resumed], self.under_way[~is_resumed]
        is_active = (self.waiting.time_ns < until_ns) | _among(self.waiting, resumed)
        active, resting = self.waiting[is_active], self.waiting[~is_active]
        active = active[_key(active).argsort(kind="stable")]
        exchange = _Exchange(network, settings, self._direction, active, resumed, self._earliest_ns(active))
        exchange.play(self._queues(network), until_ns, until_ns if goes_on else NEVER_NS)

        self.under_way = UnderWay.concat([still_under_way, exchange.under_way()])
        is_open = (exchange.next_due_ns < NEVER_NS) | _among(active, self.under_way)
        has_arrived = exchange.earliest_ns < NEVER_NS
        then = {"time_ns": exchange.next_due_ns, "attempt": exchange.next_attempt, "arrived": has_arrived.astype(int)}
        self.waiting = Messages.concat([resting, Messages.of(active, **then)[is_open]])
        known = Earliest.of(active, time_ns=exchange.earliest_ns)[is_open & has_arrived]
        self.earliest = Earliest.concat([self.earliest[~_among(self.earliest, active)], known])
        if goes_on:
            self._keep_queues(exchange.queues, exchange.hops, until_ns)

        signalled = exchange.signalled(is_open)
        delivered = Messages.of(signalled.attempts[signalled.attempts.fate == Fate.DELIVERED.value])
        # A retry that overtakes an earlier attempt takes its place.
        self.in_flight = Messages.concat([self.in_flight[~_among(self.in_flight, delivered)], delivered])
        return signalled

    def receive(self, until_ns: int) -> Messages:
        """Hands over the messages that arrive at or before `until_ns`."""
        is_due = self.in_flight.time_ns <= until_ns
        arrived, self.in_flight = self.in_flight[is_due], self.in_flight[~is_due]
        return arrived

    @property
    def backlog(self) -> int:
        """The number of messages that wait for an attempt, or are in flight."""
        return len(self.waiting) + len(self.in_flight)

    def _needs_no_memory(self, network: Network, settings: Fronthaul) -> bool:
        """Whether each message takes one attempt over one link that only delays, as on the paper's fronthaul."""
        is_ideal = (
            network.links.only_delay and len(network.tree.route) == 1 and not (settings.retries or settings.per_ap)
        )
        return is_ideal and not (len(self.queues) or self.waiting.attempt.any())

    def _send_once(self, network: Network) -> Signalled:
        """Gives what an `_Exchange` would, in a third of its time."""
        messages, self.waiting = self.waiting, Messages.empty()
        packets = _packets(messages, messages.time_ns, messages.attempt, hops_made=0)
        hops = network.carry(packets, self._direction, network.idle_queues(self._direction))
        fate, arrived = np.where(hops.crossed, Fate.DELIVERED.value, Fate.DOWN.value), hops.crossed.astype(int)
        attempts = Attempts.of(
            messages, sent_ns=hops.sent_ns, time_ns=hops.arrival_ns, fate=fate, last=1, arrived=arrived
        )
        self.in_flight = Messages.concat([self.in_flight, Messages.of(attempts[hops.crossed])])
        return Signalled(packets, hops, attempts, hops.packet)

    def _earliest_ns(self, messages: Messages) -> Ints:
        # A state may come without `earliest`. What got through then counts as having arrived.
        earliest_ns = np.where(messages.arrived > 0, 0, NEVER_NS)
        if len(self.earliest):
            row, is_known = find(_key(messages), _key(self.earliest))
            earliest_ns[row[is_known]] = self.earliest.time_ns[is_known]
        return earliest_ns

    def _queues(self, network: Network) -> NDArray[Any]:
        queues, used = network.idle_queues(self._direction), self.queues[self.queues.busy_ns > 0]
        queues["busy_ns"][used.ap], queues["lost_last"][self.queues.ap] = used.busy_ns, self.queues.lost_last
        return queues

    def _keep_queues(self, queues: NDArray[Any], hops: Hops, until_ns: int) -> None:
        """Keeps until when control messages take up each link. Background frames are drawn anew."""
        busy_ns = np.zeros(len(queues), dtype=np.int64)
        busy_ns[self.queues.ap] = self.queues.busy_ns
        np.maximum.at(busy_ns, hops.link, hops.left_ns)
        # A link counts as busy at all earlier times, so the frames that lead up to the next message would pile up.
        busy_ns[busy_ns <= until_ns] = 0
        kept = Queues.of(Table(ap=np.arange(len(queues))), busy_ns=busy_ns, lost_last=queues["lost_last"])
        self.queues = kept[(busy_ns > 0) | (kept.lost_last != NO_ATTEMPT_YET)]


class _Exchange:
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
            earlier = _key(messages).searchsorted(_key(resumed)), resumed.time_ns, resumed.attempt, resumed.hops_made
            columns = np.concatenate([(message, time_ns, attempt, hops_made), earlier], axis=1)
            # Those that are due together go by AP, then by age.
            message, time_ns, attempt, hops_made = columns[:, np.lexsort((columns[2], columns[0]))].copy(order="C")
        self._message = message
        _require_few_hops(self._network.tree, messages.ap[message])
        self.packets = _packets(messages[message], time_ns, attempt, hops_made)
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


def _packets(messages: Messages, due_ns: Ints, attempt: Ints, hops_made: Ints | int) -> Packets:
    """A packet for each row of `messages`."""
    count = len(messages)
    slack_ns, watched = np.full(count, NEVER_NS), np.ones(count, dtype=bool)
    return Packets(
        messages.ap, due_ns, messages.bits, slack_ns, messages.seq, attempt, hops_made, watched, controls=count
    )


def _key(table: Messages | Earliest | UnderWay) -> Ints:
    """One integer for each message. An AP has at most one of each round in each direction."""
    return pair_key(table.ap, table.seq)


def _among(table: Messages | Earliest, others: Messages | UnderWay) -> Bools:
    """Marks the rows that have the AP and `seq` of one of the `others`."""
    if not (len(table) and len(others)):
        return np.zeros(len(table), dtype=bool)
    return is_in(_key(table), np.sort(_key(others)))
