"""The pilots that each AP expects: those of the allocation that reached it, and those planned for other APs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_cpu.node.problem import Problem
from cfemu_shared.arrays import Ints, distinct, is_in, join, pair_key, split_key
from cfemu_shared.phy.pilots import distinct_pilots, energy_shares
from cfemu_shared.phy.windows import in_batches, read_taps
from cfemu_shared.protocol.data import Windows
from cfemu_shared.protocol.links import Allocation, Grants
from cfemu_shared.protocol.session import Waveform


@dataclass(frozen=True)
class Expectation:
    """`listening` has the allocation that each AP holds, if it is up. That may be older than the `plan`.

    What an AP expects follows from its own rows there and from the plan, and never from another AP's rows. So no AP
    knows that a neighbour has missed its allocation, and the CPU can follow an AP from that AP's report alone.
    """

    problem: Problem
    waveform: Waveform
    plan: Allocation
    listening: Allocation

    @cached_property
    def pilots(self) -> Grants:
        """The pilots that are on the air if every message arrives."""
        return pilots_of(self.plan)

    @property
    def senders(self) -> Ints:
        """The UEs that send data if every message arrives, ascending."""
        return distinct(self.plan.ue)

    def slots(self, ap: int) -> Ints:
        """The slots in which an AP estimates: its own, and on a pool all that the plan uses."""
        return np.union1d(self.listening.between_aps(ap, ap).slot, self._pool_slots)

    def audible(self, pilots: Grants, ap: int) -> Grants:
        """The rows of `pilots` that reach an AP in its slots."""
        has_link = np.isfinite(self.problem.rx_power_dbm[pilots.ue, ap])
        return Grants.of(pilots[has_link & is_in(pilots.slot, self.slots(ap))], ap=ap)

    @cached_property
    def windows(self) -> Windows:
        """A window for each pilot that each AP expects: first its own links, and then those of other APs."""
        own, pilots = self.listening, self.pilots
        ap, slot = self._observations()
        observation, pilot = join(pilots.slot, slot)
        others = Grants.of(pilots[pilot], ap=ap[observation])
        is_own = others.compare(own).same_pilot
        # An AP that has missed its allocation knows that it has granted none of it.
        is_own |= others.compare(self._granted_by_one_ap).same_pilot
        others = others[np.isfinite(self.problem.rx_power_dbm[others.ue, others.ap]) & ~is_own]
        taps = np.minimum(self.problem.taps(others.ue, others.ap), self.waveform.widest_window)
        both = Allocation.concat([own, Allocation.of(others, taps=taps)])
        both = both[both.ap.argsort(kind="stable")]
        energy = energy_shares(pilots, self.problem.scenario)[both.ue]
        return Windows.of(both, channel_taps=self.problem.taps(both.ue, both.ap), energy=energy)

    @cached_property
    def tap_counts(self) -> Ints:
        """How many taps of each AP lie in its windows. Shape (L,)."""
        counts = np.zeros(self.problem.scenario.network.aps, dtype=np.int64)
        for windows in in_batches(self.windows, int(self.windows.taps.max(initial=0))):
            listener, _ = split_key(windows.observations)
            observation, _ = read_taps(windows, self.waveform)
            counts += np.bincount(listener[observation], minlength=len(counts))
        return counts

    def _observations(self) -> tuple[Ints, Ints]:
        """The pairs of an AP and one of its `slots`, as two columns."""
        on_the_pool = pair_key(distinct(self.listening.ap)[:, None], self._pool_slots)
        return split_key(np.union1d(self.listening.observations, on_the_pool))

    @cached_property
    def _pool_slots(self) -> Ints:
        return distinct(self.pilots.slot if self.waveform.pilot == "pool" else self.pilots.slot[:0])

    @property
    def _granted_by_one_ap(self) -> Allocation:
        """The planned links whose pilot no other AP grants. Several can, on a pool and in slots that they share."""
        plan = self.plan
        if len(self.pilots) == len(plan):
            return plan
        _, sender = np.unique(pair_key(plan.slot, plan.ue), return_inverse=True)
        _, pilot, aps = np.unique(pair_key(sender, plan.offset), return_inverse=True, return_counts=True)
        return plan[aps[pilot] == 1]


def pilots_of(grants: Grants) -> Grants:
    """The distinct pilots that `grants` make the UEs send, by slot and UE. They belong to no AP."""
    slot, ue, offset = distinct_pilots(grants.slot, grants.ue, grants.offset)
    return Grants(ap=np.zeros_like(ue), ue=ue, offset=offset, slot=slot)
