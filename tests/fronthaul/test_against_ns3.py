"""On two fixed trees the engine equals ns-3, to the nanosecond. `tests/references` has its figures."""

import numpy as np
import pytest

import cfemu
from cfemu_cpu.fronthaul.packets import Packets
from cfemu_cpu.fronthaul.queues import NEVER_NS
from tests.fronthaul.ns3 import APS, BLOCK_SYMBOLS, SPACING_HZ, TREES, UES, bursts, fronthaul
from tests.fronthaul.trees import first_network, measured
from tests.support import reference_case


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize("tree", TREES)
def test_bursts_have_the_delays_and_drops_of_ns3(tree, direction):
    network = first_network(network=measured(APS), fronthaul=fronthaul(tree))
    ap, due_ns, size = np.array(bursts()).T.copy()
    packets = Packets(ap, due_ns, 8 * size, 0 * ap + NEVER_NS, 0 * ap, np.arange(len(ap)), 0, ap >= 0, controls=0)
    hops = network.carry(packets, direction, network.links.idle_queues())

    arrived = hops[hops.crossed & hops.is_last]
    delays_ns = [(arrived.arrival_ns - due_ns[arrived.packet])[ap[arrived.packet] == each] for each in range(APS)]
    figures = {
        "arrived": [len(each) for each in delays_ns],
        "longest_ns": [each.max() for each in delays_ns],
        "summed_ns": [each.sum() for each in delays_ns],
        "dropped": np.bincount(hops.link[~hops.crossed], minlength=len(TREES[tree])).tolist(),
    }
    assert figures == reference_case("ns3")[f"{tree}, {direction}"]
    assert np.count_nonzero(figures["dropped"]) >= 2


@pytest.mark.parametrize("tree", TREES)
def test_a_runs_block_is_the_twenty_first_of_ns3(tree):
    sections = {
        "network": measured(APS, UES),
        "radio": {"powers": "absolute", "subcarrier_spacing_hz": SPACING_HZ},
        "data": {"split": "7.2", "quantiser": "uniform", "bits": 5, "symbols": 2, "coherence_symbols": BLOCK_SYMBOLS},
        "fronthaul": fronthaul(tree),
    }
    (played,) = cfemu.run(sections, mode="inprocess", links=True)["rounds"]
    expected = reference_case("ns3")[f"{tree}, block"]
    assert [row["packets_on_time"] for row in played["aps"]] == expected["arrived"]
    assert [round(row["delay_max_ms"] * 1e6) for row in played["aps"]] == expected["longest_ns"]
    assert [row["dropped"] for row in played["fronthaul_links"] if row["direction"] == "up"] == expected["dropped"]
    assert sum(expected["dropped"]) > 0
