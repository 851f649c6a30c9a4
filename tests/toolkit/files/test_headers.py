"""Separators, headers and rows of units, for positions, powers and traces alike."""

import numpy as np
import pytest

from cfemu.files.inline import inline_data
from cfemu.scenario import Scenario
from cfemu_shared.files.keys import PATH_LOSS, RX_POWER, TRACE
from cfemu_shared.files.settings import parse_settings

APS = "network.ap_positions"
PLACES = [[12, 340.5], [56.25, 78]]
POWERS = [[-61, -72.5], [-83.25, -54]]
WALK = [[0, 0, 12, 340.5], [2, 0, 56.25, 78]]
TRUTH = {APS: PLACES, RX_POWER: POWERS, PATH_LOSS: POWERS, TRACE: WALK}


def values(key, file, **options):
    scenario = Scenario.load("paper", {key: {"file": file, **options}})
    return {APS: scenario.network.ap_positions, TRACE: scenario.mobility and scenario.mobility.trace}.get(
        key, scenario.network.rx_power_dbm
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("key", "rows"),
    [
        (APS, PLACES),
        (APS, [["name", "x", "y"], ["a", *PLACES[0]], ["b", *PLACES[1]]]),
        (RX_POWER, [["ue", "a", "b"], ["u", *POWERS[0]], ["v", *POWERS[1]]]),
        (TRACE, [["time", "ue", "x", "y"], *WALK]),
    ],
)
def test_any_run_of_spaces_and_tabs_is_one_separator(write, caplog, key, rows, seed):
    generator = np.random.default_rng(seed)
    runs = [" ", "\t", "   ", " \t", "\t\t", "\t "]
    file = write("\n".join("".join(f"{cell}{generator.choice(runs)}" for cell in row).strip() for row in rows))
    assert values(key, file) == values(key, file, delimiter=" ") == TRUTH[key]
    assert not caplog.text


@pytest.mark.parametrize("setting", [" ", '" "', "\t"])
def test_a_space_or_a_tab_as_the_delimiter_of_a_flag(write, setting):
    file = write("-61\t\t-70\n-62\t-63\t-64\n")
    flags = parse_settings([f"{RX_POWER}={file}", f"{RX_POWER}.delimiter={setting}"])
    assert Scenario.load("paper", flags).network.rx_power_dbm == [[-61, None, -70], [-62, -63, -64]]


