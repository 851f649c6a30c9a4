"""What can become of a data packet, and why. Results need these names, and must not load the compiler for them."""

from enum import IntEnum


class PacketFate(IntEnum):
    ON_TIME = 0
    LATE = 1
    DROPPED = 2  # It expired, or found no room.
    LOST = 3
    EARLY = 4  # It reached its AP too far ahead of its time on air.


class Cause(IntEnum):
    """A packet has the first of these that applies."""

    OUTAGE = 0  # A link on its way is down.
    LOSS = 1
    PROPAGATION = 2  # It would be late on an empty network.
    QUEUE = 3  # Its waits alone make it late, or a buffer was full, or an overloaded link dropped it.
    JITTER = 4
    # These two are only of the way down. The last is that of an AP which gets no packet, as its report was not there.
    EARLY = 5
    REPORT = 6
