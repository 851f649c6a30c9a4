"""The downlink's powers where the precoders are formed: as planned, or else by `equal` or `fractional`."""

from dataclasses import dataclass

import numpy as np

from cfemu_cpu.node.power import heuristics
from cfemu_shared.arrays import Floats
from cfemu_shared.protocol.power import OWN_RULE, LinkPowers
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario import Power


@dataclass(frozen=True)
class PrecoderPowers:
    """Powers as shares of one AP's, for some `links` of the mean powers `gain`. No AP ever passes its own.

    `pilots` is the size of the pool, or 1 without one. `allocated` is what the APs hold, and `planned` (K,) what the
    CPU has planned for its own precoders, if anything.
    """

    settings: Power
    pilots: int
    allocated: LinkPowers
    planned: Floats | None

    def at_aps(self, links: LinkTable, gain: Floats) -> Floats:
        """What each AP spends on each link. Shape (links,)."""
        if self.settings.downlink == "equal":
            own = heuristics.equal_by_link(links, self.pilots)
        else:
            own = heuristics.fractional_by_link(links, gain, self.settings.exponent_of_downlink(is_central=False))
        signalled = self.allocated.look_up(links, self.allocated.downlink, missing=OWN_RULE)
        share = np.where(signalled < 0, own, signalled)
        # Rounded to their levels, the signalled powers can add up to more than the AP has.
        return np.asarray(share * heuristics.scale_to_the_limits(links, share, together=links.ap))

    def at_cpu(self, links: LinkTable, gain: Floats, ap_share: Floats) -> Floats:
        """The power of each link's UE, of which the link's AP sends the part `ap_share`. Shape (links,)."""
        if self.planned is not None:
            share = self.planned[links.ue]
        elif self.settings.downlink == "equal":
            share = heuristics.equal_by_ue(links, self.pilots)
        else:
            exponent = self.settings.exponent_of_downlink(is_central=True)
            share = heuristics.fractional_by_ue(links, gain, ap_share, exponent)
        # The precoders are not quite those that the plan expected, least of all if a report is missing.
        return np.asarray(share * heuristics.scale_to_the_limits(links, share * ap_share, together=links.ue))