@pytest.mark.parametrize(
    ("key", "text"),
    [
        (APS, "x (m) y (m)\n12 340.5\n56.25 78\n"),
        (APS, "x [m]  y [m]  floor\n12  340.5  1\n56.25  78  2\n"),
        (APS, "# x [cm] y [cm] channel\n1200 34050 36\n5625 7800 149\n"),
        (APS, "# x y channel\n12\t340.5\t36\n56.25\t78\t149\n"),
        (APS, "# y x\n\n340.5 12\n78 56.25\n"),
        (APS, "# y,x\n340.5 12\n78 56.25\n"),
        (APS, "# y x\n# ----\n# Created today\n340.5,12\n78,56.25\n"),
        (APS, "# AP positions\n12 340.5\n56.25 78\n"),
        (APS, "Locations in metres\n12,340.5\n56.25,78\n"),
        (APS, "# 5 km from town, on yyyy-mm-dd\nx,y\n12,340.5\n56.25,78\n"),
        (APS, "# Created by Octave\n# name: x\n# type: matrix\n# rows: 2\n# columns: 2\n 12 340.5\n 56.25 78\n"),
        (RX_POWER, "# name: p\n# type: matrix\n# rows: 2\n# columns: 2\n -61 -72.5\n -83.25 -54\n"),
        (RX_POWER, "ue\t\ta\tb\nlong_name\t-61\t-72.5\nv\t\t-83.25\t-54\n"),
        (APS, "12\t\t340.5\n56.25\t78\n"),
        (APS, "x y\n12,0 340,5\n56,25 78,0\n"),
        (APS, "12\t\t340.5\n56.25\t\t78\n"),
        (APS, "a (12+340.5j)\nb (56.25+78j)\n"),
        (APS, "site id  x      y\n-------  -----  -----\nHall 1   12     340.5\nLab      56.25  78\n"),
        (APS, "| name | x | y |\n|---|---|---|\n| a | 12 | 340.5 |\n| b | 56.25 | 78 |\n"),
        # The header has as many words, or as many tabs, as its rows by chance.
        (APS, "site id  x      y      kind\na        12     340.5  5 wall\nb        56.25  78     7 roof\n"),
        (APS, "name\t\tx\ty\nBig hall\t12\t\t340.5\nSmall lab\t56.25\t\t78\n"),
        (APS, "name,x,y\n,km,[m]\na,0.012,340.5\nb,0.05625,78\n"),
        (APS, "name x y kind\n- cm cm text\na 1200 34050 k\nb 5625 7800 k\n"),
        (APS, "name,x,y\n-,-,-\na,12,340.5\nb,56.25,78\n"),
        (RX_POWER, "ue      Main hall  Lab 2\nCart 1  -61        -72.5\nCart 2  -83.25     -54\n"),
        (RX_POWER, "u -61\t-72.5\nv -83.25\t-54\n"),
        (RX_POWER, "a (dBm) b (dBm)\n-61 -72.5\n-83.25 -54\n"),
        (RX_POWER, "ue,a,b\n-,-,-\nu,-61,-72.5\nv,-83.25,-54\n"),
        (RX_POWER, "a,b\ndBm,dBm\n-61,-72.5\n-83.25,-54\n"),
        (RX_POWER, "ue;a;b\nunit;[dBW];[dBW]\nu;-91;-102,5\nv;-113,25;-84\n"),
        (RX_POWER, "# ,a,b\nu,-61,-72.5\nv,-83.25,-54\n"),
        (RX_POWER, "ue,ap,value\n-,-,dBW\nu,a,-91\nu,b,-102.5\nv,a,-113.25\nv,b,-84\n"),
        (RX_POWER, "ue,ap,value\n-,-,-\nu,a,-61\nu,b,-72.5\nv,a,-83.25\nv,b,-54\n"),
        (PATH_LOSS, "       a     b\nu 81.00   92.5\nv 103.25  74.0\n"),
        (TRACE, "time (ms) x (m) y (m)\n0 12 340.5\n2000 56.25 78\n"),
        (TRACE, "time,ue,x,y\nms,,m,cm\n0,a,12,34050\n2000,a,56.25,7800\n"),
        (TRACE, "time  x  y\n2025-01-31 14:00:05  12  340.5\n2025-01-31 14:00:07  56.25  78\n"),
        (TRACE, "time,x,y\nUTC,m,m\n2025-01-31T14:00:05Z,12,340.5\n2025-01-31T14:00:07Z,56.25,78\n"),
    ],
)
def test_tables_that_read_in_one_way_only(write, caplog, key, text):
    assert np.allclose(values(key, write(text)), TRUTH[key])
    assert np.shape(values(key, write(text))) == np.shape(TRUTH[key])
    assert not caplog.text


def test_degrees_under_a_point_of_the_compass_or_a_row_of_units(write):
    # At 60° north, 0.01° is 1114.1 m of latitude and 558.0 m of longitude on WGS 84.
    for header in ("latitude (N)  longitude (E)", "lat  lon\ndegrees_north  °E"):
        file = write(f"{header}\n60.01  10\n60  10.01\n")
        assert np.allclose(values(APS, file), [[0, 1114.1], [558, 0]], atol=0.3)


def test_a_title_does_not_split_the_cells_between_tabs(write):
    file = write("Survey of floor 2\n\nname\tx\ty\nHall 1\t12\t340.5\nLab 2\t56.25\t78\n")
    assert values(APS, file) == PLACES


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        (APS, "site id x y z\na 12 340.5 3\n", "the header has 5 cells, but the rows below have 4"),
        (APS, "id,x,y,z\n12,340.5,3\n", "the header has 4 cells, but the rows below have 3"),
        (APS, "// x y z\n12 340.5 3\n", "the header has 4 cells"),
        (APS, "name\tfloor\tx\ty\nHall 1\t12\t340.5\nLab 2\t56\t78\n", "the header has 4 cells"),
        (APS, "big site x y note\na 12 340.5 7\n", "the header has 5 cells"),
        (TRACE, "time ue id x y z\n0 a 12 340.5 3\n", "the header has 6 cells"),
        (RX_POWER, "ue ap no rssi snr\nu a -61 -3\n", "the header has 5 cells"),
        (RX_POWER, "Main hall Lab\n-61 -72\n", "ends at column 2"),
        (RX_POWER, "a,b,c\n-,-,-\n-61,-72,-83\n", "row 2: has only dashes"),
        (APS, "name x y\n     km km\na 1 2\n", "row 2, column 1: holds units, but not one for each heading"),
        (APS, "x,y\nm,yd\n12,340\n", "column 2 of the row of units says 'yd'"),
        (APS, "name,x,y\n,yd,yd\na,12,340\n", "column 2 of the row of units says 'yd'"),
        (APS, "lat,lon\ndeg,m\n12,34\n", "column 2 of the row of units says 'm'"),
        (APS, "x_m,y\nkm,km\n12,340\n", "the heading 'x_m' says 'm', but the row of units says 'km'"),
        (RX_POWER, "a,b\ndBm,mW\n-61,1e-6\n", "says 'dbm', but column 2 of the row of units says 'mw'"),
        (PATH_LOSS, "a,b\nmW,mW\n81,92\n", "does not suit"),
        (APS, "40j\n(12+340.5j)\n", "row 1, column 1: needs one x + iy"),
    ],
)
def test_a_header_that_does_not_fit_is_refused(write, asked, key, text, message):
    answer = asked(key, write(text))
    assert answer.startswith("error")
    assert message in answer


