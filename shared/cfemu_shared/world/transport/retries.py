"""The tries of one message: which of them delivers it, and when they stop."""

from dataclasses import dataclass

from cfemu_shared.protocol.messages import Fate
from cfemu_shared.world.transport.queue import Queue, TransportSettings


@dataclass(slots=True)
class Try:
    """The columns that `Tries` adds to, or changes in, the message in `row`."""

    row: int
    attempt: int
    sent_ns: int
    time_ns: int
    fate: Fate
    last: bool
    arrived: bool


@dataclass(slots=True)
class Delivery:
    """A message on its way. `due_ns` is None once no try follows, and `earliest_ns` until one gets through."""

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
    # The try that arrives at `earliest_ns`, unless it was made in an earlier round.
    winner: Try | None = None

    @property
    def is_settled(self) -> bool:
        """Whether it arrives, at a time that no further try can beat."""
        return self.earliest_ns is not None and (self.due_ns is None or self.earliest_ns <= self.due_ns)

    def make_try(self, now_ns: int) -> Try:
        transport = self.transport
        sending = self.queue.send(transport, now_ns, self.bits, self.loss_draws[self.attempt], self.is_down)
        arrival_ns = sending.end_ns + transport.delay_ns + round(self.jitter_draws[self.attempt] * transport.jitter_ns)
        made = Try(self.row, self.attempt, sending.start_ns, arrival_ns, Fate.DUPLICATE, last=False, arrived=False)
        if sending.failure is not None:
            made.fate = sending.failure
        elif self.earliest_ns is None or arrival_ns < self.earliest_ns:
            self._win(made)

        # The acknowledgement of any try stops the retries, and that of the earliest is the first to be back.
        timeout_ns = sending.end_ns + transport.timeout_ns
        acknowledged = self.earliest_ns is not None and self.earliest_ns + transport.delay_ns <= timeout_ns
        made.last = acknowledged or self.attempt >= transport.retries
        made.arrived = self.earliest_ns is not None
        self.due_ns = None if made.last else timeout_ns
        self.attempt += 1
        return made

    def _win(self, made: Try) -> None:
        """With jitter, a retry can overtake a try that is still on its way."""
        if self.winner:
            self.winner.fate = Fate.DUPLICATE
        made.fate = Fate.DELIVERED
        self.winner, self.earliest_ns = made, made.time_ns
