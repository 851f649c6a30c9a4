"""Tables of links: the association as CPU, APs and UEs each see it, and the true channels, for the air alone."""

from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from cfemu_shared.arrays import Bools, Ints, distinct, find, is_ascending, last_of_each, pair_key
from cfemu_shared.protocol.columns import Amplitudes, Angles, Counts, Indices, IndicesOrNone, Powers
from cfemu_shared.protocol.table import LinkTable, Model


class Agreement(NamedTuple):
    """For each row of one view: whether another view has the link, and whether with the same pilot."""

    has_link: Bools
    same_pilot: Bools


class Grants(LinkTable):
    """A UE sends the pilot `offset` for this AP, in the training slot `slot` (N_sym symbols)."""

    offset: Indices
    slot: Indices

    def compare(self, other: "Grants | DatedGrants") -> Agreement:
        """For each row, whether the sorted `other` has its link, and whether with the same offset and slot."""
        index, found = find(other.key, self.key)
        if not len(other):
            return Agreement(found, found)
        return Agreement(found, found & (other.offset[index] == self.offset) & (other.slot[index] == self.slot))


class Allocation(Grants):
    """Grants, with the length in taps of the window that the AP cuts out for each."""

    taps: Indices

    @property
    def observations(self) -> Ints:
        """The distinct pairs (AP, slot) in which an AP listens, as ascending keys."""
        return distinct(pair_key(self.ap, self.slot))


class DatedAllocation(Allocation):
    """Allocations of several decisions. `seq` is the round of the decision."""

    seq: Indices


class DatedGrants(LinkTable):
    """What was said of a link in the decision of round `seq`. Offset −1 stands for no usable offset."""

    offset: IndicesOrNone
    slot: Indices
    seq: Indices

    def newest(self) -> Self:
        """One row per link, sorted: that of the highest `seq`, and of those the last."""
        key = self.key
        if is_ascending(key):
            return self
        order = np.lexsort((self.seq, key))
        return self[order[last_of_each(key[order])]]


class Channels(LinkTable):
    """True channels: length in taps, and mean power (over the noise power, with absolute powers)."""

    taps: Counts
    gain: Powers


class Bearings(LinkTable):
    """Where an AP sees a UE: the angle from the x axis towards y, and the angle below the horizon."""

    azimuth_rad: Angles
    elevation_rad: Angles


class DirectPaths(Bearings):
    """The bearings of Rician links, with the K-factor κ: the direct path's power over the scattered power."""

    k_factor: Powers


class WithBearings(Model):
    """The part of a message that has what its channels' fading depends on, beside their gains and lengths."""

    bearings: Bearings | None = Field(None, description="Each channel's angles, if antennas are correlated.")
    direct_paths: DirectPaths | None = Field(None, description="In the place of `bearings`, with Rician fading.")

    @property
    def any_bearings(self) -> Bearings | None:
        return self.bearings if self.direct_paths is None else self.direct_paths

    @staticmethod
    def fields_for(bearings: Bearings | None) -> dict[str, Any]:
        return {"direct_paths" if isinstance(bearings, DirectPaths) else "bearings": bearings}


class PathTable(LinkTable):
    """Each row is a ray-traced path of a link: its delay from tap 0, and its gain at each antenna.

    The gains of a link are scaled so that the sum of their squares over its paths has the mean 1 over the antennas.
    """

    delay_samples: Powers
    real: Amplitudes
    imag: Amplitudes


class Errors(LinkTable):
    """The error of each estimate, over the mean power of its channel."""

    mse: Powers
