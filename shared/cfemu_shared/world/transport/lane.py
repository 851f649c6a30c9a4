"""The control channel from the APs of one host to their UEs: queueing, delay, jitter, loss and retries.

Time is integer nanoseconds, so "arrives exactly at the deadline" needs no tolerance. Nothing sleeps.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import fields
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cfemu_shared import progress, streams
from cfemu_shared.arrays import Ints, batch_starts, run_starts
from cfemu_shared.pieces import pieces
from cfemu_shared.protocol.messages import NO_ATTEMPT_YET, Attempts, Earliest, Fate, Messages, Queues
from cfemu_shared.protocol.table import Table, among
from cfemu_shared.scenario import Transport
from cfemu_shared.world.transport.queue import Queue, SettingsByAp
from cfemu_shared.world.transport.retries import Attempt, Delivery

_NONE: Ints = np.empty(0, dtype=np.int64)
# An attempt is a Python object while it is made. A batch of APs has about so many at most.
_ATTEMPTS_AT_ONCE = 2**15
# A value in a list takes about as long to make as so many in an array.
_LIST_COST = 16


class Traffic(NamedTuple):
    """What a lane did in one round.

    `settled` has the messages whose first arrival became certain, with that arrival as `time_ns`.
    """

    attempts: Attempts
    settled: Messages


class _Outcome(NamedTuple):
    """The `Traffic` of some queues' messages, and what is left of those for later rounds."""

    attempts: Attempts
    settled: Messages
    waiting: Messages
    earliest: Earliest


class Lane:
    """The control channel. Messages go in with `send`, are transmitted by `run`, and come out of `receive`.

    Each AP has a queue of its own. Acknowledgements take the transport's delay and are never lost.
    Draws are keyed by message and attempt, so batching cannot change them.
    """

    def __init__(self, name: str, transport: Transport, seed: int, aps: Ints) -> None:
        self._name, self._seed, self._first_ap = name, seed, int(aps[0])
        self._settings = SettingsByAp(transport)
        self._idle = Queues.of(Table(ap=aps), busy_ns=0, lost_last=NO_ATTEMPT_YET)
        self.clear()

    def clear(self) -> None:
        """Forgets all messages, as at the start of an independent drop."""
        self.waiting = self.in_flight = Messages.empty()
        self.earliest = Earliest.empty()
        self.queues = self._idle

    def send(self, messages: Messages) -> None:
        self.waiting = Messages.concat([self.waiting, messages])

    def run(self, until_ns: int, down: Ints, ues_down: Ints = _NONE) -> Traffic:
        """Makes every attempt that is due before `until_ns`. Those of the APs `down`, and to `ues_down`, fail."""
        if self._settings.only_common_delay and not (len(down) or len(ues_down) or self._is_still_busy):
            return self._delay_all()
        is_due = self.waiting.time_ns < until_ns
        due, later = self.waiting[is_due], self.waiting[~is_due]
        is_resumed = among(self.earliest, due)
        resumed = self.earliest[is_resumed]
        earliest_ns = dict(zip(resumed.identities(), resumed.time_ns.tolist(), strict=True))
        queues = list(map(Queue, self.queues.busy_ns.tolist(), self.queues.lost_last.tolist()))
        outcomes = []
        for messages in self._batches(due):
            is_down = np.isin(messages.ap, down) | np.isin(messages.ue, ues_down)
            deliveries = self._deliveries(messages, queues, is_down.tolist(), earliest_ns)
            outcomes.append(_outcome(messages, deliveries, until_ns))

        self.queues = Queues.of(self.queues, busy_ns=_column(queues, "busy_ns"), lost_last=_column(queues, "lost_last"))
        self.waiting = Messages.concat([later, *(each.waiting for each in outcomes)])
        self.earliest = Earliest.concat([self.earliest[~is_resumed], *(each.earliest for each in outcomes)])
        attempts = Attempts.concat(each.attempts for each in outcomes)
        self._put_in_flight(Messages.of(attempts[attempts.fate == Fate.DELIVERED.value]))
        return Traffic(attempts, Messages.concat(each.settled for each in outcomes))

    def receive(self, until_ns: int) -> Messages:
        """Hands over the messages that arrive at or before `until_ns`."""
        due = self.in_flight.time_ns <= until_ns
        if due.all():
            arrived, self.in_flight = self.in_flight, Messages.empty()
        else:
            arrived, self.in_flight = self.in_flight[due], self.in_flight[~due]
        return arrived

    @property
    def backlog(self) -> int:
        """The number of messages that wait for an attempt, or are in flight."""
        return len(self.waiting) + len(self.in_flight)

    @property
    def _is_still_busy(self) -> bool:
        """Whether earlier settings have left a retry, or a queue that is still busy."""
        waiting = self.waiting
        return len(waiting) > 0 and bool(waiting.attempt.any() or self.queues.busy_ns.max() > waiting.time_ns.min())

    def _delay_all(self) -> Traffic:
        """Delivers every message at its first attempt, after the common delay. No loop is needed for that."""
        messages, self.waiting = self.waiting, Messages.empty()
        arrived = Messages.of(messages, time_ns=messages.time_ns + self._settings.common.delay_ns, arrived=1)
        self.in_flight = Messages.concat([self.in_flight, arrived])
        return Traffic(Attempts.of(arrived, sent_ns=messages.time_ns, fate=Fate.DELIVERED, last=1), arrived)

    def _batches(self, messages: Messages) -> Iterator[Messages]:
        """Splits messages into batches of whole queues. Those due at one time queue by AP, then age, then UE."""
        by_ap = messages.ap.argsort(kind="stable")
        starts = run_starts(messages.ap[by_ap])
        attempts = np.diff(starts, append=len(messages)) * (1 + self._settings.most_retries)
        for start, end in pairwise([*starts[batch_starts(attempts, _ATTEMPTS_AT_ONCE)], len(messages)]):
            progress.allow_stop()
            batch = messages[by_ap[start:end]]
            yield batch[np.lexsort((batch.ue, batch.seq, batch.ap))]

    def _deliveries(
        self, messages: Messages, queues: list[Queue], is_down: list[bool], earliest_ns: dict[tuple[int, int, int], int]
    ) -> list[Delivery]:
        loss_draws, jitter_draws = self._draws("loss", messages), self._draws("jitter", messages)
        bits, attempt = messages.bits.tolist(), messages.attempt.tolist()
        due_ns, arrived = messages.time_ns.tolist(), messages.arrived.tolist()
        return [
            Delivery(
                row=row,
                bits=bits[row],
                transport=self._settings[ap],
                queue=queues[ap - self._first_ap],
                is_down=is_down[row],
                loss_draws=loss_draws[row],
                jitter_draws=jitter_draws[row],
                attempt=attempt[row],
                due_ns=due_ns[row],
                # A state may come without `earliest`. What got through then counts as having arrived.
                earliest_ns=earliest_ns.get((ap, ue, seq), 0) if arrived[row] else None,
            )
            for row, (ap, ue, seq) in enumerate(messages.identities())
        ]

    def _draws(self, purpose: str, messages: Messages) -> list[list[float]]:
        """Uniform draws (messages, attempts). A retry that is due is still made after `retries` is lowered."""
        attempts = 1 + max(self._settings.most_retries, int(messages.attempt.max(initial=0)))
        identity = (column[:, None] for column in (messages.seq, messages.ap, messages.ue))
        draws = streams.uniform(self._seed, f"{self._name}/{purpose}", 0, *identity, np.arange(attempts))
        return [row for piece in pieces(len(draws), _LIST_COST * attempts) for row in draws[piece].tolist()]

    def _put_in_flight(self, delivered: Messages) -> None:
        """Adds delivered messages to those in flight. One that overtakes an earlier attempt takes its place."""
        self.in_flight = Messages.concat([self.in_flight[~among(self.in_flight, delivered)], delivered])


