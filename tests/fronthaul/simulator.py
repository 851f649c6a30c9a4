"""A plain event-by-event simulator of one direction of the fronthaul, written from docs/fronthaul.md and docs/links.md.

It has one clock and an object for each packet and link, and knows nothing of the future: a sender looks for an
acknowledgement when its timer fires. It shares only the random draws with the product, and is handed the background.
"""

import heapq
import itertools
import math
from collections import Counter, deque
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from cfemu_shared import streams

CONTROL, TRAINING, DATA, BACKGROUND = range(4)
# At one instant, control messages come first. Then a link that falls free takes its next packet, and then others come.
EARLY, FREE, LATE = range(3)
IDEAL = {"rate_mbps": None, "delay_ms": 0, "jitter_ms": 0, "loss": 0}
UNSET = {"queue_ms": 1000, "buffer_kb": None, "burst_length": None, "delay_trace": None, "background_mbps": 0}
FRAME_BITS = 8 * 1500


def ns(milliseconds):
    return round(milliseconds * 1e6)


@dataclass
class Hop:
    link: str
    entered_ns: int
    sent_ns: int | None = None
    left_ns: int | None = None
    arrival_ns: int | None = None
    fate: str | None = None


@dataclass(eq=False)
class Packet:
    """Packets of one instant go by their `rank`. One expires once its waits and its jitter pass `slack_ns`."""

    kind: int
    ap: int
    bits: int
    rank: tuple
    seq: int = 0
    number: int = 0
    slack_ns: float = math.inf
    hops: list[Hop] = field(default_factory=list)


