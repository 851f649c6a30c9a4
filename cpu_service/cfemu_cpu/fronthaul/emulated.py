"""The fronthaul of a run: its network from round to round, and the messages that are on their way."""

from typing import NamedTuple

import numpy as np

from cfemu_cpu.fronthaul.exchange import Signalled, UnderWay
from cfemu_cpu.fronthaul.links import Links
from cfemu_cpu.fronthaul.messages import Messenger
from cfemu_cpu.fronthaul.network import Network
from cfemu_cpu.fronthaul.tree import Tree, follows_positions
from cfemu_cpu.node.power.plan import PowerPlan
from cfemu_shared.arrays import Ints, is_in, join, pair_key
from cfemu_shared.protocol.ap import Arrivals, carried_by
from cfemu_shared.protocol.layout import MessageLayout
from cfemu_shared.protocol.links import Allocation, DatedAllocation
from cfemu_shared.protocol.messages import Earliest, Kind, Messages, Queues
from cfemu_shared.protocol.power import LinkPowers
from cfemu_shared.protocol.table import Model, Table
from cfemu_shared.scenario import Scenario
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.outages import Outages


class FronthaulState(Model):
    """A checkpoint of the fronthaul: both directions, and the content of the allocations that are on their way."""

    lanes: list[tuple[Messages, Messages, Queues]]
    links: DatedAllocation
    earliest: tuple[Earliest, Earliest] = (Earliest.empty(), Earliest.empty())
    under_way: tuple[UnderWay, UnderWay] = (UnderWay.empty(), UnderWay.empty())
    powers: LinkPowers = LinkPowers.empty()


class Pushed(NamedTuple):
    """The allocations that arrive in a round, with their `links` and `powers`, and all attempts that were made.

    Of those attempts' bits, `downlink_power_bits` are the downlink's powers.
    """

    arrivals: Arrivals
    links: DatedAllocation
    powers: LinkPowers
    signalled: Signalled
    downlink_power_bits: int


def network_of(drop: Drop, outages: Outages, round_index: int) -> Network:
    """The network of one round, apart from any run."""
    wiring = drop.scenario.wiring
    return _network(Tree.of(wiring, drop), Links(wiring), drop.scenario, outages, round_index)


def _network(tree: Tree, links: Links, scenario: Scenario, outages: Outages, round_index: int) -> Network:
    return Network(tree, links, outages, scenario.seed, round_index, carries_data=scenario.data is not None)


