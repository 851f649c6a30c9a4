"""Where a map shows the nodes of the fronthaul. Only the APs have real places, so these have no effect on a run."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import count, product

from cfemu_cpu.fronthaul.grouping import cpu_position_m
from cfemu_shared.arrays import Floats
from cfemu_shared.scenario.wiring import CPU, SHARED, depths

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_SPAN_OF_ONE_PLACE_M = 100.0


def node_positions_m(
    ap_positions_m: Floats, upper_ends: Mapping[str, str], span_m: float | None = None
) -> dict[str, tuple[float, float]]:
    """The place of each AP (L, 2), of each switch and of the CPU, by name.

    The CPU stands amid all APs, and a switch amid those behind it. Each steps aside where it would hide another node.
    `upper_ends` has the node that each link leads to, and an AP without a link sits on the shared one.
    `span_m` is the longer side of the map, by default that of the APs' area.
    """
    places = {f"ap{ap}": complex(x, y) for ap, (x, y) in enumerate(ap_positions_m[:, :2].tolist())}
    upper = dict.fromkeys(places, SHARED if SHARED in upper_ends else CPU) | dict(upper_ends)
    from_the_cpu = list(depths(upper))
    total, aps_behind = defaultdict(complex, places), defaultdict(int, dict.fromkeys(places, 1))
    for node in reversed(from_the_cpu):
        total[upper[node]] += total[node]
        aps_behind[upper[node]] += aps_behind[node]

    span_m = span_m or float((ap_positions_m.max(axis=0) - ap_positions_m.min(axis=0))[:2].max())
    # At this share of the nodes' mean spacing, most of the map is still free.
    floor = _Floor(places.values(), (span_m or _SPAN_OF_ONE_PLACE_M) * min(0.1, 0.45 / math.sqrt(len(upper))))
    places[CPU] = floor.take_near(complex(*cpu_position_m(ap_positions_m[:, :2])))
    for node in from_the_cpu:
        if node not in places:
            places[node] = floor.take_near(total[node] / aps_behind[node] if aps_behind[node] else places[upper[node]])
    return {node: (place.real, place.imag) for node, place in places.items()}


class _Floor:
    """Places x + jy that are taken, in square cells as wide as the gap that a new one keeps."""

    def __init__(self, taken: Iterable[complex], gap_m: float) -> None:
        self._gap_m = gap_m
        self._cells: defaultdict[tuple[int, int], set[complex]] = defaultdict(set)
        # A search goes on where the last from the same place ended, so that many switches there take linear time.
        self._steps: defaultdict[complex, Iterator[int]] = defaultdict(count)
        for place in taken:
            self._cells[self._cell(place)].add(place)

    def take_near(self, wanted: complex) -> complex:
        """Takes the first free place on a spiral around `wanted`."""
        spiral = (cmath.rect(0.3 * self._gap_m * math.sqrt(step), step * _GOLDEN_ANGLE) for step in self._steps[wanted])
        place = next(wanted + offset for offset in spiral if self._is_free(wanted + offset))
        self._cells[self._cell(place)].add(place)
        return place

    def _is_free(self, place: complex) -> bool:
        column, row = self._cell(place)
        around = product(range(column - 1, column + 2), range(row - 1, row + 2))
        return all(abs(place - other) >= self._gap_m for cell in around for other in self._cells.get(cell, ()))

    def _cell(self, place: complex) -> tuple[int, int]:
        return math.floor(place.real / self._gap_m), math.floor(place.imag / self._gap_m)
