"""`ignore`, `index`, `offset_db` and units, and options that have nothing to act on."""

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from cfemu.files.formats.binary import read_arrays
from cfemu.scenario import Scenario
from cfemu_shared.files.keys import PATH_LOSS, RX_POWER, TAPS, TRACE
from cfemu_shared.files.settings import parse_settings

pytestmark = pytest.mark.usefixtures("write")

APS = "network.ap_positions"
SURVEY = "ue,a,Pos [m],b\nu,-60,7,-61\nv,-70,9,-71\n"
STACK = -50.0 - np.arange(12).reshape(2, 3, 2)
POINTS = np.array([10 + 25j, 80 - 5j, 40 + 60j])
ROWS = [[10, 25], [80, -5], [40, 60]]


def network(key, file, **options):
    return Scenario.load("paper", {key: {"file": file, **options}}).network


def save_v73(**arrays):
    with h5py.File("w.mat", "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.ascontiguousarray(array.T)
            if np.iscomplexobj(array):
                stored = stored.view([("real", float), ("imag", float)])
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")


def save_classic(**arrays):
    savemat("w.mat", arrays)


@pytest.mark.parametrize("entry", ["Pos [m]", "POS_M", "p*", "3", "[3]", '["pos*", "column 3"]'])
def test_ignore_from_the_command_line(write, entry):
    flags = parse_settings([f"{RX_POWER}={write(SURVEY)}", f"{RX_POWER}.ignore={entry}"])
    read = Scenario.load("paper", flags).network
    assert (read.rx_power_dbm, read.ap_names) == ([[-60, -61], [-70, -71]], ["a", "b"])


@pytest.mark.parametrize(
    ("text", "ignore"),
    [
        ("1,-60,-61,1\n1,-70,-71,2\n", [1, 4]),
        ('"a" "room" "b"\n"u" -60 1 -61\n"v" -70 2 -71\n', "room"),
        ("ue,ap,p,q\nu,a,-60,1\nu,b,-61,1\nv,a,-70,1\nv,b,-71,1\n", "q"),
        ("location,a,b\nhall,-60,-61\nhall,-70,-71\n", "location"),
    ],
)
def test_ignore_in_other_layouts(write, caplog, text, ignore):
    assert network(RX_POWER, write(text), ignore=ignore).rx_power_dbm == [[-60, -61], [-70, -71]]
    assert not caplog.text


def test_repeated_names_can_be_left_out(write, asked):
    file = write("x,y,User\n1,20,4\n30,5,4\n")
    assert asked("network.ue_positions", file).endswith('ignore = ["User"]')
    assert network("network.ue_positions", file, ignore=["User"]).ue_positions == [[1, 20], [30, 5]]


def test_no_link_is_compared_before_the_offset(write):
    read = network(RX_POWER, write("12.5,-74\n0,-3\n"), offset_db=-74, no_link=-74)
    assert read.rx_power_dbm == [[-61.5, None], [-74, -77]]
    assert network(PATH_LOSS, write("80,90\n"), offset_db=5).rx_power_dbm == [[-65, -75]]


@pytest.mark.parametrize("save", [save_classic, save_v73])
def test_a_stack_of_set_ups(asked, save):
    save(P=STACK, H=STACK * 1j)
    assert "2×3×2, a stack of 2 set-ups" in asked(RX_POWER, "w.mat")
    assert network(RX_POWER, "w.mat", index=1).rx_power_dbm == [[-51, -53, -55], [-57, -59, -61]]


@pytest.mark.parametrize("save", [save_classic, save_v73])
def test_positions_as_complex_numbers(tmp_path, asked, save):
    save(APpositions=POINTS[:, None], row=POINTS[None], drops=np.column_stack([0 * POINTS, POINTS]), d=np.ones((3, 2)))
    for options in ({}, {"variable": "row"}, {"variable": "drops", "index": 1}):
        assert network(APS, "w.mat", **options).ap_positions == ROWS
    assert "index = 0" in asked(APS, "w.mat", variable="drops")
    assert "several arrays" in asked("network.ue_positions", "w.mat")
    assert np.array_equal(read_arrays(tmp_path / "w.mat")["drops"][:, 1], POINTS)


@pytest.mark.parametrize(
    "text", ["10+25i,80-5i,40+60i\n", "(1e+01+2.5e+01j)\n(80-5j)\n(40+60j)\n", "ap,z\na,10+25i\nb,80-5i\nc,40+60i\n"]
)
def test_complex_positions_as_text(write, text):
    assert network(APS, write(text)).ap_positions == ROWS


@pytest.mark.parametrize(
    "text",
    [
        "ue,a,b\nu,-60 dBm,-70dBm\n",
        "-60 dBm,-70 dBm\n",
        "ue,a (mW),b (mW)\nu,1e-6,1e-7\n",
        "ue,ap,Power [W]\nu,a,1e-9\nu,b,1e-10\n",
        "ue,ap,sent,value\nu,a,20 dBm,1e-6 mW\nu,b,20 dBm,1e-7 mW\n",
    ],
)
def test_units_of_powers_in_headings_and_cells(write, text):
    assert network(RX_POWER, write(text)).rx_power_dbm == [[-60, -70]]


def test_a_sheet_whose_numbers_all_have_units():
    book = openpyxl.Workbook()
    book.active.append(["-48 dBm", "-52.5 dBm"])
    book.create_sheet("Empty")
    book.save("p.xlsx")
    assert network(RX_POWER, "p.xlsx").rx_power_dbm == [[-48, -52.5]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0.5,2,0.003048\n", {"unit": "KM"}),
        ("x,y,height_ft\n0.5,2,10\n", {"unit": "km"}),
        ("E [km],northKm,Mast (ft)\n0.5,2,10\n", {"columns": {"x": "E [km]", "y": "northKm", "z": "Mast (ft)"}}),
        ("x,y,z\n500 m,2 km,10 ft\n", {}),
    ],
)
def test_units_of_positions(write, text, options):
    assert network(APS, write(text), **options).ap_positions == [pytest.approx([500, 2000, 3.048])]


