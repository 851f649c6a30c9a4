"""The places of the CPU and the switches on a map."""

from itertools import combinations
from math import dist

import numpy as np
import pytest

from cfemu_cpu.instruments.fronthaul_map import node_positions_m


def test_a_switch_stands_amid_the_aps_behind_it_and_the_cpu_amid_all():
    aps_m = np.array([[0.0, 0], [0, 60], [100, 0], [100, 60], [70, 90]])
    upper = {"ap0": "west", "ap1": "ap0", "ap2": "east", "ap3": "east", "ap4": "east", "west": "cpu", "east": "cpu"}
    places = node_positions_m(aps_m, upper)
    assert places == {f"ap{ap}": tuple(place) for ap, place in enumerate(aps_m)} | {
        "cpu": (54, 42),
        "west": (0, 30),
        "east": (90, 50),
    }


@pytest.mark.parametrize(
    ("aps_m", "upper"),
    [
        ([[5, 5]], {"ap0": "cpu"}),
        ([[5, 5]], {"ap0": "a", "a": "b", "b": "cpu", "spare": "b"}),
        ([[0, 0], [50, 0], [100, 0]], {"shared": "cpu", "ap2": "shared"}),
        ([[0, 0], [100, 100]], {"ap0": "all", "ap1": "all", "all": "cpu"}),
    ],
)
def test_no_node_hides_another(aps_m, upper):
    places = node_positions_m(np.array(aps_m, dtype=float), upper)
    assert places.keys() == {"cpu", *upper, *(f"ap{ap}" for ap in range(len(aps_m)))}
    assert min(dist(*pair) for pair in combinations(places.values(), 2)) >= 10
    assert max(dist(place, np.mean(aps_m, axis=0)) for node, place in places.items() if node[:2] != "ap") < 30
