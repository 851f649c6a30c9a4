"""One attempt to send a message: its wait in a queue, its time on the way, and whether it is lost."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from cfemu_shared.protocol.messages import NO_ATTEMPT_YET, Fate
from cfemu_shared.scenario import Transport


class TransportSettings(NamedTuple):
    """The keys of a transport, on the clock's integer nanoseconds."""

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
    def of(cls, transport: Transport) -> Self:
        delay_ns, jitter_ns = round(transport.delay_ms * 1e6), round(transport.jitter_ms * 1e6)
        after_success = after_loss = transport.loss
        if transport.burst_length and 0 < transport.loss < 1:
            # Gilbert's chain, with the stationary loss and the mean burst length that were asked for.
            after_success = transport.loss / (1 - transport.loss) / transport.burst_length
            after_loss = 1 - 1 / transport.burst_length
        return cls(
            delay_ns=delay_ns,
            jitter_ns=jitter_ns,
            ns_per_bit=1e3 / transport.rate_mbps if transport.rate_mbps else 0.0,
            queue_ns=round(transport.queue_ms * 1e6),
            timeout_ns=2 * delay_ns + jitter_ns if transport.timeout_ms is None else round(transport.timeout_ms * 1e6),
            retries=transport.retries,
            loss=transport.loss,
            loss_after_success=after_success,
            loss_after_loss=after_loss,
        )

    def sending_ns(self, bits: int) -> int:
        # Rounding first keeps a whole number of nanoseconds whole.
        return math.ceil(round(bits * self.ns_per_bit, 3)) if self.ns_per_bit else 0

    @property
    def only_delays(self) -> bool:
        return not (self.ns_per_bit or self.jitter_ns or self.retries or self.loss)


class SettingsByAp:
    """The settings of a transport as they hold for each AP: the `common` ones, unless `per_ap` names it."""

    def __init__(self, transport: Transport) -> None:
        self.common = TransportSettings.of(transport)
        self._per_ap = {own.ap: TransportSettings.of(transport.overridden(own)) for own in transport.per_ap}

    def __getitem__(self, ap: int) -> TransportSettings:
        return self._per_ap.get(ap, self.common)

    @property
    def only_common_delay(self) -> bool:
        return self.common.only_delays and not self._per_ap

    @cached_property
    def most_retries(self) -> int:
        return max(settings.retries for settings in (self.common, *self._per_ap.values()))


class Sending(NamedTuple):
    """When the first and the last bit of an attempt left. `failure` is None if it gets through."""

    start_ns: int
    end_ns: int
    failure: Fate | None


@dataclass(slots=True)
class Queue:
    """A FIFO transmit queue: until when it is busy, and whether its last attempt was lost (−1 before the first)."""

    busy_ns: int
    lost_last: int

    def send(self, transport: TransportSettings, due_ns: int, bits: int, loss_draw: float, is_down: bool) -> Sending:
        start_ns = max(due_ns, self.busy_ns)
        if start_ns - due_ns > transport.queue_ns:
            return Sending(due_ns, due_ns, Fate.OVERFLOW)
        self.busy_ns = start_ns + transport.sending_ns(bits)
        self.lost_last = int(loss_draw < self._chance_of_loss(transport))
        if is_down:
            return Sending(start_ns, self.busy_ns, Fate.DOWN)
        return Sending(start_ns, self.busy_ns, Fate.LOST if self.lost_last else None)

    def _chance_of_loss(self, transport: TransportSettings) -> float:
        if self.lost_last == NO_ATTEMPT_YET:
            return transport.loss
        return transport.loss_after_loss if self.lost_last else transport.loss_after_success
