"""One direction of a link, for all APs at once: queueing, delay, jitter, loss and retries.

Time is integer nanoseconds, so "arrives exactly at the deadline" needs no tolerance. Nothing sleeps.
"""

import heapq
import math
from typing import NamedTuple, Self

import numpy as np

from shared import streams
from shared.arrays import Floats, Ints
from shared.emulation.messages import Fate, Messages, Queues, Tries
from shared.scenario import Link
from shared.wire.table import Table


class _Settings(NamedTuple):
    delay_ns: int
    jitter_ns: int
    ns_per_bit: float
    queue_ns: int
    timeout_ns: int
    retries: int
    # The chance of a loss after a try that got through, after a lost one, and at the first try.
    loss: tuple[float, float, float]

    @classmethod
    def of(cls, link: Link) -> Self:
        delay_ns, jitter_ns = round(link.delay_ms * 1e6), round(link.jitter_ms * 1e6)
        loss = (link.loss, link.loss, link.loss)
        if link.burst_length and 0 < link.loss < 1:
            # Gilbert's chain, with the stationary loss and the mean burst length that were asked for.
            loss = (link.loss / (1 - link.loss) / link.burst_length, 1 - 1 / link.burst_length, link.loss)
        return cls(
            delay_ns,
            jitter_ns,
            1e3 / link.rate_mbps if link.rate_mbps else 0.0,
            round(link.queue_ms * 1e6),
            2 * delay_ns + jitter_ns if link.timeout_ms is None else round(link.timeout_ms * 1e6),
            link.retries,
            loss,
        )

    @property
    def only_delays(self) -> bool:
        return not (self.ns_per_bit or self.jitter_ns or self.retries or any(self.loss))


class Lane:
    """Messages go in with `send`, are tried by `run`, and come out of `receive`.

    Each AP has a queue of its own, unless the lane is `shared`. Acknowledgements take the link's
    delay and are never lost. Draws are keyed by message and try, so batching cannot change them.
    """

    def __init__(self, name: str, link: Link, seed: int, aps: Ints, shared: bool = False) -> None:
        self._name, self._seed, self._shared, self._aps = name, seed, shared, aps
        self._common = _Settings.of(link)
        self._per_ap = {override.ap: _Settings.of(link.overridden(override)) for override in link.per_ap}
        queues = Table(ap=aps[:1] if shared else aps)
        self._idle = Queues.of(queues, busy_ns=0, lost_last=-1)
        self.clear()

    def clear(self) -> None:
        """Forgets all messages, as at the start of an independent drop."""
        self.waiting = self.in_flight = Messages.empty()
        self.queues = self._idle

    def send(self, messages: Messages) -> None:
        self.waiting = Messages.concat([self.waiting, messages])

    def run(self, until_ns: int, down: Ints) -> Tries:
        """Makes every try that is due before `until_ns`. All tries of the APs in `down` fail."""
        messages, self.waiting = self.waiting, Messages.empty()
        if self._common.only_delays and not self._per_ap and not len(down):
            arrival_ns = messages.time_ns + self._common.delay_ns
            tries = Tries.of(
                messages, sent_ns=messages.time_ns, time_ns=arrival_ns, fate=Fate.DELIVERED, last=1, arrived=1
            )
            delivered = tries
        else:
            # Messages that are due at the same time queue by AP, then by age, then by UE.
            ordered = messages[np.lexsort((messages.ue, messages.seq, messages.ap))]
            tries = self._simulate(ordered, until_ns, set(down.tolist()))
            delivered = tries[tries.fate == Fate.DELIVERED]
        self.in_flight = Messages.concat([self.in_flight, Messages.of(delivered)])
        return tries

    def receive(self, until_ns: int) -> Messages:
        """Hands over the messages that arrive at or before `until_ns`."""
        due = self.in_flight.time_ns <= until_ns
        if due.all():
            arrived, self.in_flight = self.in_flight, Messages.empty()
        else:
            arrived, self.in_flight = self.in_flight[due], self.in_flight[~due]
        return arrived

    def _draws(self, purpose: str, messages: Messages) -> Floats:
        """Shape (messages, tries)."""
        tries = 1 + max(settings.retries for settings in (self._common, *self._per_ap.values()))
        identity = (column[:, None] for column in (messages.seq, messages.ap, messages.ue))
        return streams.uniform(self._seed, f"{self._name}/{purpose}", 0, *identity, np.arange(tries))

    def _simulate(self, messages: Messages, until_ns: int, down: set[int]) -> Tries:
        aps, bits, arrived = messages.ap.tolist(), messages.bits.tolist(), messages.arrived.tolist()
        loss_draws, jitter_draws = (self._draws(purpose, messages).tolist() for purpose in ("loss", "jitter"))
        busy_ns, lost_last = self.queues.busy_ns.tolist(), self.queues.lost_last.tolist()
        first_ap = int(self._aps[0])
        due = list(zip(messages.time_ns.tolist(), range(len(aps)), messages.attempt.tolist(), strict=True))
        heapq.heapify(due)
        log = []
        while due and due[0][0] < until_ns:
            ready_ns, row, attempt = heapq.heappop(due)
            link = self._per_ap.get(aps[row], self._common)
            queue = 0 if self._shared else aps[row] - first_ap
            start_ns = end_ns = max(ready_ns, busy_ns[queue])
            if start_ns - ready_ns > link.queue_ns:
                fate, start_ns, end_ns = Fate.OVERFLOW, ready_ns, ready_ns
            else:
                busy_ns[queue] = end_ns = start_ns + math.ceil(round(bits[row] * link.ns_per_bit, 3))
                lost_last[queue] = int(loss_draws[row][attempt] < link.loss[lost_last[queue]])
                if aps[row] in down:
                    fate = Fate.DOWN
                elif lost_last[queue]:
                    fate = Fate.LOST
                else:
                    fate = Fate.DUPLICATE if arrived[row] else Fate.DELIVERED
                    arrived[row] = 1
            arrival_ns = end_ns + link.delay_ns + round(jitter_draws[row][attempt] * link.jitter_ns)
            timeout_ns = end_ns + link.timeout_ns
            acknowledged = fate <= Fate.DUPLICATE and arrival_ns + link.delay_ns <= timeout_ns
            last = acknowledged or attempt >= link.retries
            if not last:
                heapq.heappush(due, (timeout_ns, row, attempt + 1))
            log.append((row, attempt, start_ns, arrival_ns, fate, last, arrived[row]))

        self.queues = Queues.of(self.queues, busy_ns=np.array(busy_ns), lost_last=np.array(lost_last))
        ready, rows, attempts = np.array(due, dtype=np.int64).reshape(-1, 3).T
        self.waiting = Messages.of(messages[rows], time_ns=ready, attempt=attempts, arrived=np.array(arrived)[rows])
        rows, *columns = np.array(log, dtype=np.int64).reshape(-1, 7).T
        names = ("attempt", "sent_ns", "time_ns", "fate", "last", "arrived")
        return Tries.of(messages[rows], **dict(zip(names, columns, strict=True)))
