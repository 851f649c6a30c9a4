"""Which APs serve which UE. Each rule takes the UEs' pilots, and gives a matrix of UEs by APs."""

from collections.abc import Callable, Iterator

import numpy as np

from cfemu_cpu.node.schemes import aps
from cfemu_cpu.node.schemes.pool.reach import Reach
from cfemu_shared.arrays import Bools, Ints, groups, index_in

MARGIN_DB = 40


def everyone(reach: Reach, pilot: Ints) -> Bools:
    return np.ones(reach.power_dbm.shape, dtype=bool)


def master_ap(reach: Reach, pilot: Ints) -> Bools:
    """A UE's master, its strongest AP, serves it. On each pilot for which it is nobody's master, an AP serves the
    strongest UE, unless that UE is more than 40 dB weaker there than at its master.
    """
    serves, ap = _masters(reach), np.arange(reach.power_dbm.shape[1])
    master_dbm = reach.power_dbm.max(axis=1)
    for sharing, strongest in _strongest_on_each_pilot(reach, pilot):
        is_near = reach.power_dbm[strongest, ap] - master_dbm[strongest] >= -MARGIN_DB
        joins = is_near & ~serves[sharing].any(axis=0)
        serves[strongest[joins], ap[joins]] = True
    return serves


def per_pilot(reach: Reach, pilot: Ints) -> Bools:
    """An AP serves the UEs whose master it is, and the strongest UE on every pilot."""
    serves, ap = _masters(reach), np.arange(reach.power_dbm.shape[1])
    for _, strongest in _strongest_on_each_pilot(reach, pilot):
        serves[strongest, ap] = True
    return serves


def strongest_aps(reach: Reach, pilot: Ints) -> Bools:
    return reach.rank < reach.settings.strongest_aps


def gain_share(reach: Reach, pilot: Ints) -> Bools:
    """The fewest APs of a UE that hold `gain_share` of its summed gain."""
    weakest_first_mw = np.sort(reach.power_mw, axis=1)
    # Summed from the weak end, where a share of 1 loses no AP to rounding.
    left_out_mw = np.cumsum(weakest_first_mw, axis=1)
    spare_mw = (1 - reach.settings.gain_share) * left_out_mw[:, -1:]
    needed = np.count_nonzero(left_out_mw > spare_mw, axis=1)
    return np.asarray(reach.rank < np.maximum(needed, 1)[:, None])


def knapsack(reach: Reach, pilot: Ints) -> Bools:
    """The links that the paper's Algorithm 1 would fit into windows."""
    links = aps.schedule(reach.problem)
    serves = np.zeros(reach.power_dbm.shape, dtype=bool)
    serves[index_in(links.ue, reach.ue), links.ap] = True
    return serves


def small_cells(reach: Reach, pilot: Ints) -> Bools:
    """Ngo et al.: one UE after the other takes its strongest AP that is still free. If none is, it goes unserved."""
    serves, is_free = np.zeros(reach.power_dbm.shape, dtype=bool), np.ones(reach.power_dbm.shape[1], dtype=bool)
    for ue, power_dbm in enumerate(reach.power_dbm):
        free_dbm = np.where(is_free, power_dbm, -np.inf)
        if np.isfinite(free_dbm[ap := free_dbm.argmax()]):
            serves[ue, ap], is_free[ap] = True, False
    return serves


def _masters(reach: Reach) -> Bools:
    return np.asarray(reach.master[:, None] == np.arange(reach.power_dbm.shape[1]))


def _strongest_on_each_pilot(reach: Reach, pilot: Ints) -> Iterator[tuple[Ints, Ints]]:
    """The UEs that share a pilot, and the strongest of them at each AP."""
    for sharing in groups(pilot):
        yield sharing, sharing[reach.power_dbm[sharing].argmax(axis=0)]


ASSOCIATIONS: dict[str, Callable[[Reach, Ints], Bools]] = {
    "all": everyone,
    "master-ap": master_ap,
    "per-pilot": per_pilot,
    "strongest": strongest_aps,
    "gain-share": gain_share,
    "knapsack": knapsack,
    "small-cell": small_cells,
}
