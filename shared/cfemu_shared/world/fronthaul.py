"""The emulated fronthaul. It runs at the CPU, the one place that sees a queue shared by all APs."""

import numpy as np

from cfemu_shared.arrays import Ints, is_in, pair_key
from cfemu_shared.protocol.ap import Arrivals
from cfemu_shared.protocol.layout import MessageLayout
from cfemu_shared.protocol.links import Allocation, DatedAllocation
from cfemu_shared.protocol.messages import Attempts, Earliest, Kind, Messages, Queues
from cfemu_shared.protocol.table import Model, Table
from cfemu_shared.scenario import Scenario
from cfemu_shared.world.transport.lane import Lane
from cfemu_shared.world.transport.stream import ControlTraffic, OfferedTraffic, Packets, Stream


class FronthaulState(Model):
    """A checkpoint of the fronthaul: both directions, and the content of the allocations that are on their way."""

    lanes: list[tuple[Messages, Messages, Queues]]
    links: DatedAllocation
    earliest: tuple[Earliest, Earliest] = (Earliest.empty(), Earliest.empty())


class EmulatedFronthaul:
    """Carries allocations down to the APs, and reports and data up to the CPU."""

    def __init__(self, scenario: Scenario, layout: MessageLayout) -> None:
        self._scenario, self._layout = scenario, layout
        self._aps = np.arange(scenario.network.aps)
        self._down, self._up = self._lane("fronthaul-down"), self._lane("fronthaul-up")
        self._links = DatedAllocation.empty()
        self._stream = Stream(scenario.fronthaul, scenario.seed)
        self._reported = ControlTraffic(self._up.queues, Attempts.empty())

    def adopt(self, scenario: Scenario) -> None:
        """Takes on new settings between two rounds. Attempts that have entered a queue keep their times."""
        before, self._scenario = self._scenario, scenario
        if scenario is not before and scenario.fronthaul != before.fronthaul:
            down, up = self._lane("fronthaul-down"), self._lane("fronthaul-up")
            down.take_over(self._down)
            up.take_over(self._up)
            self._down, self._up, self._stream = down, up, Stream(scenario.fronthaul, scenario.seed)

    @property
    def state(self) -> FronthaulState:
        lanes = [(lane.waiting, lane.in_flight, lane.queues) for lane in (self._down, self._up)]
        return FronthaulState(lanes=lanes, links=self._links, earliest=(self._down.earliest, self._up.earliest))

    @property
    def backlog(self) -> int:
        """The messages under way in both directions. Each link in an allocation counts as one more."""
        return self._down.backlog + self._up.backlog + len(self._links)

    def restore(self, state: FronthaulState) -> None:
        for lane, tables in zip((self._down, self._up), state.lanes, strict=True):
            lane.waiting, lane.in_flight, lane.queues = tables
        self._down.earliest, self._up.earliest = state.earliest
        self._links = state.links

    def push(
        self, round_index: int, plan: Allocation | None, cut_off: Ints
    ) -> tuple[Arrivals, DatedAllocation, Attempts]:
        """Sends each AP its part of `plan`, if there is a new one. Returns what arrives in this round."""
        if self._scenario.mobility is None:
            self._down.clear()
            self._up.clear()
            self._links = DatedAllocation.empty()
        round_ns = self._scenario.timing.round_ns
        start_ns, end_ns = round_index * round_ns, (round_index + 1) * round_ns
        if plan is not None:
            bits = self._layout.allocation(np.bincount(plan.ap, minlength=len(self._aps)))
            self._down.send(_messages(self._aps, Kind.ALLOCATION, round_index, bits, start_ns))
            self._links = DatedAllocation.concat([self._links, DatedAllocation.of(plan, seq=round_index)])
        attempts = self._down.run(end_ns, cut_off).attempts
        arrived = self._down.receive(end_ns - 1).without_aps(cut_off)
        links = self._content(arrived)
        self._links = self._content(Messages.concat([self._down.waiting, self._down.in_flight]))
        return Arrivals.of(arrived), links, attempts

    def report(
        self, round_index: int, trained: Allocation, tap_bits: Ints, ready_ns: Ints, off: Ints, cut_off: Ints
    ) -> tuple[Ints, Attempts]:
        """Each AP that is not `off` reports on its links, with its `tap_bits`, `ready_ns` after the deadline.

        Returns the APs heard from by the round's end.
        """
        timing = self._scenario.timing
        start_ns, end_ns = round_index * timing.round_ns, (round_index + 1) * timing.round_ns
        links = np.bincount(trained.ap, minlength=len(self._aps))
        bits = self._layout.report(links, tap_bits)
        on = ~is_in(self._aps, off)
        due_ns = start_ns + timing.deadline_ns + ready_ns
        self._up.send(_messages(self._aps[on], Kind.REPORT, round_index, bits[on], due_ns[on]))
        queues = self._up.queues
        attempts = self._up.run(end_ns, cut_off).attempts
        self._reported = ControlTraffic(queues, attempts)
        arrived = self._up.receive(end_ns)
        return np.sort(arrived.ap[arrived.seq == round_index]), attempts

    def carry(self, round_index: int, offer: OfferedTraffic, cut_off: Ints) -> Packets:
        """Sends a round's data packets to the CPU, in the time that its reports leave free."""
        return self._stream.send(round_index, offer, self._reported, cut_off)

    def _lane(self, name: str) -> Lane:
        transport = self._scenario.fronthaul
        return Lane(name, transport, self._scenario.seed, self._aps, transport.shared)

    def _content(self, messages: Messages) -> DatedAllocation:
        if not len(messages):
            return DatedAllocation.empty()
        wanted = np.sort(pair_key(messages.ap, messages.seq))
        return self._links[is_in(pair_key(self._links.ap, self._links.seq), wanted)]


def _messages(ap: Ints, kind: Kind, seq: int, bits: Ints, time_ns: Ints | int) -> Messages:
    unused = dict.fromkeys(("ue", "offset", "slot", "attempt", "arrived"), np.zeros_like(ap))
    return Messages.of(Table(ap=ap), kind=kind, seq=seq, bits=bits, time_ns=time_ns, **unused)
