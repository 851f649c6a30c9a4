"""Plays the APs' signalling over the emulated control channel."""

from dataclasses import dataclass

import numpy as np

from cfemu_ap.node.signalling import Signaller
from cfemu_shared import progress
from cfemu_shared.arrays import Ints
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.ap import Allocations, ApOpening, ApState
from cfemu_shared.protocol.links import Allocation, DatedGrants
from cfemu_shared.protocol.messages import Attempts, Fate, Kind
from cfemu_shared.protocol.power import POWER_ADDRESS, LinkPowers, PowerCommands
from cfemu_shared.protocol.table import among
from cfemu_shared.world.transport.lane import Lane, Traffic


@dataclass(frozen=True)
class AtDeadline:
    """What the APs hold and what has reached the UEs when the training starts, and all attempts of the round."""

    allocation: Allocation
    powers: LinkPowers
    delivered: DatedGrants
    commands: PowerCommands
    attempts: Attempts
    latency_ns: Ints
    ues_down: Ints


class ControlPlane:
    """The signalling of one host's APs, and the control channel to their UEs."""

    def __init__(self, opening: ApOpening) -> None:
        self._opening = opening
        self._aps = np.arange(opening.nodes.count) + opening.nodes.first
        self._signaller = Signaller(self._aps, opening.layout, only_changes=opening.control.signalling == "delta")
        self._lane = Lane("control", opening.control, opening.seed, self._aps)
        if opening.state is not None:
            self._restore(opening.state)

    def play(self, allocations: Allocations) -> AtDeadline:
        """Takes the allocations that arrive in a round, and sends their control messages on the emulated clock."""
        signaller, lane, timing = self._signaller, self._lane, self._opening.timing
        start_ns = allocations.round * timing.round_ns
        deadline_ns, end_ns = start_ns + timing.deadline_ns, start_ns + timing.round_ns
        self._check(allocations, start_ns, end_ns)
        if not self._opening.keep_grants:
            signaller.forget()
            lane.clear()

        arrivals = allocations.arrivals
        in_time = arrivals.time_ns <= deadline_ns
        lane.send(signaller.take(arrivals[in_time], allocations.links, allocations.powers))
        trained, powers = signaller.allocation, signaller.powers.allocated
        lane.send(signaller.take(arrivals[~in_time], allocations.links, allocations.powers))

        progress.allow_stop()
        ues_down = allocations.ues_down
        traffic = lane.run(end_ns, allocations.muted, np.concatenate([ues_down, ues_down + POWER_ADDRESS]))
        progress.allow_stop()
        signaller.note_unacknowledged(traffic.attempts[traffic.attempts.given_up])
        delivered = lane.receive(deadline_ns)
        commands = signaller.powers.hand_over(delivered, lane.waiting, lane.in_flight)
        grants = DatedGrants.of(delivered.of_offsets)
        return AtDeadline(trained, powers, grants, commands, traffic.attempts, self._latency_ns(traffic), ues_down)

    @property
    def backlog(self) -> int:
        return self._lane.backlog

    @property
    def state(self) -> ApState:
        return ApState(
            allocation=self._signaller.allocation,
            newest=self._signaller.newest,
            told=self._signaller.told,
            waiting=self._lane.waiting,
            in_flight=self._lane.in_flight,
            queues=self._lane.queues,
            earliest=self._lane.earliest,
            powers=self._signaller.powers.allocated,
            powers_told=self._signaller.powers.told,
            powers_under_way=self._signaller.powers.under_way,
        )

    def _restore(self, state: ApState) -> None:
        for _, table in state:
            self._require_own(table.ap)
        if not np.array_equal(state.queues.ap, self._aps):
            raise InputError("state.queues: needs one row for each AP of this host, in order")
        self._signaller.restore(state.allocation, state.told, state.newest)
        self._require_known_ues(state.powers)
        powers = self._signaller.powers
        powers.allocated, powers.told = state.powers.sorted(), state.powers_told.sorted()
        powers.under_way = state.powers_under_way
        self._lane.waiting, self._lane.in_flight = state.waiting, state.in_flight
        self._lane.queues, self._lane.earliest = state.queues, state.earliest

    def _latency_ns(self, traffic: Traffic) -> Ints:
        """The time from decision to arrival, of each grant whose first arrival is now certain: in a drop, of all."""
        attempts = traffic.attempts
        arrived = traffic.settled if self._opening.keep_grants else attempts[attempts.fate == Fate.DELIVERED.value]
        latency_ns = arrived.time_ns - arrived.seq * self._opening.timing.round_ns
        return latency_ns.compress(arrived.kind == Kind.GRANT.value)

    def _check(self, allocations: Allocations, start_ns: int, end_ns: int) -> None:
        arrivals = allocations.arrivals
        self._require_own(arrivals.ap)
        self._require_own(allocations.links.ap)
        if allocations.powers:
            self._require_known_ues(allocations.powers)
            if not among(allocations.powers, allocations.links).all():
                raise InputError("powers: each row needs one in links with the same ap, ue and seq")
        if np.any((arrivals.time_ns < start_ns) | (arrivals.time_ns >= end_ns)):
            raise InputError(f"arrivals.time_ns: must lie within the round, from {start_ns} to {end_ns - 1}")
        if np.any(arrivals.seq > allocations.round):
            raise InputError("arrivals.seq: must not lie after the round")

    def _require_known_ues(self, powers: LinkPowers) -> None:
        if np.any(powers.ue >= (ues := min(self._opening.ues, POWER_ADDRESS))):
            raise InputError(f"powers.ue: must be below {ues}")

    def _require_own(self, ap: Ints) -> None:
        foreign = ap[~self._opening.nodes.holds(ap)]
        if len(foreign):
            raise InputError(f"AP {foreign[0]} is not on this host")
