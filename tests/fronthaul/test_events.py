"""Events and live changes that take a link down or change it."""

import pytest

import cfemu
from cfemu.testing.results import assert_same_results
from tests.fronthaul.support import column, loaded, result

TREE = {"fronthaul.topology": "tree", "fronthaul.group_size": 2, "rounds": 4}
HALL = [
    {"node": "ap0", "to": "Hall 2.1"},
    {"node": "ap1", "to": "cpu"},
    {"node": "Hall 2.1", "to": "cpu", "delay_ms": 0.1},
]


def cut_off(whole):
    return [[row["ap"] for row in entry["aps"] if row["cut_off"]] for entry in whole["rounds"]]


@pytest.mark.parametrize("more", [{}, {"mobility.speed_mps": 0}])
def test_a_trunk_that_is_down_equals_the_links_of_its_aps_being_down(more):
    def events(*links):
        return {
            "events": [{"round": r, "link": link, "state": s} for r, s in ((1, "down"), (3, "up")) for link in links]
        }

    trunk, access = (result(4, TREE, more, each) for each in (events("switch1"), events("ap2", "ap3")))
    assert cut_off(trunk) == cut_off(access) == [[], [2, 3], [2, 3], []]
    assert [entry["ues"] for entry in trunk["rounds"]] == [entry["ues"] for entry in access["rounds"]]
    assert [entry["metrics"]["reports_missing"] for entry in trunk["rounds"]] == [0, 2, 2, 0]


def test_an_aps_link_is_its_fronthaul_by_either_name_and_in_a_chain_it_carries_those_behind():
    events = [{"round": 1, "link": "ap1", "state": "down"}, {"round": 2, "ap": 1, "target": "fronthaul", "state": "up"}]
    assert cut_off(result(4, {"fronthaul.topology": "chain", "rounds": 3, "events": events})) == [[], [1, 2, 3], []]


def test_the_rates_leave_out_the_aps_behind_a_failed_trunk():
    rates = TREE | {"data": None, "spectral_efficiency": {}, "mobility.speed_mps": 0}
    whole = result(4, rates, {"events": [{"round": 1, "link": "switch0", "state": "down"}]})
    assert [row["se_uplink"] > 0 for row in whole["rounds"][1]["ues"]] == [False, False, True, True]


def test_one_key_of_one_link_changes_and_null_gives_it_back():
    key = "fronthaul.links.Hall 2.1.delay_ms"
    events = [{"round": 1, "set": {key: 0.3}}, {"round": 2, "set": {"fronthaul.links.ap0.delay_ms": 0.05}}]
    events.append({"round": 3, "set": {key: None}})
    whole = result(2, {"fronthaul.links": HALL, "fronthaul.delay_ms": 0.01, "rounds": 4, "events": events})
    assert [column(entry, "delay_max_ms")[0] for entry in whole["rounds"]] == pytest.approx([0.11, 0.31, 0.35, 0.06])
    assert column(result(2, {"fronthaul.links": HALL, key: 0.2})["rounds"][0], "delay_max_ms") == [0.2, 0]


def test_a_key_of_the_trunk_leaves_its_others():
    events = [{"round": 0, "set": {"fronthaul.trunk.rate_mbps": 912}}]
    whole = result(1, TREE, {"fronthaul.trunk.delay_ms": 0.1, "events": events})
    assert column(whole["rounds"][0], "delay_max_ms") == [0.101]


def test_live_changes_replay_also_those_that_rewire_under_messages_on_their_way():
    slow = {"mobility.speed_mps": 0, "fronthaul.delay_ms": 70, "fronthaul.rate_mbps": 0.02, "rounds": 9}
    changes = {
        2: {"link": "switch1", "state": "down"},
        3: {"set": {"fronthaul.links.ap0.delay_ms": 0.1}},
        4: {"set": {"fronthaul.topology": "chain"}},
        6: {"set": {"fronthaul.topology": "star", "fronthaul.shared": True}},
    }
    with cfemu.Emulator(loaded(4, TREE, slow), mode="inprocess") as network:
        for index in range(9):
            if index in changes:
                network.change(changes[index])
            network.step()
    session = network.result(links=True)
    assert cut_off(session) == [[], [], [2, 3], [2, 3], [], [], [], [], []]
    assert_same_results(cfemu.run(session, mode="inprocess", links=True), session)


def test_an_event_on_a_link_that_is_not_there_is_refused_and_so_is_a_change_that_takes_its_link():
    with pytest.raises(
        cfemu.InputError, match=r"events\[0\].link: no link is called 'swich1' \(did you mean 'switch1'"
    ):
        loaded(4, TREE, {"events": [{"round": 1, "link": "swich1", "state": "down"}]})
    scripted = loaded(4, TREE, {"events": [{"round": 2, "link": "switch1", "state": "down"}]})
    with cfemu.Emulator(scripted, mode="inprocess") as network:
        with pytest.raises(cfemu.InputError, match="link: 'ap4' does not exist"):
            network.change({"link": "ap4", "state": "down"})
        with pytest.raises(cfemu.InputError, match="no link is called 'hall'"):
            network.change({"set": {"fronthaul.links.hall.loss": 0.1}})
        with pytest.raises(cfemu.InputError, match="delay_trace: must be a list here"):
            network.change({"set": {"fronthaul.trunk.delay_trace": "delays.csv"}})
        with pytest.raises(cfemu.InputError, match=r"a later event .* no link is called 'switch1'"):
            network.change({"set": {"fronthaul.group_size": 4}})


def test_a_live_change_of_a_link_that_can_have_no_effect_says_so():
    with cfemu.Emulator(loaded(4, TREE), mode="inprocess") as network:
        network.change({"set": {"fronthaul.links.switch1.buffer_kb": 9}})
        network.step()
    assert "fronthaul.links.buffer_kb has no effect at switch1 without rate_mbps" in network.result()["warnings"]
