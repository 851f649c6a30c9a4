"""What goes into the packet network, and what comes out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from cfemu_cpu.fronthaul.queues import HopFate
from cfemu_shared.arrays import Bools, Ints

Direction = Literal["up", "down"]


@dataclass(frozen=True)
class Packets:
    """Packets in one direction, each between the CPU and its `ap`. Columns have the shape (P,).

    The rows hold so many `controls`, then so many `pieces` of training, and then data. At one instant, packets enter a
    queue in this order. Training queues with the data, and is never dropped or lost.
    A packet is handed to the network at `due_ns`, with `hops_made` links already behind it.
    It expires once its waits and its jitter add up to more than `slack_ns`.
    Its draws are keyed by `seq`, `ap` and `number`.
    The network keeps a log of those that are `watched`. The others are only in their way.
    If `lost_at` (controls,) is given, each control message is lost on that link, and on no other.
    """

    ap: Ints
    due_ns: Ints
    bits: Ints
    slack_ns: Ints
    seq: Ints
    number: Ints
    hops_made: Ints | int
    watched: Bools
    controls: int
    pieces: int = 0
    lost_at: Ints | None = None


@dataclass(frozen=True)
class Hops:
    """A row for each link that a packet entered. The hops of one packet are in the order of its way.

    It waited from `entered_ns` to `sent_ns`, and its last bit left at `left_ns`. A packet that was dropped has the
    instant of that in all later times. `is_last` is whether the link ends the packet's way.
    """

    packet: Ints
    link: Ints
    entered_ns: Ints
    sent_ns: Ints
    left_ns: Ints
    arrival_ns: Ints
    fate: NDArray[np.int8]
    is_last: Bools

    def __len__(self) -> int:
        return len(self.packet)

    def __getitem__(self, rows: Ints | Bools | slice) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            if rows.all():
                return self
            rows = rows.nonzero()[0]
        return type(self)(*(column[rows] for column in self._columns))

    @classmethod
    def concat(cls, parts: list[Self]) -> Self:
        if not parts:
            none: Any = np.empty(0, dtype=np.int64)
            return cls(none, none, none, none, none, none, none.astype(np.int8), none.astype(bool))
        return (
            parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*(p._columns for p in parts), strict=True)))
        )

    @cached_property
    def wait_ns(self) -> Ints:
        return self.sent_ns - self.entered_ns

    @cached_property
    def was_sent(self) -> Bools:
        return self.fate <= HopFate.DOWN.value

    @cached_property
    def crossed(self) -> Bools:
        return np.asarray(self.fate == HopFate.CROSSED.value)

    def jitter_ns(self, delay_ns: Ints) -> Ints:
        """What each hop took beyond the `delay_ns` (links,) of its link."""
        return np.asarray((self.arrival_ns - self.left_ns - delay_ns[self.link]) * self.was_sent)

    def last_of(self, packets: int) -> Ints:
        """The row of the last hop of each of so many packets, or −1 if it has none. Shape (packets,)."""
        last = np.full(packets, -1)
        np.maximum.at(last, self.packet, np.arange(len(self)))
        return last

    @property
    def _columns(self) -> list[NDArray[Any]]:
        return [getattr(self, name) for name in self.__dataclass_fields__]
