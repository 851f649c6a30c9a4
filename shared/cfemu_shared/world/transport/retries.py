"""The attempts to send one message: which of them delivers it, and when they stop."""

from dataclasses import dataclass

from cfemu_shared.protocol.messages import Fate
from cfemu_shared.world.transport.queue import Queue, TransportSettings


@dataclass(slots=True)
class Attempt:
    """One attempt to send the message in `row`, with the columns that `Attempts` adds to that or changes."""

    row: int
    attempt: int
    sent_ns: int
    time_ns: int
    fate: Fate
    last: bool
    arrived: bool


@dataclass(slots=True)
class Delivery:
    """A message on its way. `due_ns` is None once no attempt follows, and `earliest_ns` until one gets through."""

    row: int
    bits: int
    transport: TransportSettings
    queue: Queue
    is_down: bool
    loss_draws: list[float]
    jitter_draws: list[float]
    attempt: int
    due_ns: int | None
    earliest_ns: int | None
    # The attempt that arrives at `earliest_ns`, unless it was made in an earlier round.
    winner: Attempt | None = None

    @property
    def is_settled(self) -> bool:
        """Whether the message arrives, at a time that no further attempt can beat."""
        return self.earliest_ns is not None and (self.due_ns is None or self.earliest_ns <= self.due_ns)

    def make_attempt(self, now_ns: int) -> Attempt:
        transport = self.transport
        sending = self.queue.send(transport, now_ns, self.bits, self.loss_draws[self.attempt], self.is_down)
        arrival_ns = sending.end_ns + transport.delay_ns + round(self.jitter_draws[self.attempt] * transport.jitter_ns)
        made = Attempt(self.row, self.attempt, sending.start_ns, arrival_ns, Fate.DUPLICATE, last=False, arrived=False)
        if sending.failure is not None:
            made.fate = sending.failure
        elif self.earliest_ns is None or arrival_ns < self.earliest_ns:
            self._win(made)

        # The acknowledgement of any attempt stops the retries, and that of the earliest is the first to be back.
        timeout_ns = sending.end_ns + transport.timeout_ns
        acknowledged = self.earliest_ns is not None and self.earliest_ns + transport.delay_ns <= timeout_ns
        made.last = acknowledged or self.attempt >= transport.retries
        made.arrived = self.earliest_ns is not None
        self.due_ns = None if made.last else timeout_ns
        self.attempt += 1
        return made

    def _win(self, made: Attempt) -> None:
        """Makes this the attempt that delivers. With jitter, a retry can overtake one that is still on its way."""
        if self.winner:
            self.winner.fate = Fate.DUPLICATE
        made.fate = Fate.DELIVERED
        self.winner, self.earliest_ns = made, made.time_ns