@pytest.mark.parametrize(
    ("key", "text", "unit"),
    [(APS, "x,y,z\n12,340.5\n56.25,78\n", "m"), (RX_POWER, "a,b\n-,-\n-61,-72\n", "dBm")],
)
def test_a_stated_unit_makes_a_warning_of_it(write, asked, key, text, unit):
    assert asked(key, write(text)).startswith("error")
    assert asked(key, write(text), unit=unit).startswith("warning")


def test_the_second_word_of_a_name_does_not_fill_a_short_row(write, asked):
    file = write("name\tx\ty\tnote\nHall 1\t12\t340.5\nLab 2\t56.25\t78\n")
    assert "the header has 4 cells" in asked(APS, file)
    assert values(APS, file) == PLACES


def test_an_empty_column_between_tabs_under_a_header_without_a_corner(write):
    assert values(RX_POWER, write("a\tb\tc\nu\t-61\t\t-70\nv\t-62\t\t-71\n")) == [[-61, None, -70], [-62, None, -71]]


def test_a_row_that_lacks_a_cell_between_spaces(write, asked):
    assert "row 3: has 2 of 3 cells" in asked(APS, write("x y floor\n12 340.5 1\n56.25 2\n"))


def test_a_named_ue_may_have_only_dashes(write, caplog):
    assert values(RX_POWER, write("ue,a,b\nu,-,-\nv,-61,-72\n")) == [[None, None], [-61, -72]]
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "used"),
    [
        (",0\n0,(12+340.5j)\n1,(56.25+78j)\n", {}),
        ("12+340.5i,56.25+78i\n", {}),
        ("ap,place\na,12+340.5i\nb,56.25+78i\n", {"name": ["ap"]}),
    ],
)
def test_the_parts_of_a_complex_number_are_named(write, text, used):
    scenario = {"network": {"ap_positions": write(text)}}
    assert inline_data(scenario)[APS].used == {**used, "x": ["real part"], "y": ["imaginary part"]}
    assert scenario["network"]["ap_positions"] == PLACES


@pytest.mark.parametrize(
    ("text", "latitude", "longitude"),
    [("x,y\n50.1,14.39\n50.101,14.391\n", "x", "y"), ("50.1+14.39i\n50.101+14.391i\n", "real part", "imaginary part")],
)
def test_degrees_under_other_headings_are_named_as_angles(write, text, latitude, longitude):
    scenario = {"network": {"ap_positions": {"file": write(text), "coordinates": "lat-lon"}}}
    assert inline_data(scenario)[APS].used == {"latitude": [latitude], "longitude": [longitude]}


def test_metres_under_the_headings_of_degrees_are_named_x_and_y(write):
    source = {"file": write("lat,lon\n340.5,12\n78,56.25\n"), "coordinates": "metres"}
    scenario = {"network": {"ap_positions": source}}
    assert inline_data(scenario)[APS].used == {"x": ["lon"], "y": ["lat"]}
    assert scenario["network"]["ap_positions"] == PLACES


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("key", "text"),
    [
        (PATH_LOSS, "{},81\n1,83\n2,85\n"),
        (TRACE, "time,x,y\n2025-01-31 14:00{}:05,12,340\n"),
        (APS, "x_km,y_km\n1e308,2\n"),
        (RX_POWER, "a (W),b (W)\n1e308,1e-9\n"),
        (TRACE, "time (h),x,y\n0,1,2\n1e308,30,40\n"),
    ],
)
def test_a_huge_number_is_refused(write, asked, key, text):
    assert asked(key, write(text.format("9" * 5000))).startswith("error")
