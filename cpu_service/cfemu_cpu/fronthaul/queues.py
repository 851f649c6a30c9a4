"""The queue at one end of a link: store and forward, control before data, and first come first served in a class.

A packet that is being sent is never interrupted, and takes no room in the buffer. Time is integer nanoseconds.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfemu_cpu.node.compiled import compiled
from cfemu_shared.arrays import Floats, Ints

NEVER_NS = 2**62 - 1
_NOBODY = -1

# A queue for each link: its settings, and then its state.
QUEUE = np.dtype(
    [
        ("buffer_bits", np.float64),
        ("longest_data_wait_ns", np.int64),
        ("longest_control_wait_ns", np.int64),
        # The chance of a loss in Gilbert's chain: after a success, after a loss, and for a first packet.
        ("loss_after", np.float64, 3),
        ("busy_ns", np.int64),
        ("lost_last", np.int64),
    ]
)


class HopFate(IntEnum):
    """What became of a packet on one link. Up to DOWN it was sent."""

    CROSSED = 0
    LOST = 1
    DOWN = 2
    FULL = 3  # The buffer had no room for it, or it would have waited longer than `queue_ms`.
    EXPIRED = 4  # It could no longer be on time.


class Arrivals(NamedTuple):
    """Packets as they enter queues: control messages, training, data and background, in this order of rows.

    The last three begin at the rows `training`, `data` and `background`. They are one class, but training is never
    dropped or lost. A packet expires if it waits longer than `slack_ns`.
    It is lost if its `loss_draw` is below the chance of a loss.
    """

    link: Ints
    entered_ns: Ints
    bits: Ints
    sending_ns: Ints
    slack_ns: Ints
    loss_draw: Floats
    training: int
    data: int
    background: int

    def followed_by(self, others: "Arrivals") -> "Arrivals":
        columns = self._fields[: self._fields.index("training")]
        both: dict[str, Any] = {name: np.concatenate([getattr(self, name), getattr(others, name)]) for name in columns}
        return self._replace(**both)


def serve(queues: NDArray[Any], arrivals: Arrivals) -> tuple[Ints, NDArray[np.int8]]:
    """When each packet but the background begins to leave, or is dropped, and its fate. It updates the `queues`.

    Packets that enter at the same instant do so in the order of their rows.
    """
    return _serve(queues, _in_order_of_time(arrivals.entered_ns), *arrivals)


def _in_order_of_time(time_ns: Ints) -> Ints:
    """A stable argsort. NumPy sorts plain integers several times faster, so each time carries its row if it can."""
    since_ns: Ints = time_ns - time_ns.min()
    row_bits = len(time_ns).bit_length()
    if int(since_ns.max()).bit_length() + row_bits > 63:
        return since_ns.argsort(kind="stable")
    keys = (since_ns << row_bits) | np.arange(len(time_ns))
    keys.sort()
    return keys & ((1 << row_bits) - 1)


@compiled
def _serve(
    queues: NDArray[Any],
    order: Ints,
    link: Ints,
    entered_ns: Ints,
    bits: Ints,
    sending_ns: Ints,
    slack_ns: Ints,
    loss_draw: Floats,
    training: int,
    data: int,
    background: int,
) -> tuple[Ints, NDArray[np.int8]]:
    sent_ns, fate = entered_ns.copy(), np.zeros(len(order), np.int8)
    # The data that wait for each link are a list from `first` to `last`, in which each packet names the one `behind`.
    first, last = np.full(len(queues), _NOBODY), np.full(len(queues), _NOBODY)
    behind, waiting_bits = np.full(len(order), _NOBODY), np.zeros(len(queues), np.int64)

    def send(packet: int, start_ns: int) -> None:
        queue = queues[link[packet]]
        sent_ns[packet], queue.busy_ns = start_ns, start_ns + sending_ns[packet]
        if packet < training or data <= packet < background:
            queue.lost_last = loss_draw[packet] < queue.loss_after[queue.lost_last]
            fate[packet] = HopFate.LOST if queue.lost_last else HopFate.CROSSED

    def send_waiting_data(at: int, before_ns: int) -> None:
        queue = queues[at]
        while first[at] != _NOBODY and queue.busy_ns < before_ns:
            packet = first[at]
            first[at] = behind[packet]
            waiting_bits[at] -= bits[packet]
            wait_ns = queue.busy_ns - entered_ns[packet]
            if wait_ns > slack_ns[packet]:
                sent_ns[packet], fate[packet] = queue.busy_ns, HopFate.EXPIRED
            elif wait_ns > queue.longest_data_wait_ns and packet >= data:
                sent_ns[packet], fate[packet] = queue.busy_ns, HopFate.FULL
            else:
                send(packet, queue.busy_ns)

    for packet in order:
        at, now_ns, is_control = link[packet], entered_ns[packet], packet < training
        queue = queues[at]
        # A link that falls free at this very instant takes a control message first.
        send_waiting_data(at, now_ns if is_control else now_ns + 1)
        if is_control:
            # Nothing can overtake it, so its turn is certain at once.
            start_ns = max(now_ns, queue.busy_ns)
            if start_ns - now_ns > queue.longest_control_wait_ns:
                fate[packet] = HopFate.FULL
            else:
                send(packet, start_ns)
        elif slack_ns[packet] < 0:
            fate[packet] = HopFate.EXPIRED
        elif queue.busy_ns <= now_ns:
            send(packet, now_ns)
        elif waiting_bits[at] + bits[packet] > queue.buffer_bits and packet >= data:
            fate[packet] = HopFate.FULL
        else:
            if first[at] == _NOBODY:
                first[at] = packet
            else:
                behind[last[at]] = packet
            last[at] = packet
            waiting_bits[at] += bits[packet]

    for at in range(len(queues)):
        send_waiting_data(at, NEVER_NS)
    return sent_ns[:background], fate[:background]