class Link:
    def __init__(self, name, settings):
        settings = IDEAL | UNSET | settings
        self.name, self.to = name, settings["to"]
        self.loss, self.burst_length = settings["loss"], settings["burst_length"]
        self.trace_ns = [ns(each) for each in settings["delay_trace"] or []]
        self.delay_ns = min(self.trace_ns, default=ns(settings["delay_ms"]))
        self.jitter_ns = max(self.trace_ns) - self.delay_ns if self.trace_ns else ns(settings["jitter_ms"])
        self.ns_per_bit = 1000 / Fraction(str(settings["rate_mbps"])) if settings["rate_mbps"] else 0
        self.queue_ns = ns(settings["queue_ms"])
        self.background_mbps = settings["background_mbps"]
        self.buffer_bits = math.inf if settings["buffer_kb"] is None else 8000 * Fraction(str(settings["buffer_kb"]))

        self.controls, self.others, self.waiting_bits = deque(), deque(), 0
        self.busy_until_ns, self.lost_last, self.turns = None, None, Counter()

    def sending_ns(self, bits):
        return -(-bits * self.ns_per_bit.numerator // self.ns_per_bit.denominator)

    def has_room(self, packet, now_ns):
        """For a packet that has to wait."""
        if packet.kind == CONTROL:
            wait_ns = self.busy_until_ns - now_ns + sum(self.sending_ns(each.bits) for each in self.controls)
            return wait_ns <= self.queue_ns and wait_ns <= self.buffer_bits * self.ns_per_bit
        return packet.kind == TRAINING or self.waiting_bits + packet.bits <= self.buffer_bits

    def loses(self, draw):
        """One step of Gilbert's chain."""
        chance = self.loss
        if self.burst_length and self.lost_last is not None and self.loss < 1:
            recovery = 1 / self.burst_length
            chance = 1 - recovery if self.lost_last else recovery * self.loss / (1 - self.loss)
        self.lost_last = draw < chance
        return self.lost_last


def links_of(fronthaul, aps):
    """The links of a `[fronthaul]` section by name. APs have no positions, so they are grouped by their index."""
    listed = {entry["node"]: entry for entry in fronthaul.get("links", [])}
    per_ap = {f"ap{entry['ap']}": entry for entry in fronthaul.get("per_ap", [])}
    size, topology = fronthaul.get("group_size", 8), fronthaul.get("topology", "star")
    if any("to" in entry for entry in listed.values()):
        common = dict.fromkeys(listed, fronthaul)
    elif topology == "tree":
        common = {f"ap{ap}": fronthaul | {"to": f"switch{ap // size}"} for ap in range(aps)}
        common |= {f"switch{ap // size}": fronthaul | fronthaul.get("trunk", {}) for ap in range(aps)}
    elif topology == "chain":
        common = {f"ap{ap}": fronthaul | {"to": f"ap{ap - 1}" if ap % size else "cpu"} for ap in range(aps)}
    elif fronthaul.get("shared"):
        own = [name for name, entry in (per_ap | listed).items() if entry.keys() & (IDEAL | UNSET).keys()]
        common = dict.fromkeys(own, fronthaul | IDEAL | {"to": "shared"}) | {"shared": fronthaul}
        per_ap = {name: entry | _beyond(entry, IDEAL | fronthaul) for name, entry in per_ap.items()}
    else:
        common = {f"ap{ap}": fronthaul for ap in range(aps)}
    return {
        name: Link(name, {"to": "cpu"} | settings | per_ap.get(name, {}) | listed.get(name, {}))
        for name, settings in common.items()
    }


def _beyond(way, shared):
    """What an access link must add to the `shared` one for the delay, jitter and loss of a whole `way`."""
    excess = {key: max(way[key] - shared[key], 0) for key in ("delay_ms", "jitter_ms", "loss") if key in way}
    return excess | ({"loss": excess["loss"] / (1 - shared["loss"])} if "loss" in way else {})


class Simulator:
    """Carries packets "up" or "down". `is_down(node, time_ns)` tells of outages."""

    def __init__(self, fronthaul, aps, direction, seed, is_down=lambda node, time_ns: False):
        self.links, self.direction, self.seed, self.is_down = links_of(fronthaul, aps), direction, seed, is_down
        self.ways = [self._way(ap) for ap in range(aps)]
        self.now_ns, self._events, self._tickets = None, [], itertools.count()

    def send(self, packet, time_ns):
        self.at(time_ns, packet, self.enter, packet, self.ways[packet.ap][0])
        return packet

    def add_background(self, link, time_ns):
        frame = Packet(BACKGROUND, 0, FRAME_BITS, ())
        self.at(time_ns, frame, self.enter, frame, self.links[link])

    def run(self):
        while self._events:
            self.now_ns, _, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)

    def at(self, time_ns, packet, action, *arguments):
        """Without a `packet`, the event is that a link falls free."""
        order = (EARLY if packet.kind == CONTROL else LATE, packet.kind, packet.rank) if packet else (FREE,)
        heapq.heappush(self._events, (time_ns, order, next(self._tickets), action, arguments))

    def enter(self, packet, link):
        packet.hops.append(Hop(link.name, self.now_ns))
        if packet.slack_ns < 0:
            self._drop(packet, "expired")
        elif link.busy_until_ns is None:
            self._transmit(packet, link)
        elif not link.has_room(packet, self.now_ns):
            self._drop(packet, "full")
        elif packet.kind == CONTROL:
            link.controls.append(packet)
        else:
            link.others.append(packet)
            link.waiting_bits += packet.bits

    def has_left(self, packet):
        """Called as soon as the end of a packet's hop is known."""

    def arrive(self, packet):
        """Called when a packet is at the end of its way."""

    def turn(self, packet, link):
        """The packet's place in its link's `delay_trace`."""
        link.turns[packet.kind == CONTROL] += 1
        return link.turns[packet.kind == CONTROL] - 1

    def _fall_free(self, link):
        link.busy_until_ns = None
        if link.controls:
            self._transmit(link.controls.popleft(), link)
        while link.others and link.busy_until_ns is None:
            packet = link.others.popleft()
            link.waiting_bits -= packet.bits
            wait_ns = self.now_ns - packet.hops[-1].entered_ns
            packet.slack_ns -= wait_ns
            if packet.slack_ns < 0:
                self._drop(packet, "expired")
            elif wait_ns > link.queue_ns and packet.kind != TRAINING:
                self._drop(packet, "full")
            else:
                self._transmit(packet, link)

    def _drop(self, packet, fate):
        hop = packet.hops[-1]
        hop.sent_ns = hop.left_ns = hop.arrival_ns = self.now_ns
        hop.fate = fate
        self.has_left(packet)

    def _transmit(self, packet, link):
        hop, way = packet.hops[-1], self.ways[packet.ap]
        hop.sent_ns, hop.left_ns = self.now_ns, self.now_ns + link.sending_ns(packet.bits)
        if link.ns_per_bit:
            link.busy_until_ns = hop.left_ns
            self.at(hop.left_ns, None, self._fall_free, link)
        if packet.kind == BACKGROUND:
            return
        is_lost = link.loss and packet.kind != TRAINING and link.loses(self._draw("loss", packet))
        if link.trace_ns and packet.kind == TRAINING:
            jitter_ns = 0
        elif link.trace_ns:
            jitter_ns = link.trace_ns[self.turn(packet, link) % len(link.trace_ns)] - link.delay_ns
        else:
            jitter_ns = link.jitter_ns and round(self._draw("jitter", packet) * link.jitter_ns)
        packet.slack_ns -= jitter_ns
        hop.arrival_ns = hop.left_ns + link.delay_ns + jitter_ns
        # An AP that sits right on a shared link can be unplugged from it.
        nodes = {link.name, f"ap{packet.ap}"} if self._links_to_the_ap(packet) == 0 else {link.name}
        is_down = any(self.is_down(node, hop.entered_ns) for node in nodes)
        hop.fate = "down" if is_down else "lost" if is_lost else "crossed"
        self.has_left(packet)
        if hop.fate == "crossed" and len(packet.hops) < len(way):
            self.at(hop.arrival_ns, packet, self.enter, packet, way[len(packet.hops)])
        elif hop.fate == "crossed":
            self.at(hop.arrival_ns, packet, self.arrive, packet)

    def _way(self, ap):
        way = [self.links.get(f"ap{ap}") or self.links["shared"]]
        while way[-1].to != "cpu":
            way.append(self.links[way[-1].to])
        return way if self.direction == "up" else way[::-1]

    def _links_to_the_ap(self, packet):
        return len(packet.hops) - 1 if self.direction == "up" else len(self.ways[packet.ap]) - len(packet.hops)

    def _draw(self, purpose, packet):
        key = np.array([[packet.seq], [packet.ap], [self._links_to_the_ap(packet)], [packet.number]])
        return streams.uniform(self.seed, f"fronthaul-{self.direction}/{purpose}", 0, *key)[0]


