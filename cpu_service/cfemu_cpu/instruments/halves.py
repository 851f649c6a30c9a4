"""All that happens in a round before and after its training deadline, as the instruments get it."""

from dataclasses import dataclass
from functools import cached_property

from cfemu_cpu.node.expectation import Expectation
from cfemu_cpu.node.planner import Decision
from cfemu_shared.arrays import Ints
from cfemu_shared.protocol.ap import Report, Training, Views
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.messages import Tries
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.outages import Outages


@dataclass(frozen=True)
class FirstHalf:
    """A round up to its training deadline. `pushed` has the tries of the allocations on the fronthaul."""

    round: int
    drop: Drop
    decision: Decision
    outages: Outages
    pushed: Tries
    views: Views

    @cached_property
    def listening(self) -> Allocation:
        """The allocations of the APs that are up."""
        return self.views.allocation.without_aps(self.outages.ap)


@dataclass(frozen=True)
class SecondHalf:
    """The training, unless the radio is left out, and the tries of the reports on the fronthaul."""

    expectation: Expectation
    training: Training | None
    report: Report | None
    heard_from: Ints
    reported: Tries
