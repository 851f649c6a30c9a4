"""Several files that describe the same nodes."""

import pytest

from cfemu.scenario import Scenario
from cfemu_shared.errors import InputError

POWER = "ue,a,b\nu,-60,-61\nv,-70,-71\n"


def test_files_are_matched_by_name(write):
    network = Scenario(
        network={
            "rx_power_dbm": write(POWER),
            "taps": write("ue,ap,taps\nV,a,3\nu,b,2\n", "taps.csv"),
            "ap_positions": write("name,x,y\nB,10,20\nA,30,40\n", "aps.csv"),
        }
    ).network
    assert network.ap_names == ["a", "b"]
    assert network.taps == [[None, 2], [3, None]]
    assert network.ap_positions == [[30, 40], [10, 20]]


def test_the_scenario_may_set_the_order(write):
    network = Scenario(network={"rx_power_dbm": write(POWER), "ap_names": ["b", "a"]}).network
    assert network.rx_power_dbm == [[-61, -60], [-71, -70]]


def test_numbered_columns_follow_named_positions(write):
    aps = write("name,x,y\na,0,0\nb,5,5\n", "aps.csv")
    network = Scenario(network={"rx_power_dbm": write("ue,2,1\nu,-60,-61\n"), "ap_positions": aps}).network
    assert (network.rx_power_dbm, network.ap_names) == ([[-61, -60]], ["a", "b"])


def test_a_trace_follows_names_or_indices(write):
    ues = write("name,x,y\nu,0,0\nv,5,5\nw,9,9\n", "ues.csv")
    for ue in ("v", "1"):
        scenario = Scenario(network={"ue_positions": ues}, mobility={"trace": write(f"t,ue,x,y\n0,{ue},1,2")})
        assert scenario.mobility.trace == [[0, 1, 1, 2]]


def test_a_long_matrix_may_leave_nodes_out_or_count_from_one(write):
    network = Scenario(
        network={
            "rx_power_dbm": write("ue,ap,value\n1,b,-60\n2,b,-70\n"),
            "ap_positions": write("name,x,y\na,0,0\nb,5,5\n", "aps.csv"),
            "ue_positions": [[0, 0], [1, 1]],
        }
    ).network
    assert network.rx_power_dbm == [[None, -60], [None, -70]]


@pytest.mark.parametrize(
    ("positions", "others", "message"),
    [
        ("name,x,y\na,0,0\nc,5,5\n", {}, "aps.csv has the AP 'c', but data.csv has no AP of that name"),
        ("x,y\n0,0\n5,5\n9,9\n", {}, "data.csv has 2 APs, but aps.csv has 3.*transpose"),
        ("x,y\n0,0\n5,5\n", {"ues": 100}, "data.csv has 2 UEs, but network.ues has 100"),
        ("name,x,y\nb,0,0\na,5,5\n", {"taps": [[1, 2], [3, 4]]}, "different orders, and network.taps"),
    ],
)
def test_files_that_disagree(write, positions, others, message):
    with pytest.raises(InputError, match=message):
        Scenario(network={"rx_power_dbm": write(POWER), "ap_positions": write(positions, "aps.csv"), **others})


def test_names_in_a_trace_cannot_be_matched_to_unnamed_positions(write):
    with pytest.raises(InputError, match="with no names"):
        Scenario(network={"ue_positions": [[0, 0]]}, mobility={"trace": write("t,ue,x,y\n0,al,1,2\n")})
