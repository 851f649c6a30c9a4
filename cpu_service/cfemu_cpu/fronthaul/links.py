"""The settings of all links of the fronthaul as arrays, on the clock's integer nanoseconds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu_cpu.fronthaul.queues import NEVER_NS, QUEUE
from cfemu_shared.arrays import Floats, Ints
from cfemu_shared.protocol.messages import NO_ATTEMPT_YET
from cfemu_shared.scenario.wiring import Wiring
from cfemu_shared.world.transport.queue import TransportSettings

# 26 days. The sum over the longest chain then still fits the clock.
_LONGEST_SENDING_NS = 2**51


class Links:
    """Arrays of shape (links,), in the order of `Wiring.links`. `ns_per_bit` is 0 where the rate is unlimited.

    The measured delays of a link are `trace_length` entries of `traces_ns` from `trace_start` on, less its `delay_ns`.
    """

    def __init__(self, wiring: Wiring) -> None:
        # Most links have the same settings, as the same object.
        of_link = [wiring.settings(name) for name in wiring.links]
        settings = list({id(each): each for each in of_link}.values())
        place = {id(each): index for index, each in enumerate(settings)}
        kind = np.array([place[id(each)] for each in of_link])
        timed = TransportSettings(
            *(np.array(column)[kind] for column in zip(*map(TransportSettings.of, settings), strict=True))
        )

        self.delay_ns: Ints = np.asarray(timed.delay_ns)
        self.jitter_ns: Ints = np.asarray(timed.jitter_ns)
        self.ns_per_bit: Floats = np.asarray(timed.ns_per_bit)
        self.loss: Floats = np.asarray(timed.loss, dtype=float)
        self.background_mbps: Floats = np.array([float(each.background_mbps) for each in settings])[kind]

        traces_ns = [np.rint(np.array(each.delay_trace or []) * 1e6).astype(np.int64) for each in settings]
        lengths = np.array([len(trace_ns) for trace_ns in traces_ns])
        self.trace_length: Ints = lengths[kind]
        self.trace_start: Ints = (lengths.cumsum() - lengths)[kind]
        self.traces_ns: Ints = np.concatenate([each - each.min(initial=NEVER_NS) for each in traces_ns])

        buffer_bits = np.array([np.inf if each.buffer_kb is None else 8000 * each.buffer_kb for each in settings])[kind]
        self._idle = idle = np.zeros(len(kind), QUEUE)
        idle["buffer_bits"], idle["longest_data_wait_ns"] = buffer_bits, timed.queue_ns
        # Control messages have a buffer of their own, which is full once what is ahead of one would fill it.
        idle["longest_control_wait_ns"] = self.longest_wait_ns = self._fill_ns(buffer_bits, np.asarray(timed.queue_ns))
        idle["loss_after"] = np.column_stack([timed.loss_after_success, timed.loss_after_loss, timed.loss])
        idle["busy_ns"], idle["lost_last"] = -NEVER_NS // 2, NO_ATTEMPT_YET

        self.have_rates, self.have_losses = bool(self.ns_per_bit.any()), bool(self.loss.any())
        self.have_bursts = bool(np.any(timed.loss_after_loss != self.loss))
        self.have_jitter, self.have_background = bool(self.jitter_ns.any()), bool(self.background_load.any())

    @property
    def only_delay(self) -> bool:
        """Whether all packets of an AP meet the same fate."""
        return not (self.have_rates or self.have_losses or self.have_jitter)

    @property
    def background_load(self) -> Floats:
        """The share of each link's time that its background traffic asks for."""
        return np.asarray(self.background_mbps * self.ns_per_bit / 1e3)

    def idle_queues(self) -> NDArray[Any]:
        return self._idle.copy()

    def sending_ns(self, link: Ints, bits: Ints | int) -> Ints:
        """The time from a packet's first bit to its last, rounded up. `link` and `bits` broadcast."""
        time_ns = bits * self.ns_per_bit[link]
        if not self.have_rates:
            return time_ns.astype(np.int64)
        # Rounding first keeps a whole number of nanoseconds whole.
        np.ceil(time_ns.round(3, out=time_ns), out=time_ns)
        return np.asarray(np.minimum(time_ns, _LONGEST_SENDING_NS, out=time_ns), dtype=np.int64)

    def _fill_ns(self, buffer_bits: Floats, queue_ns: Ints) -> Ints:
        """The longest wait that `buffer_kb` and `queue_ms` allow. A link without a rate fills no buffer."""
        fill_ns = np.multiply(
            buffer_bits, self.ns_per_bit, out=np.full(len(queue_ns), np.inf), where=self.ns_per_bit > 0
        )
        return np.asarray(np.minimum(fill_ns, queue_ns), dtype=np.int64)
