"""The data packets on the fronthaul. They are sent once, after the control messages, and are of use only for a while.

The few symbols of a round stand for a stream without end. So a link that is too slow for it is busy when they begin,
and no queue builds up in which they could hide.
"""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cfemu_shared import streams
from cfemu_shared.arrays import Ints
from cfemu_shared.protocol.messages import NO_ATTEMPT_YET, Attempts, Fate, Queues
from cfemu_shared.scenario import Fronthaul
from cfemu_shared.world.transport.queue import Queue, SettingsByAp, TransportSettings

NEVER_NS = 2**62


class PacketFate(IntEnum):
    ON_TIME = 0
    LATE = 1
    DROPPED = 2  # Its AP did not send it: too late, superseded, or too long in the queue.
    LOST = 3


@dataclass(frozen=True)
class OfferedTraffic:
    """Each of `aps` has a packet at each of the times `due_ns`, the ends of the symbols. `bits` is (APs, symbols)."""

    aps: Ints
    bits: Ints
    due_ns: Ints
    symbol_ns: float
    window_ns: int


class Packets(NamedTuple):
    """What became of the offered packets. Shapes (APs, symbols). A dropped one has the time at which it was due."""

    fate: Ints
    sent_ns: Ints
    arrival_ns: Ints


class ControlTraffic(NamedTuple):
    """The control traffic to the CPU: the queues as this round found them, and the round's attempts."""

    queues: Queues
    attempts: Attempts


@dataclass(slots=True)
class _Link:
    """A fronthaul link. Control messages take up the spans, and without them the data would end at `paced_ns`."""

    queue: Queue
    paced_ns: float
    span_starts_ns: list[int] = field(default_factory=list)
    span_ends_ns: list[int] = field(default_factory=list)

    def first_gap_ns(self, due_ns: int, duration_ns: float) -> int:
        start_ns = max(due_ns, self.queue.busy_ns)
        for span in range(bisect_right(self.span_ends_ns, start_ns), len(self.span_ends_ns)):
            if start_ns + duration_ns <= self.span_starts_ns[span]:
                break
            start_ns = self.span_ends_ns[span]
        return start_ns


