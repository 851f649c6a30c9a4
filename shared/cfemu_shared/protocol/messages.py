"""Logical messages, and the record of what became of them."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Self

import numpy as np
from pydantic import Field

from cfemu_shared.arrays import Bools
from cfemu_shared.protocol.columns import Counts, Indices, IndicesOrNone
from cfemu_shared.protocol.table import Model, Table

NO_ATTEMPT_YET = -1


class Kind(IntEnum):
    ALLOCATION = 0
    GRANT = 1
    RELEASE = 2
    REPORT = 3
    # Stored traces have 4 for a data packet.
    POWER = 5


# The kinds that have an entry in the lists of a `Tally`.
LISTED_KINDS = 4
# The kinds that the control channel carries.
ON_THE_AIR = (Kind.GRANT, Kind.RELEASE, Kind.POWER)


class Fate(IntEnum):
    DELIVERED = 0
    DUPLICATE = 1  # It arrived, but another attempt was there first.
    LOST = 2
    DOWN = 3
    OVERFLOW = 4  # The queue was full, so it was never sent.


class _Identified(Table):
    """Messages, each told from all others in one direction of a transport by its AP, UE and `seq`."""

    ue: Indices
    seq: Indices

    def identities(self) -> list[tuple[int, int, int]]:
        return list(zip(self.ap.tolist(), self.ue.tolist(), self.seq.tolist(), strict=True))


class Messages(_Identified):
    """Logical messages. `time_ns` is when a waiting one's next attempt is due, or when one in flight arrives.

    `ue`, `offset` and `slot` are the content of control messages, and 0 on the fronthaul.
    `arrived` is 1 once an attempt has got through.
    """

    kind: Indices
    offset: IndicesOrNone
    slot: Indices
    bits: Counts
    time_ns: Counts
    attempt: Indices
    arrived: Indices

    @property
    def of_offsets(self) -> Self:
        """The grants and releases, without the power commands that share the control channel with them."""
        return self[self.kind != Kind.POWER.value]


class Attempts(Messages):
    """One row per attempt to send a message. `time_ns` is its arrival, had it got through. `last`: none follows."""

    sent_ns: Counts
    fate: Indices
    last: Indices

    @property
    def got_through(self) -> Bools:
        return self.fate <= Fate.DUPLICATE.value

    @property
    def given_up(self) -> Bools:
        return self.last > self.arrived


class Earliest(_Identified):
    """The first arrival so far of each waiting message that has got through."""

    time_ns: Counts


class Queues(Table):
    """Until when each queue is busy, and whether its last attempt was lost (−1 before the first)."""

    busy_ns: Counts
    lost_last: IndicesOrNone

    def with_new_chains(self) -> Self:
        """The same queues with their Markov chains of losses restarted as in round 0, for a change of settings."""
        return self.of(self, lost_last=NO_ATTEMPT_YET)


class Tally(Model):
    """Counts of attempts that were sent. The lists have one entry per `Kind`, but for the power commands."""

    sent: list[int] = Field(min_length=LISTED_KINDS, max_length=LISTED_KINDS)
    bits: list[int] = Field(min_length=LISTED_KINDS, max_length=LISTED_KINDS)
    acks: int
    retries: int
    powers_sent: int = Field(0, ge=0)
    powers_bits: int = Field(0, ge=0)

    @classmethod
    def of(cls, attempts: Attempts) -> Self:
        sent = attempts[attempts.fate != Fate.OVERFLOW.value]
        counts = np.bincount(sent.kind, minlength=Kind.POWER + 1).tolist()
        bits = np.bincount(sent.kind, sent.bits, minlength=Kind.POWER + 1).astype(np.int64).tolist()
        return cls(
            sent=counts[:LISTED_KINDS],
            bits=bits[:LISTED_KINDS],
            powers_sent=counts[Kind.POWER],
            powers_bits=bits[Kind.POWER],
            acks=int(np.count_nonzero(attempts.got_through)),
            retries=int(np.count_nonzero(sent.attempt)),
        )

    @classmethod
    def total(cls, tallies: Sequence[Self]) -> Self:
        return cls(
            sent=[sum(tally.sent[kind] for tally in tallies) for kind in range(LISTED_KINDS)],
            bits=[sum(tally.bits[kind] for tally in tallies) for kind in range(LISTED_KINDS)],
            powers_sent=sum(tally.powers_sent for tally in tallies),
            powers_bits=sum(tally.powers_bits for tally in tallies),
            acks=sum(tally.acks for tally in tallies),
            retries=sum(tally.retries for tally in tallies),
        )