def _outcome(messages: Messages, deliveries: list[Delivery], until_ns: int) -> _Outcome:
    unsettled = [delivery for delivery in deliveries if not delivery.is_settled]
    made = _make_attempts(deliveries, until_ns)
    columns = {field.name: _column(made, field.name) for field in fields(Attempt)}
    waiting = [delivery for delivery in deliveries if delivery.due_ns is not None]
    return _Outcome(
        attempts=Attempts.of(messages[columns.pop("row")], **columns),
        settled=_at_earliest(messages, [delivery for delivery in unsettled if delivery.is_settled]),
        waiting=Messages.of(
            messages[_column(waiting, "row")],
            time_ns=_column(waiting, "due_ns"),
            attempt=_column(waiting, "attempt"),
            arrived=np.array([delivery.earliest_ns is not None for delivery in waiting], dtype=np.int64),
        ),
        earliest=Earliest.of(_at_earliest(messages, [each for each in waiting if each.earliest_ns is not None])),
    )


def _make_attempts(deliveries: list[Delivery], until_ns: int) -> list[Attempt]:
    """Makes all attempts that are due before `until_ns`, in order of time, and of row at equal times."""
    agenda = [(delivery.due_ns, delivery.row) for delivery in deliveries if delivery.due_ns is not None]
    heapq.heapify(agenda)
    attempts = []
    while agenda:
        progress.allow_stop()
        now_ns, row = heapq.heappop(agenda)
        if now_ns >= until_ns:
            break
        delivery = deliveries[row]
        attempts.append(delivery.make_attempt(now_ns))
        if delivery.due_ns is not None:
            heapq.heappush(agenda, (delivery.due_ns, row))
    return attempts


def _at_earliest(messages: Messages, deliveries: list[Delivery]) -> Messages:
    return Messages.of(messages[_column(deliveries, "row")], time_ns=_column(deliveries, "earliest_ns"))


def _column(objects: Sequence[object], attribute: str) -> Ints:
    progress.allow_stop()
    return np.array([getattr(each, attribute) for each in objects], dtype=np.int64)