@pytest.mark.parametrize(
    ("key", "text", "options", "message"),
    [
        (RX_POWER, SURVEY, {"ignore": ["a", "u*x"]}, "'u*x', which matches no column"),
        (RX_POWER, SURVEY, {"ignore": "v"}, "matches no column"),
        (RX_POWER, SURVEY, {"ignore": 0}, "numbers from 1 to 4"),
        (RX_POWER, SURVEY, {"ignore": "*"}, "leaves nothing"),
        (RX_POWER, ",0,1,2\nu,-60,-61,-62\n", {"ignore": 2}, "is a heading too"),
        (RX_POWER, SURVEY, {"index": 0}, "slice of an array"),
        (RX_POWER, SURVEY, {"unit": "km"}, "cannot be 'km'"),
        (RX_POWER, "-60 dBm,1 mW\n", {}, "another unit"),
        (RX_POWER, "ue,ap,p\nu,a,1e-6 mW\n", {"unit": "W"}, "a cell says 'mw', but the option unit says 'w'"),
        (PATH_LOSS, "80 dBm,90 dBm\n", {}, "does not suit"),
        (TAPS, "3,4\n", {"offset_db": 1}, "offset_db does not apply"),
        (APS, "1,20\n", {"offset_db": 1}, "offset_db does not apply"),
        (APS, "1,20\n", {"unit": "dBm"}, "cannot be 'dbm'"),
        (APS, "x_m,y_m\n1,20\n", {"unit": "km"}, "the heading 'x_m' says 'm'"),
        (APS, "lat,lon\n1,20\n", {"unit": "km"}, "Remove the option unit"),
        (TRACE, "time_s,x,y\n0,1,20\n", {"time_unit": "ms"}, "the heading 'time_s' says 's'"),
    ],
)
def test_options_that_cannot_hold(write, asked, key, text, options, message):
    answer = asked(key, write(text), **options)
    assert answer.startswith("error")
    assert message in answer


@pytest.mark.parametrize(
    ("array", "index", "message"), [(STACK[0], 0, "one set-up"), (STACK, 2, "up to 1"), (STACK[None], 0, "many axes")]
)
def test_an_index_needs_its_slice(asked, array, index, message):
    assert message in asked(RX_POWER, array, index=index)


@pytest.mark.parametrize("option", [{"sheet": "One"}, {"variable": "P"}, {"transpose": True}, {"labels": True}])
def test_an_idle_option_is_warned_of(write, asked, option):
    file = write("ue,ap,value\nu,a,-60\n")
    assert f"the option {next(iter(option))} has no effect" in asked(RX_POWER, file, **option)
    assert network(RX_POWER, file, **option).rx_power_dbm == [[-60]]