class Signalling(Simulator):
    """Sends messages, each named (ap, seq), with acknowledgements and retries. No attempt begins from `end_ns` on.

    The default timeout counts all messages of a round. For that, `stragglers` has the pairs of a round and an older
    message that enters a link in it.
    """

    def __init__(self, fronthaul, aps, direction, seed, is_down, round_ns, end_ns, stragglers):
        super().__init__(fronthaul, aps, direction, seed, is_down)
        own = {entry["ap"]: entry for entry in fronthaul.get("per_ap", [])}
        self.senders = [{"retries": 0, "timeout_ms": None} | fronthaul | own.get(ap, {}) for ap in range(aps)]
        self.round_ns, self.end_ns, self.stragglers = round_ns, end_ns, stragglers
        self.bits, self.attempts, self.first, self._acknowledged = {}, [], {}, set()

    def post(self, ap, seq, bits, time_ns):
        self.bits[ap, seq] = bits
        self._set_timer(ap, seq, 0, time_ns)

    def has_left(self, packet):
        if packet.kind == CONTROL and len(packet.hops) == 1 and packet.number < self.senders[packet.ap]["retries"]:
            self._set_timer(packet.ap, packet.seq, packet.number + 1, packet.hops[0].left_ns + self._timeout_ns(packet))

    def arrive(self, packet):
        self.first.setdefault((packet.ap, packet.seq), packet)
        self.at(self.now_ns + self.way_ns(packet.ap), packet, self._acknowledged.add, (packet.ap, packet.seq))

    def turn(self, packet, link):
        """Each round begins where those before would have ended, with a message for each AP behind the link."""
        index = min(packet.hops[-1].entered_ns, self.end_ns - 1) // self.round_ns
        link.turns[index] += 1
        return index * sum(link in way for way in self.ways) + link.turns[index] - 1

    def found_stragglers(self):
        """Those of a round follow from the rounds before, so each run with the last one's gets one more round right."""
        hops = ((hop.entered_ns, each.ap, each.seq) for each in self.attempts for hop in each.hops)
        found = {(time_ns // self.round_ns, (ap, seq)) for time_ns, ap, seq in hops if time_ns < self.end_ns}
        return {(index, (ap, seq)) for index, (ap, seq) in found if seq < index}

    def way_ns(self, ap):
        return sum(link.delay_ns for link in self.ways[ap])

    def _set_timer(self, ap, seq, number, time_ns):
        packet = Packet(CONTROL, ap, self.bits[ap, seq], (ap, seq, number), seq, number)
        self.at(time_ns, packet, self._attempt, packet)

    def _attempt(self, packet):
        if (packet.ap, packet.seq) not in self._acknowledged and self.now_ns < self.end_ns:
            self.attempts.append(packet)
            self.enter(packet, self.ways[packet.ap][0])

    def _timeout_ns(self, packet):
        if (timeout_ms := self.senders[packet.ap]["timeout_ms"]) is not None:
            return ns(timeout_ms)
        way, index = self.ways[packet.ap], packet.hops[0].entered_ns // self.round_ns
        timeout_ns = sum(2 * link.delay_ns + link.jitter_ns for link in way)
        messages = [message for message in self.bits if message[1] == index or (index, message) in self.stragglers]
        for link in way[1:]:
            sizes = [self.bits[ap, seq] for ap, seq in messages if link in self.ways[ap]]
            # One background frame can be in the way. Each sending time is rounded up, so each gets a nanosecond more.
            timeout_ns += link.sending_ns(sum(sizes) + FRAME_BITS * (link.background_mbps > 0))
            timeout_ns += (len(sizes) + 1) * bool(link.ns_per_bit)
        return timeout_ns