class EmulatedFronthaul:
    """Carries allocations down to the APs, and reports up to the CPU. `enter` begins each round."""

    # `enter` sets this.
    _network: Network

    def __init__(self, scenario: Scenario, layout: MessageLayout) -> None:
        self._scenario, self.layout = scenario, layout
        self._aps = np.arange(scenario.network.aps)
        self._down, self._up = Messenger("down"), Messenger("up")
        self._contents, self._powers = DatedAllocation.empty(), LinkPowers.empty()
        self._wiring = scenario.wiring
        self._links = Links(self._wiring)
        self._tree: Tree | None = None

    def enter(self, round_index: int, drop: Drop, outages: Outages) -> Network:
        """Takes on a round's settings, and gives its network. Attempts that have entered a queue keep their times."""
        before, self._scenario = self._scenario, drop.scenario
        is_new_drop = drop.scenario.mobility is None
        has_moved = is_new_drop and drop.scenario.network.ap_positions is None and follows_positions(self._wiring, drop)
        if self._tree is None or has_moved:
            self._tree = Tree.of(self._wiring, drop)
        if before is not drop.scenario and before.fronthaul != drop.scenario.fronthaul:
            self._tree = self._rewired(self._tree, drop)
        if is_new_drop:
            self._down.clear()
            self._up.clear()
            self._contents, self._powers = DatedAllocation.empty(), LinkPowers.empty()
        self._network = _network(self._tree, self._links, drop.scenario, outages, round_index)
        return self._network

    @property
    def state(self) -> FronthaulState:
        down, up = self._down, self._up
        return FronthaulState(
            lanes=[(each.waiting, each.in_flight, each.queues) for each in (down, up)],
            links=self._contents,
            earliest=(down.earliest, up.earliest),
            under_way=(down.under_way, up.under_way),
            powers=self._powers,
        )

    @property
    def backlog(self) -> int:
        """The messages under way in both directions. Each link in an allocation counts as one more."""
        return self._down.backlog + self._up.backlog + len(self._contents)

    def restore(self, state: FronthaulState) -> None:
        for messenger, tables in zip((self._down, self._up), state.lanes, strict=True):
            messenger.waiting, messenger.in_flight, messenger.queues = tables
        self._down.earliest, self._up.earliest = state.earliest
        self._down.under_way, self._up.under_way = state.under_way
        self._contents, self._powers = state.links, state.powers

    def push(self, plan: Allocation | None, powers: PowerPlan) -> Pushed:
        """Sends each AP its part of `plan` and of its `powers`, if there is a new plan."""
        round_index, (start_ns, end_ns) = self._network.round, self._round_ns
        if plan is not None:
            bits = self.layout.allocation(np.bincount(plan.ap, minlength=len(self._aps)), powers.link_bits)
            self._down.send(_messages(self._aps, Kind.ALLOCATION, round_index, bits, start_ns))
            self._contents = DatedAllocation.concat([self._contents, DatedAllocation.of(plan, seq=round_index)])
            self._powers = LinkPowers.concat([self._powers, powers.links])
        signalled = self._run(self._down)
        arrived = self._down.receive(end_ns - 1).without_aps(self._network.cut_off)
        content = carried_by(self._contents, arrived), carried_by(self._powers, arrived)
        pushed = Pushed(Arrivals.of(arrived), *content, signalled, self._downlink_power_bits(signalled))
        under_way = Messages.concat([self._down.waiting, self._down.in_flight])
        self._contents, self._powers = carried_by(self._contents, under_way), carried_by(self._powers, under_way)
        return pushed

    def report(self, trained: Allocation, tap_bits: Ints, ready_ns: Ints) -> tuple[Ints, Signalled]:
        """Each AP that is up reports on its links, with its `tap_bits`, `ready_ns` after the deadline.

        Returns the APs heard from by the round's end.
        """
        round_index, (start_ns, end_ns) = self._network.round, self._round_ns
        bits = self.layout.report(np.bincount(trained.ap, minlength=len(self._aps)), tap_bits)
        is_up = ~is_in(self._aps, self._network.outages.ap)
        due_ns = start_ns + self._scenario.timing.deadline_ns + ready_ns
        self._up.send(_messages(self._aps[is_up], Kind.REPORT, round_index, bits[is_up], due_ns[is_up]))
        signalled = self._run(self._up)
        arrived = self._up.receive(end_ns)
        return np.sort(arrived.ap[arrived.seq == round_index]), signalled

    @property
    def _round_ns(self) -> tuple[int, int]:
        """The start and the end of the round."""
        length_ns = self._scenario.timing.round_ns
        return self._network.round * length_ns, (self._network.round + 1) * length_ns

    def _run(self, messenger: Messenger) -> Signalled:
        scenario, (_, end_ns) = self._scenario, self._round_ns
        return messenger.run(self._network, scenario.fronthaul, end_ns, goes_on=scenario.mobility is not None)

    def _rewired(self, old: Tree, drop: Drop) -> Tree:
        """Takes on new settings. Links forget their bursts of losses, and in another tree their queues too."""
        self._wiring = drop.scenario.wiring
        self._links, tree = Links(self._wiring), Tree.of(self._wiring, drop)
        for messenger in (self._down, self._up):
            if tree.names == old.names and np.array_equal(tree.above, old.above):
                messenger.queues = messenger.queues.with_new_chains()
            else:
                messenger.rewire()
        return tree

    def _downlink_power_bits(self, signalled: Signalled) -> int:
        if not len(self._powers):
            return 0
        powers, packets = self._powers[self._powers.downlink >= 0], signalled.packets
        attempts = np.sort(pair_key(packets.ap, packets.seq)[signalled.has_left])
        row, _ = join(attempts, pair_key(powers.ap, powers.seq))
        return int(powers.bits[row].sum())


def _messages(ap: Ints, kind: Kind, seq: int, bits: Ints, time_ns: Ints | int) -> Messages:
    unused = dict.fromkeys(("ue", "offset", "slot", "attempt", "arrived"), np.zeros_like(ap))
    return Messages.of(Table(ap=ap), kind=kind, seq=seq, bits=bits, time_ns=time_ns, **unused)
