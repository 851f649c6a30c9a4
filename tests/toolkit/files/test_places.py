import numpy as np
import pandas as pd
import pytest

from cfemu.scenario import Scenario
from cfemu_shared.errors import InputError


def aps(file, **options):
    return Scenario(network={"ap_positions": {"file": file, **options}}).network


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,z\na,1.5,2000,6\nb,30,40,8\n",
        "Exported,today\nNote,Height (m),Y [m],X_m,AP\nroof,6,2000,1.5,a\n,8,40,30,b\n",
        "mast;x;y;z\na;1,5;2.000,0;6\nb;30;40;8\n",
        "id,x_km,y_km,z_cm\na,0.0015,2,600\nb,0.03,0.04,800\n",
        "a 1.5 2000 6\nb 30 40 8\n",
    ],
)
def test_positions_in_metres(write, text):
    read = aps(write(text))
    assert (read.ap_positions, read.ap_names, read.aps) == ([[1.5, 2000, 6], [30, 40, 8]], ["a", "b"], 2)


def test_positions_without_names_or_heights(write):
    points = np.array([[1, 2], [30, 40], [5, 6]])
    frame = pd.DataFrame(points, columns=["x", "y"], index=[9, 4, 7])
    for source in (write("1,2\n30,40\n5,6\n"), write("x,y,z\n1,2,\n30,40,\n5,6,\n", "z.csv"), points, frame):
        assert (aps(source).ap_positions, aps(source).ap_names) == (points.tolist(), None)
    assert aps(points.T, transpose=True).ap_positions == points.tolist()


def test_columns_can_be_named(write):
    read = aps(write("id,Ort,E,N\n1,a,10,20\n"), columns={"name": "Ort", "x": "E", "y": "N"})
    assert (read.ap_positions, read.ap_names) == ([[10, 20]], ["a"])


def test_degrees_share_one_frame(write):
    # At 60° north, 0.01° is 1114.1 m of latitude and 558.0 m of longitude on WGS 84.
    scenario = Scenario(
        network={
            "ap_positions": write("lat,lon,height\n60.01,10,25\n", "aps.csv"),
            "ue_positions": {"file": write("60,10.01\n", "ues.csv"), "coordinates": "lat-lon"},
        },
        mobility={"trace": write("time,ue,longitude,latitude\n5,0,10,60\n")},
    )
    assert scenario.network.ap_positions[0] == pytest.approx([0, 1114.1, 25], abs=0.2)
    assert scenario.network.ue_positions[0] == pytest.approx([558.0, 0], abs=0.2)
    assert scenario.mobility.trace[0] == pytest.approx([5, 0, 0, 0], abs=0.2)


def test_degrees_across_the_date_line(write):
    west, east = aps(write("lat,lon\n0,179.995\n0,-179.995\n")).ap_positions
    assert east[0] - west[0] == pytest.approx(1113.2, abs=0.1)


def test_metres_and_degrees_do_not_mix(write):
    with pytest.raises(InputError, match=r"ue_positions: is in metres, but data\.csv is in degrees"):
        Scenario(network={"ap_positions": write("lat,lon\n60,10\n"), "ue_positions": [[1, 2]]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("east_of,north_of\n1,2\n", "needs the columns x and y"),
        ("x,y\n", "no data below"),
        ("x,y,X\n1,2,3\n", "row 1, column 3: the heading 'x' is repeated"),
        ("x,y\n1,2\n3,\n", "row 3, column 2: an empty cell is not a coordinate"),
        ("x,y,z\n1,2,3\n3,4,\n", "row 3, column 3: an empty cell"),
        ("x,y\n1,5,2\n", "row 2, column 3: '2' lies beyond the last heading"),
        ("name,x,y\na,1,2\na,3,4\n", "row 3, column 1: the name 'a' is also in row 2"),
        ("x\ty\n1,234\t5\n", "row 2, column 1: '1,234' may have decimals or a group of thousands"),
        ("-37.81,144.97\n-37.82,144.96\n", "look like degrees"),
        ("1,10,20\n2,30,40\n3,50,60\n", "may hold indices"),
        ("lat,lon\n144.97,-37.81\n", "row 2, column 1: .*swapped"),
        ("lat,lon\n60,10\n60.1,10\n0,0\n", "row 4, .*km from the other positions"),
    ],
)
def test_refusals_name_the_place(write, text, message):
    with pytest.raises(InputError, match=f"network.ap_positions: data.csv.*{message}"):
        aps(write(text))


@pytest.mark.parametrize(
    "times",
    [
        ("time_s", "0", "1.5"),
        ("time (ms)", "0", "1500"),
        ("timestamp", "1700000000", "1700000001.5"),
        ("time", "2025-01-31 23:59:59", "2025-02-01T00:00:00.5Z"),
    ],
)
def test_a_trace_sets_the_ues(write, times):
    scenario = Scenario(mobility={"trace": write("{},ue,x,y\n{},bo,1,2\n{},al,3,4\n".format(*times))})
    assert scenario.mobility.trace == [[0, 0, 1, 2], [1.5, 1, 3, 4]]
    assert (scenario.network.ues, scenario.network.ue_names) == (2, ["bo", "al"])


def test_a_trace_of_indices(write):
    rows = [[0, 0, 1, 2], [0, 2, 3, 4]]
    for trace in (rows, np.array(rows), write("0,0,1,2\n0,2,3,4\n")):
        assert Scenario(mobility={"trace": trace}).network.ues == 3
        larger = Scenario(network={"ues": 9}, mobility={"trace": trace})
        assert (larger.network.ues, larger.mobility.trace) == (9, rows)


def test_a_ue_is_in_one_place_at_a_time(write):
    with pytest.raises(InputError, match="row 3, column 1: this UE has the same time in row 2"):
        Scenario(mobility={"trace": write("t,ue,x,y\n0,a,1,2\n0,a,3,4\n")})
