"""The fronthaul's tree in one drop, as arrays over its links and its APs."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cfemu_cpu.fronthaul.grouping import in_chains, neighbours_together
from cfemu_shared.arrays import Floats, Ints
from cfemu_shared.scenario.wiring import CPU, Wiring, depths
from cfemu_shared.world.drop import Drop

# In the place of a link or a node: the CPU, or none.
NONE = -1


class Tree:
    """Links are numbered as in `names`. Nodes are numbered too: the L APs first, and then the `switches`.

    node (links,): the lower end of each link.
    above (links,): the next link towards the CPU, or NONE.
    first_link (L,): the link on which each AP sends. That is its own, unless it sits right on a shared one.
    route (levels, L): the links between the CPU and each AP, from the CPU on, and NONE beyond the AP.
    """

    def __init__(self, wiring: Wiring, order: Sequence[int]) -> None:
        self.names, self.switches, self.aps = wiring.links, wiring.switches, wiring.aps
        upper_ends = wiring.upper_ends(order)
        link_of = {name: link for link, name in enumerate(self.names)} | {CPU: NONE}
        node_of = {name: node for node, name in enumerate(node_names(self.aps, self.switches))}
        depth_of = depths(upper_ends)
        self.node = np.array([node_of[name] for name in self.names])
        self.above = np.array([link_of[upper_ends[name]] for name in self.names])
        self.level = np.array([depth_of[name] - 1 for name in self.names])
        self.first_link = np.array([link_of.get(f"ap{ap}", 0) for ap in range(self.aps)])
        self.hops = self.level[self.first_link] + 1
        self.route = self._routes()

    @classmethod
    def of(cls, wiring: Wiring, drop: Drop) -> Self:
        if not follows_positions(wiring, drop):
            return cls(wiring, range(wiring.aps))
        ordered = in_chains if wiring.layout == "chain" else neighbours_together
        return cls(wiring, ordered(drop.ap_positions_m[:, :2], wiring.fronthaul.group_size).tolist())

    @property
    def upper_node(self) -> Ints:
        """The upper end of each link, or NONE for the CPU. Shape (links,)."""
        return np.where(self.above == NONE, NONE, self.node[self.above])

    def sum_to_cpu(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each link, the sum of `values` over that link and all between it and the CPU. Shapes (links,)."""
        total = values + 0
        for level in range(1, self.level.max() + 1):
            links = np.flatnonzero(self.level == level)
            total[links] += total[self.above[links]]
        return np.asarray(total)

    def sum_behind(self, aps: Ints, values: NDArray[Any] | None = None) -> Floats:
        """For each link, the sum of the `values` of the `aps` that use it, or else their number. Shape (links,)."""
        total = np.zeros(len(self.names))
        for links in self.route[:, aps]:
            total += np.bincount(links + 1, values, len(total) + 1)[1:]
        return total

    def _routes(self) -> Ints:
        route = np.full((self.hops.max(), self.aps), NONE)
        ap, link = np.arange(self.aps), self.first_link
        while len(ap):
            route[self.level[link], ap] = link
            goes_on = self.above[link] != NONE
            ap, link = ap[goes_on], self.above[link[goes_on]]
        return route


def follows_positions(wiring: Wiring, drop: Drop) -> bool:
    """Whether the APs' places decide the tree. Beside measured powers, places that were not given say nothing."""
    network = drop.scenario.network
    return wiring.layout in ("tree", "chain") and (network.powers_key is None or network.ap_positions is not None)


def node_names(aps: int, switches: Sequence[str]) -> list[str]:
    """The name of each node by its number. The CPU is last, so that NONE finds it."""
    return [*(f"ap{ap}" for ap in range(aps)), *switches, CPU]
