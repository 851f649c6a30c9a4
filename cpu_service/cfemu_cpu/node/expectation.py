"""Which pilots the nodes expect at each AP. They know the plan, and nothing of the messages that were lost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_cpu.node.problem import Problem
from cfemu_shared.arrays import Ints, distinct, is_in, join, split_key
from cfemu_shared.phy.pilots import distinct_pilots, energy_shares
from cfemu_shared.phy.windows import in_batches, read_taps
from cfemu_shared.protocol.data import Windows
from cfemu_shared.protocol.links import Allocation, Grants
from cfemu_shared.protocol.session import Waveform


@dataclass(frozen=True)
class Expectation:
    """`listening` are the allocations of the APs that are up. Where one is out of date, it replaces the `plan`."""

    problem: Problem
    waveform: Waveform
    plan: Allocation
    listening: Allocation

    @cached_property
    def pilots(self) -> Grants:
        """All that are taken to be on the air."""
        return pilots_of(Allocation.concat([self.listening, self.plan.without_aps(distinct(self.listening.ap))]))

    def slots(self, ap: int) -> Ints:
        """Those in which an AP estimates: its own, or all that a pool is using."""
        listens_for = self.pilots if self.waveform.pilot == "pool" else self.listening.between_aps(ap, ap)
        return distinct(listens_for.slot)

    def audible(self, pilots: Grants, ap: int) -> Grants:
        """Those of `pilots` that reach an AP in these slots."""
        has_link = np.isfinite(self.problem.rx_power_dbm[pilots.ue, ap])
        return Grants.of(pilots[has_link & is_in(pilots.slot, self.slots(ap))], ap=ap)

    @cached_property
    def windows(self) -> Windows:
        """A window for each pilot that each AP expects: first its own links, and then those of other APs."""
        own, pilots = self.listening, self.pilots
        ap, slot = self._observations()
        observation, pilot = join(pilots.slot, slot)
        others = Grants.of(pilots[pilot], ap=ap[observation])
        is_own = own.look_up(others, own.offset, missing=-1) == others.offset
        others = others[np.isfinite(self.problem.rx_power_dbm[others.ue, others.ap]) & ~is_own]
        taps = np.minimum(self.problem.taps(others.ue, others.ap), self.waveform.widest_window)
        both = Allocation.concat([own, Allocation.of(others, taps=taps)])
        both = both[both.ap.argsort(kind="stable")]
        energy = energy_shares(pilots, self.problem.scenario)[both.ue]
        return Windows.of(both, channel_taps=self.problem.taps(both.ue, both.ap), energy=energy)

    @cached_property
    def tap_counts(self) -> Ints:
        """How many taps of each AP lie in those windows. Shape (L,)."""
        counts = np.zeros(self.problem.scenario.network.aps, dtype=np.int64)
        for windows in in_batches(self.windows, int(self.windows.taps.max(initial=0))):
            listener, _ = split_key(windows.observations)
            observation, _ = read_taps(windows, self.waveform)
            counts += np.bincount(listener[observation], minlength=len(counts))
        return counts

    def _observations(self) -> tuple[Ints, Ints]:
        """Each AP, with each of its `slots`."""
        if self.waveform.pilot != "pool":
            return split_key(self.listening.observations)
        aps, slots = distinct(self.listening.ap), distinct(self.pilots.slot)
        return aps.repeat(len(slots)), np.tile(slots, len(aps))


def pilots_of(grants: Grants) -> Grants:
    """The distinct pilots that `grants` make the UEs send, by slot and UE. They belong to no AP."""
    slot, ue, offset = distinct_pilots(grants.slot, grants.ue, grants.offset)
    return Grants(ap=np.zeros_like(ue), ue=ue, offset=offset, slot=slot)
