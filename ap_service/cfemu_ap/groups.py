"""Splits a host's APs into groups that train one after the other, so that it holds only one group's pilots."""

import numpy as np

from cfemu_shared.arrays import Ints, batch_starts, run_starts, split_key
from cfemu_shared.protocol.links import Allocation

_GROUP_SAMPLES = 2**22


def listening_groups(observations: Ints, links: Allocation, pilot_samples: int) -> list[Ints]:
    """The ascending keys (AP, slot) in `observations`, cut between APs. Each of the sorted `links` counts as a pilot.

    APs that share a slot hear the same pilots, so they stay together, and no pilot is fetched twice.
    """
    if len(links) * pilot_samples <= _GROUP_SAMPLES:
        return [observations] if len(links) else []
    ap, slot = split_key(observations)
    latest_slot_so_far = np.maximum.accumulate(slot)
    earliest_slot_to_come = np.minimum.accumulate(slot[::-1])[::-1]
    ap_starts = run_starts(ap)[1:]
    starts = np.append(0, ap_starts[latest_slot_so_far[ap_starts - 1] < earliest_slot_to_come[ap_starts]])
    pilots = np.diff(links.ap.searchsorted(ap[starts]), append=len(links))
    return np.split(observations, starts[batch_starts(pilots * pilot_samples, _GROUP_SAMPLES)][1:])
