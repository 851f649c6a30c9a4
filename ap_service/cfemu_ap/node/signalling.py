"""How APs turn the allocations that reach them into control messages for their UEs."""

from dataclasses import dataclass

import numpy as np

from cfemu_shared.arrays import Bools, Ints, find, pair_key
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.ap import Allocations, ApOpening, ApState, Arrivals
from cfemu_shared.protocol.links import Allocation, DatedAllocation, DatedGrants
from cfemu_shared.protocol.messages import Fate, Kind, Messages, Tries
from cfemu_shared.world.transport.lane import Lane, Traffic


@dataclass(frozen=True)
class Outcome:
    """The state of things at a round's training deadline, and all tries of the round."""

    allocation: Allocation
    delivered: DatedGrants
    tries: Tries
    latency_ns: Ints


class Signaller:
    """The control plane of one host's APs in one run."""

    def __init__(self, opening: ApOpening) -> None:
        self._opening = opening
        self._aps = np.arange(opening.nodes.count) + opening.nodes.first
        self._lane = Lane("control", opening.control, opening.seed, self._aps)
        self._clear()
        if opening.state is not None:
            self._restore(opening.state)

    @property
    def state(self) -> ApState:
        return ApState(
            allocation=self._allocation,
            newest=Arrivals(ap=self._aps, seq=self._newest_seq, time_ns=np.zeros_like(self._aps))[
                self._newest_seq >= 0
            ],
            told=self._told,
            waiting=self._lane.waiting,
            in_flight=self._lane.in_flight,
            queues=self._lane.queues,
            earliest=self._lane.earliest,
        )

    def step(self, allocations: Allocations) -> Outcome:
        """Runs one round on the emulated clock."""
        timing = self._opening.timing
        start_ns = allocations.round * timing.round_ns
        deadline_ns, end_ns = start_ns + timing.deadline_ns, start_ns + timing.round_ns
        arrivals = allocations.arrivals
        self._require_own(arrivals.ap)
        self._require_own(allocations.links.ap)
        if np.any((arrivals.time_ns < start_ns) | (arrivals.time_ns >= end_ns)):
            raise InputError(f"arrivals.time_ns: must lie within the round, from {start_ns} to {end_ns - 1}")
        if np.any(arrivals.seq > allocations.round):
            raise InputError("arrivals.seq: must not lie after the round")
        if not self._opening.keep_grants:
            self._clear()

        in_time = arrivals.time_ns <= deadline_ns
        self._take(arrivals[in_time], allocations.links)
        trained = self._allocation
        self._take(arrivals[~in_time], allocations.links)

        traffic = self._lane.run(end_ns, allocations.muted)
        self._note_failures(traffic.tries)
        delivered = DatedGrants.of(self._lane.receive(deadline_ns))
        return Outcome(trained, delivered, traffic.tries, self._latency_ns(traffic))

    def _latency_ns(self, traffic: Traffic) -> Ints:
        """Of the grants whose first arrival became certain. No retry outlives a drop, so there all are."""
        tries = traffic.tries
        arrived = traffic.settled if self._opening.keep_grants else tries[tries.fate == Fate.DELIVERED.value]
        latency_ns = arrived.time_ns - arrived.seq * self._opening.timing.round_ns
        return latency_ns.compress(arrived.kind == Kind.GRANT.value)

    def _clear(self) -> None:
        self._allocation = Allocation.empty()
        self._newest_seq = np.full_like(self._aps, -1)
        # What each AP believes that its UEs hold or are about to hear. Offset −1: it cannot know.
        self._told = DatedGrants.empty()
        self._lane.clear()

    def _restore(self, state: ApState) -> None:
        for _, table in state:
            self._require_own(table.ap)
        if not np.array_equal(state.queues.ap, self._aps):
            raise InputError("state.queues: needs one row for each AP of this host, in order")
        self._allocation, self._told = state.allocation.sorted(), state.told.newest()
        self._newest_seq[state.newest.ap - self._aps[0]] = state.newest.seq
        self._lane.waiting, self._lane.in_flight = state.waiting, state.in_flight
        self._lane.queues, self._lane.earliest = state.queues, state.earliest

    def _require_own(self, ap: Ints) -> None:
        foreign = ap[~self._opening.nodes.holds(ap)]
        if len(foreign):
            raise InputError(f"AP {foreign[0]} is not on this host")

    def _take(self, arrivals: Arrivals, links: DatedAllocation) -> None:
        """Applies allocations in order of arrival, in waves of at most one per AP."""
        if not len(arrivals):
            return
        arrivals = arrivals[np.lexsort((arrivals.seq, arrivals.time_ns, arrivals.ap))]
        rank = np.arange(len(arrivals)) - np.searchsorted(arrivals.ap, arrivals.ap)
        for wave in range(rank.max() + 1):
            # Jitter and retries can reorder allocations, and an old one must not undo a newer one.
            fresh = arrivals[(rank == wave) & (arrivals.seq > self._newest_seq[arrivals.ap - self._aps[0]])]
            self._newest_seq[fresh.ap - self._aps[0]] = fresh.seq
            _, arrived = find(pair_key(fresh.ap, fresh.seq), pair_key(links.ap, links.seq))
            self._apply(fresh, links[arrived].sorted())

    def _apply(self, arrivals: Arrivals, links: DatedAllocation) -> None:
        told = self._told
        unchanged = np.zeros(len(links), dtype=bool)
        messages = new = DatedGrants.of(links)
        if len(told):
            if self._opening.control.signalling == "delta":
                index, known = find(told.key, links.key)
                unchanged = known & (told.offset[index] == links.offset) & (told.slot[index] == links.slot)
                new = DatedGrants.of(links, seq=np.where(unchanged, told.seq[index], links.seq))
            arrival, updated = find(arrivals.ap, told.ap)
            dropped = updated & ~find(links.key, told.key)[1]
            releases = DatedGrants.of(told[dropped], offset=-1, slot=0, seq=arrivals.seq[arrival[dropped]])
            messages = DatedGrants.concat([new[~unchanged], releases])
            new = DatedGrants.concat([told[~updated], new]).sorted()
        self._told = new
        self._send(messages, arrivals.time_ns[find(arrivals.ap, messages.ap)[0]])

        others: Bools = ~find(arrivals.ap, self._allocation.ap)[1]
        self._allocation = Allocation.concat([self._allocation[others], Allocation.of(links)]).sorted()

    def _send(self, messages: DatedGrants, time_ns: Ints) -> None:
        layout, is_grant = self._opening.layout, messages.offset >= 0
        self._lane.send(
            Messages.of(
                messages,
                kind=np.where(is_grant, Kind.GRANT.value, Kind.RELEASE.value),
                bits=np.where(is_grant, layout.grant, layout.release),
                time_ns=time_ns,
                attempt=0,
                arrived=0,
            )
        )

    def _note_failures(self, tries: Tries) -> None:
        """A link whose last message was never acknowledged is signalled again at the next update."""
        if tries.given_up.any():
            unknown = DatedGrants.of(tries[tries.given_up], offset=-1)
            self._told = DatedGrants.concat([self._told, unknown]).newest()
