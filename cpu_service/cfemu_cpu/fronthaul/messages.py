"""The allocations or reports that are on their way, and the queues that they leave behind, from round to round."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu_cpu.fronthaul.exchange import Exchange, Signalled, UnderWay, message_key, packets_of
from cfemu_cpu.fronthaul.network import Network
from cfemu_cpu.fronthaul.packets import Direction, Hops
from cfemu_cpu.fronthaul.queues import NEVER_NS
from cfemu_shared.arrays import Bools, Ints, find, is_in
from cfemu_shared.protocol.messages import NO_ATTEMPT_YET, Attempts, Earliest, Fate, Messages, Queues
from cfemu_shared.protocol.table import Table
from cfemu_shared.scenario import Fronthaul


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
        active = active[message_key(active).argsort(kind="stable")]
        exchange = Exchange(network, settings, self._direction, active, resumed, self._earliest_ns(active))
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
        """Gives what an `Exchange` would, in a third of its time."""
        messages, self.waiting = self.waiting, Messages.empty()
        packets = packets_of(messages, messages.time_ns, messages.attempt, hops_made=0)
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
            row, is_known = find(message_key(messages), message_key(self.earliest))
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


def _among(table: Messages | Earliest, others: Messages | UnderWay) -> Bools:
    """Marks the rows that have the AP and `seq` of one of the `others`."""
    if not (len(table) and len(others)):
        return np.zeros(len(table), dtype=bool)
    return is_in(message_key(table), np.sort(message_key(others)))
