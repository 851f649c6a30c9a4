"""The trees that the keys give, the settings of their links, and the trees that are refused."""

import numpy as np
import pytest

import cfemu
from tests.fronthaul.support import first_entry, loaded
from tests.support import local


def upper_ends(entry):
    return {row["node"]: row["to"] for row in entry["fronthaul_links"]}


def listed(*pairs):
    return [{"node": node, "to": to} for node, to in (pair.split(">") for pair in pairs)]


def test_without_positions_aps_are_grouped_by_index():
    tree, chain = (
        upper_ends(first_entry(5, {"fronthaul.topology": topology, "fronthaul.group_size": 3}))
        for topology in ("tree", "chain")
    )
    switches = {"switch0": "cpu", "switch1": "cpu"}
    assert tree == {"ap0": "switch0", "ap1": "switch0", "ap2": "switch0", "ap3": "switch1", "ap4": "switch1"} | switches
    assert chain == {"ap0": "cpu", "ap1": "ap0", "ap2": "ap1", "ap3": "cpu", "ap4": "ap3"}


def test_neighbours_share_a_switch_and_a_chain_runs_outwards():
    """Four rays of three APs, listed in a random order."""
    rays = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    order = np.random.default_rng(1).permutation(12)
    ray, place = order // 3, order % 3
    network = {"ap_positions": (50 + rays[ray] * (20 + 5 * place[:, None])).tolist(), "ues": 5}
    tree, chain = (
        upper_ends(local(network=network, fronthaul={"topology": topology, "group_size": 3})["rounds"][0])
        for topology in ("tree", "chain")
    )
    assert len({(ray[ap], tree[f"ap{ap}"]) for ap in range(12)}) == len({tree[f"ap{ap}"] for ap in range(12)}) == 4
    inwards = [f"ap{order.tolist().index(each - 1)}" if each % 3 else "cpu" for each in order]
    assert [chain[f"ap{ap}"] for ap in range(12)] == inwards


def test_each_drop_has_groups_of_its_own_and_a_moving_network_keeps_them():
    sections = {"rounds": 2, "network": {"aps": 20, "ues": 5}, "fronthaul": {"topology": "tree", "group_size": 6}}
    drops, moving = (
        [upper_ends(entry) for entry in local(**sections, **more)["rounds"]] for more in ({}, {"mobility": {}})
    )
    assert drops[1] != drops[0] == moving[0] == moving[1]
    assert [list(drops[1].values()).count(f"switch{group}") for group in range(4)] == [6, 6, 6, 2]


def test_a_links_own_entry_goes_before_per_ap_and_the_trunk_and_those_before_the_section():
    fronthaul = {"topology": "tree", "group_size": 2, "delay_ms": 0.001, "trunk": {"delay_ms": 0.01}}
    fronthaul["per_ap"] = [{"ap": ap, "delay_ms": 0.002} for ap in (1, 2)]
    fronthaul["links"] = [{"node": "ap2", "delay_ms": 0.003}, {"node": "switch1", "delay_ms": 0.02}]
    rows = first_entry(4, {"fronthaul": fronthaul})["aps"]
    assert [row["delay_max_ms"] for row in rows] == pytest.approx([0.011, 0.012, 0.023, 0.021])


def test_a_listed_star_gives_the_numbers_of_the_plain_one():
    noisy = {"fronthaul.loss": 0.2, "fronthaul.jitter_ms": 0.7, "fronthaul.rate_mbps": 80, "fronthaul.retries": 2}
    plain, given = (
        first_entry(3, noisy, more) for more in ({}, {"fronthaul.links": listed("ap2>cpu", "ap0>cpu", "ap1>cpu")})
    )
    assert plain | {"wire": {}} == given | {"wire": {}}


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (listed("ap0>a", "a>b", "b>a", "ap1>cpu"), "a → b → a is a cycle"),
        (listed("ap0>ap0", "ap1>cpu"), "ap0 → ap0 is a cycle"),
        (listed("ap0>cpu"), "ap1 has no link, and so no way to the CPU"),
        (listed("ap0>cpu", "apl>cpu"), "ap1 has no link.*'apl' counts as a switch"),
        (listed("ap0>hal", "ap1>hall", "hall>cpu"), r"links\[0\].to: 'ap0' leads to 'hal'.*did you mean 'hall'"),
        (listed("ap0>CPU", "ap1>cpu"), "leads to 'CPU'.*did you mean 'cpu'"),
        (listed("ap0>cpu", "ap1>cpu", "ap2>cpu"), r"links\[2\].node: 'ap2' does not exist"),
        (listed("ap0>cpu", "ap1>cpu", "ap0>ap1"), r"links\[2\].node: 'ap0' has two links"),
        (listed("cpu>ap0", "ap1>cpu"), "cannot be the CPU"),
        ([*listed("ap0>hall", "ap1>cpu"), {"node": "hall"}], "leads to 'hall', which has no link"),
        ([*listed("ap0>hall", "ap1>cpu", "hall>cpu"), {"node": "hal"}], "no link is called 'hal'.*did you mean 'hall'"),
        (listed("north>cpu", "south>cpu"), "2 of the 2 APs.*'north' counts as a switch: APs are written ap0"),
        ([{"node": "switch0", "loss": 0.1}], "no link is called 'switch0'.*has no switch"),
        ([{"node": "ap0", "loss": 0.9, "burst_length": 2}], r"links\[0\].burst_length: must be at least"),
        ([{"node": "a\nb"}], "must be printable"),
        (listed("ap0>cpu", "ap1>s0", *(f"s{n}>s{n + 1}" for n in range(999)), "s999>cpu"), "'ap1' is 1,001 links from"),
    ],
)
def test_what_is_no_tree_is_refused_by_name(links, message):
    with pytest.raises(cfemu.InputError, match=message):
        loaded(2, {"fronthaul.links": links})


def test_a_switch_that_no_ap_uses_is_named():
    sections = {"network": {"aps": 1, "ues": 1, "area_m": 1}, "fronthaul": {"links": listed("ap0>cpu", "spare>cpu")}}
    assert local(**sections)["warnings"] == [
        "fronthaul.links has no effect at 'spare', as no link leads to that switch"
    ]