class Stream:
    """The links from the APs to the CPU, for the data of one run. No state lasts from one round to the next."""

    def __init__(self, transport: Fronthaul, seed: int) -> None:
        self._shared, self._seed = transport.shared, seed
        self._settings = SettingsByAp(transport)

    def send(self, round_index: int, offer: OfferedTraffic, control: ControlTraffic, down: Ints) -> Packets:
        """Sends the offered packets in the gaps of the control traffic. All those of the APs `down` are lost."""
        shape = (len(offer.aps), len(offer.due_ns))
        if not len(offer.aps) or self._settings.only_common_delay:
            return self._delay_all(offer, down)
        where = offer.aps[:, None], np.arange(shape[1])
        loss, jitter, turn = (
            streams.uniform(self._seed, f"data/{purpose}", round_index, *where)
            for purpose in ("loss", "jitter", "turn")
        )
        aps, sizes, is_down = offer.aps.tolist(), offer.bits.T.tolist(), np.isin(offer.aps, down).tolist()
        links = self._links(round_index, offer, control)
        outcomes = np.empty((*shape, len(Packets._fields)), dtype=np.int64)
        for symbol, (due_ns, bits) in enumerate(zip(offer.due_ns.tolist(), sizes, strict=True)):
            # In a queue that all share, no AP is always the last.
            rows = turn[:, symbol].argsort().tolist()
            draws = list(zip(loss[:, symbol].tolist(), jitter[:, symbol].tolist(), strict=True))
            outcomes[rows, symbol] = [
                _send_packet(links[row], self._settings[aps[row]], offer, due_ns, bits[row], draws[row], is_down[row])
                for row in rows
            ]
        return Packets(*outcomes.transpose(2, 0, 1))

    def _delay_all(self, offer: OfferedTraffic, down: Ints) -> Packets:
        """Sends over links that only delay, so that every packet is in time, or none. No loop is needed."""
        delay_ns = self._settings.common.delay_ns
        is_in_time = delay_ns <= offer.window_ns
        sent_ns = np.tile(offer.due_ns, (len(offer.aps), 1))
        fate = np.full(sent_ns.shape, PacketFate.ON_TIME if is_in_time else PacketFate.DROPPED)
        fate[np.isin(offer.aps, down)] = PacketFate.LOST
        return Packets(fate, sent_ns, sent_ns + is_in_time * delay_ns)

    def _links(self, round_index: int, offer: OfferedTraffic, control: ControlTraffic) -> list[_Link]:
        """The link of each AP of the offer, as the first packets find it."""
        queue_of = [0 if self._shared else ap for ap in offer.aps.tolist()]
        durations_ns = defaultdict(list)
        for queue, ap, bits in zip(queue_of, offer.aps.tolist(), offer.bits.mean(axis=1).tolist(), strict=True):
            durations_ns[queue].append(bits * self._settings[ap].ns_per_bit)
        queues = np.array(list(durations_ns), dtype=np.int64)
        phases = streams.uniform(self._seed, "data/phase", round_index, queues).tolist()
        links = {}
        for (queue, durations), phase in zip(durations_ns.items(), phases, strict=True):
            # A link that cannot keep up is always somewhere within a packet.
            left_ns = phase * float(np.mean(durations)) if sum(durations) > offer.symbol_ns * (1 + 1e-9) else 0
            free_ns = int(offer.due_ns[0]) + left_ns
            links[queue] = _Link(
                Queue(max(round(free_ns), int(control.queues.busy_ns[queue])), NO_ATTEMPT_YET), free_ns
            )

        attempts = control.attempts[control.attempts.fate != Fate.OVERFLOW.value]
        columns = attempts.sent_ns, attempts.ap, attempts.bits, attempts.fate
        for sent_ns, ap, bits, fate in sorted(zip(*(column.tolist() for column in columns), strict=True)):
            if (link := links.get(0 if self._shared else ap)) is None:
                continue
            # A burst of losses goes on from the last report into the data.
            if sent_ns <= offer.due_ns[0] and fate != Fate.DOWN:
                link.queue.lost_last = int(fate == Fate.LOST)
            if duration_ns := self._settings[ap].sending_ns(bits):
                link.span_starts_ns.append(sent_ns)
                link.span_ends_ns.append(sent_ns + duration_ns)
        return [links[queue] for queue in queue_of]


def _send_packet(
    link: _Link,
    transport: TransportSettings,
    offer: OfferedTraffic,
    due_ns: int,
    bits: int,
    draws: tuple[float, float],
    is_down: bool,
) -> tuple[PacketFate, int, int]:
    """Sends or drops one packet. Returns its fate, the time at which it left, and that of its arrival."""
    loss_draw, jitter_draw = draws
    duration_ns, deadline_ns = bits * transport.ns_per_bit, due_ns + offer.window_ns
    start_ns = link.first_gap_ns(due_ns, duration_ns)
    # Keeping it would not get one more packet through, and would push all later ones to the window's edge.
    is_superseded = link.paced_ns >= due_ns + offer.symbol_ns
    is_hopeless = start_ns + transport.sending_ns(bits) + transport.delay_ns > deadline_ns
    if is_superseded or is_hopeless or start_ns - due_ns > transport.queue_ns:
        return PacketFate.LOST if is_down else PacketFate.DROPPED, due_ns, due_ns
    link.paced_ns = max(link.paced_ns, due_ns) + duration_ns
    sending = link.queue.send(transport, start_ns, bits, loss_draw, is_down)
    arrival_ns = sending.end_ns + transport.delay_ns + round(jitter_draw * transport.jitter_ns)
    if sending.failure is not None:
        return PacketFate.LOST, start_ns, arrival_ns
    return PacketFate.ON_TIME if arrival_ns <= deadline_ns else PacketFate.LATE, start_ns, arrival_ns
