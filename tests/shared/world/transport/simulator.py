"""A plain event-by-event simulator of the control channel, written from docs/links.md.

It knows nothing of rounds or of the future: a receiver sees attempts as they arrive, and a sender looks for an
acknowledgement when its timer fires. It shares only the random draws with the product.
"""

import heapq
import math
from collections import defaultdict
from fractions import Fraction

import numpy as np

from cfemu_shared import streams

# At one instant, what arrives is seen before a timer fires.
ARRIVE, ACKNOWLEDGE, TIMER = range(3)
DEFAULTS = {"delay_ms": 0, "jitter_ms": 0, "queue_ms": 1000, "loss": 0, "retries": 0}


def ns(milliseconds):
    return round(milliseconds * 1e6)


class Simulator:
    """`link` is a scenario's section. `is_down(ap, time_ns)` tells of outages. A message is (ap, seq, ue)."""

    def __init__(self, link, seed, is_down):
        self.link, self.seed, self.is_down = link, seed, is_down
        self.events, self.bits, self.acknowledged = [], {}, set()
        self.free_ns, self.lost_last = defaultdict(int), {}
        self.attempts = {}  # (message, attempt): due_ns, sent_ns, fate and arrival_ns
        self.first_arrival_ns = {}

    def send(self, message, bits, time_ns):
        self.bits[message] = bits
        heapq.heappush(self.events, (time_ns, TIMER, message, 0))

    def run(self, no_attempts_from_ns):
        while self.events:
            now_ns, event, message, attempt = heapq.heappop(self.events)
            link = self.settings(message[0])
            if event == ARRIVE:
                fate = "duplicate" if message in self.first_arrival_ns else "delivered"
                self.first_arrival_ns.setdefault(message, now_ns)
                self.attempts[message, attempt] |= {"fate": fate, "arrival_ns": now_ns}
                heapq.heappush(self.events, (now_ns + ns(link["delay_ms"]), ACKNOWLEDGE, message, attempt))
            elif event == ACKNOWLEDGE:
                self.acknowledged.add(message)
            elif message not in self.acknowledged and attempt <= link["retries"] and now_ns < no_attempts_from_ns:
                self.transmit(link, message, attempt, now_ns)
        return self

    def transmit(self, link, message, attempt, now_ns):
        queue = message[0]
        entry = self.attempts[message, attempt] = {"due_ns": now_ns, "sent_ns": now_ns, "arrival_ns": None}
        if self.free_ns[queue] - now_ns > ns(link["queue_ms"]):
            entry["fate"], done_ns = "overflow", now_ns
        else:
            entry["sent_ns"] = max(now_ns, self.free_ns[queue])
            rate_mbps = link.get("rate_mbps")
            takes_ns = math.ceil(self.bits[message] * 1000 / Fraction(str(rate_mbps))) if rate_mbps else 0
            done_ns = self.free_ns[queue] = entry["sent_ns"] + takes_ns
            self.lost_last[queue] = self.draw("loss", message, attempt) < self.chance(link, self.lost_last.get(queue))
            if self.is_down(message[0], now_ns):
                entry["fate"] = "down"
            elif self.lost_last[queue]:
                entry["fate"] = "lost"
            else:
                jitter_ns = round(self.draw("jitter", message, attempt) * ns(link["jitter_ms"]))
                heapq.heappush(self.events, (done_ns + ns(link["delay_ms"]) + jitter_ns, ARRIVE, message, attempt))
        timeout_ms = link.get("timeout_ms", 2 * link["delay_ms"] + link["jitter_ms"])
        heapq.heappush(self.events, (done_ns + ns(timeout_ms), TIMER, message, attempt + 1))

    def settings(self, ap):
        own = next((entry for entry in self.link.get("per_ap", []) if entry["ap"] == ap), {})
        return DEFAULTS | self.link | own

    def draw(self, purpose, message, attempt):
        ap, seq, ue = message
        return streams.uniform(self.seed, f"control/{purpose}", 0, *np.array([[seq], [ap], [ue], [attempt]]))[0]

    @staticmethod
    def chance(link, lost_last):
        loss, burst = link["loss"], link.get("burst_length")
        if burst is None or lost_last is None or loss in (0, 1):
            return loss
        recovery = 1 / burst
        return 1 - recovery if lost_last else recovery * loss / (1 - loss)
