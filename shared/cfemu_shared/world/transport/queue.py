"""One try of a message: its wait in a queue, its time on the link, and whether it is lost."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from cfemu_shared.protocol.messages import Fate
from cfemu_shared.scenario import Link

NO_TRY_YET = -1


class LinkSettings(NamedTuple):
    """The keys of a link, on the clock's integer nanoseconds."""

    delay_ns: int
    jitter_ns: int
    ns_per_bit: float
    queue_ns: int
    timeout_ns: int
    retries: int
    loss: float
    loss_after_success: float
    loss_after_loss: float

    @classmethod
    def of(cls, link: Link) -> Self:
        delay_ns, jitter_ns = round(link.delay_ms * 1e6), round(link.jitter_ms * 1e6)
        after_success = after_loss = link.loss
        if link.burst_length and 0 < link.loss < 1:
            # Gilbert's chain, with the stationary loss and the mean burst length that were asked for.
            after_success = link.loss / (1 - link.loss) / link.burst_length
            after_loss = 1 - 1 / link.burst_length
        return cls(
            delay_ns=delay_ns,
            jitter_ns=jitter_ns,
            ns_per_bit=1e3 / link.rate_mbps if link.rate_mbps else 0.0,
            queue_ns=round(link.queue_ms * 1e6),
            timeout_ns=2 * delay_ns + jitter_ns if link.timeout_ms is None else round(link.timeout_ms * 1e6),
            retries=link.retries,
            loss=link.loss,
            loss_after_success=after_success,
            loss_after_loss=after_loss,
        )

    @property
    def only_delays(self) -> bool:
        return not (self.ns_per_bit or self.jitter_ns or self.retries or self.loss)


class Sending(NamedTuple):
    """When the first and the last bit of a try left. `failure` is None if it gets through."""

    start_ns: int
    end_ns: int
    failure: Fate | None


@dataclass(slots=True)
class Queue:
    """A row of `Queues`."""

    busy_ns: int
    lost_last: int

    def send(self, link: LinkSettings, due_ns: int, bits: int, loss_draw: float, is_down: bool) -> Sending:
        start_ns = max(due_ns, self.busy_ns)
        if start_ns - due_ns > link.queue_ns:
            return Sending(due_ns, due_ns, Fate.OVERFLOW)
        # Rounding first keeps a whole number of nanoseconds whole.
        self.busy_ns = start_ns + math.ceil(round(bits * link.ns_per_bit, 3))
        self.lost_last = int(loss_draw < self._chance_of_loss(link))
        if is_down:
            return Sending(start_ns, self.busy_ns, Fate.DOWN)
        return Sending(start_ns, self.busy_ns, Fate.LOST if self.lost_last else None)

    def _chance_of_loss(self, link: LinkSettings) -> float:
        if self.lost_last == NO_TRY_YET:
            return link.loss
        return link.loss_after_loss if self.lost_last else link.loss_after_success
