"""The powers of a round as the CPU planned them, as the APs hold them, and as the UEs really use them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cfemu_cpu.instruments.record import Metrics
from cfemu_cpu.node.power.plan import PowerPlan
from cfemu_shared.arrays import Floats, Ints
from cfemu_shared.protocol.layout import MessageLayout
from cfemu_shared.protocol.messages import Tally
from cfemu_shared.protocol.power import LinkPowers, PowerBeliefs


@dataclass(frozen=True)
class PowersInForce:
    """The three views of the powers. `at_ues` (K,) has each UE's share of its full power."""

    plan: PowerPlan
    at_aps: LinkPowers
    at_ues: Floats

    @classmethod
    def full(cls, ues: int) -> Self:
        return cls(PowerPlan(), LinkPowers.empty(), np.ones(ues))

    @property
    def beliefs(self) -> PowerBeliefs | None:
        """The powers that the receivers form their combiners for. None if no UE was ever told one."""
        return None if self.plan.uplink is None else PowerBeliefs(self.plan.uplink, self.at_aps)

    def stale(self, served: Ints) -> int:
        """How many of the `served` UEs hold another power than the CPU has planned."""
        planned = self.plan.uplink
        return 0 if planned is None else int(np.count_nonzero(self.at_ues[served] != planned[served]))


def power_signalling(control: Tally, layout: MessageLayout, downlink_bits: int) -> Metrics:
    """The bits of the powers on their last hop: in commands to the UEs, and `downlink_bits` in allocations."""
    header_bits = control.powers_sent * layout.release
    return {"power_bits": control.powers_bits - header_bits + downlink_bits, "power_header_bits": header_bits}
