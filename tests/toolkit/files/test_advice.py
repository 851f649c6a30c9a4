"""Each test takes the advice out of a message, follows it, and holds the reading against the truth."""

import json
import re
import tomllib

import numpy as np
import pytest

from cfemu.scenario import Scenario
from cfemu_shared.files.keys import PATH_LOSS, RX_POWER, TAPS, TRACE

APS, UES = "network.ap_positions", "network.ue_positions"
POWERS = [[-61.5, -72], [-83, -54], [-65, -76]]
# At 60° north, 0.01° is 1114.1 m of latitude and 558.0 m of longitude on WGS 84.
SITES = [[0, 1114.1], [558, 0]]


def advice(message, name, nth=0):
    """The `nth` setting of the option in `message`, parsed as a scenario file would be."""
    value = re.findall(rf'{re.escape(name)} = (\{{.*?\}}|\[.*?\]|"[^"]*"|[-\d]+|true)', message)[nth]
    return tomllib.loads(f"{name} = {value}")


def loaded(key, file, **options):
    return Scenario.load("paper", {key: {"file": file, **options}})


def log(header, row, first_id=1):
    rows = [
        row.format(ue=first_id + ue, ap=first_id + ap, dbm=POWERS[ue][ap], db=20 - POWERS[ue][ap], n=3 * ap + ue)
        for ap in range(2)
        for ue in range(3)
    ]
    return "\n".join([header, *rows])


@pytest.mark.parametrize("first_id", [0, 1, 101])
@pytest.mark.parametrize(
    ("key", "header", "row"),
    [
        (RX_POWER, "t [s]\tCell\tDevice\tRSRP (dBm)", "0\t{ap}\t{ue}\t{dbm}"),
        (RX_POWER, "tx,rx,level", "{ue},{ap},{dbm}"),
        (RX_POWER, "no,tx,rx,band,level", "{n},{ue},{ap},78,{dbm}"),
        (RX_POWER, ",pci,imsi,rsrp,rsrq", "{n},{ap},{ue},{dbm},-11.{n}"),
        (RX_POWER, "gateway;node;rssi", "gw{ap};n{ue};{dbm} dBm"),
        (RX_POWER, "ap,phone,x,y,level", "{ap},{ue},3.5,{n},{dbm}"),
        (PATH_LOSS, "Cell,Phone,Path loss", "{ap},{ue},{db}"),
        (RX_POWER, "t,gnb,client,SNR,Rx level", "0,{ap},{ue},2{n}.5,{dbm}"),
        (RX_POWER, "cell,user,noise level,signal", "{ap},{ue},-9{n}.5,{dbm}"),
        (PATH_LOSS, "src,dst,range,PL", "{ue},{ap},3{n}.5,{db}"),
        (PATH_LOSS, "pci,imsi,L", "{ap},{ue},{db}"),
    ],
)
def test_a_log_of_links_under_other_headings(write, asked, key, header, row, first_id):
    file = write(log(header, row, first_id))
    message = asked(key, file)
    assert message.startswith("error")
    assert "ignore" not in message
    assert loaded(key, file, **advice(message, "columns")).network.rx_power_dbm == POWERS
    assert asked(key, file, **advice(message, "columns")) == ""


def test_a_log_of_taps(write, asked):
    file = write("cell,user,taps\n7,1,4\n7,2,5\n9,1,6\n9,2,3\n")
    assert loaded(TAPS, file, **advice(asked(TAPS, file), "columns")).network.taps == [[4, 6], [5, 3]]


def test_a_log_whose_nodes_are_ignored_is_questioned(write, asked):
    file, ignore = write(log("time,cell,user,level", "0,{ap},{ue},{dbm}")), ["time", "cell", "user"]
    message = asked(RX_POWER, file, ignore=ignore)
    assert message.startswith("warning")
    assert loaded(RX_POWER, file, **advice(message, "columns")).network.rx_power_dbm == POWERS
    assert asked(RX_POWER, file, ignore=ignore, **advice(message, "layout")) == ""


def test_ignoring_the_nodes_of_a_log_with_two_values_is_questioned(write, asked):
    file = write(log("one,other,level,quality", "{ue},{ap},{dbm},-1{n}.5"))
    message = asked(RX_POWER, file, **advice(asked(RX_POWER, file), "ignore"))
    assert loaded(RX_POWER, file, **advice(message, "columns")).network.rx_power_dbm == POWERS


def test_surveys_with_several_aps_are_no_logs(write, asked):
    file = write("floor,room,AP1,AP2\n1,1,-61,-72\n1,2,-83,-54\n2,1,-65,-76\n")
    assert asked(RX_POWER, file, **advice(asked(RX_POWER, file), "ignore")) == ""
    assert asked(PATH_LOSS, write("ue,gateway,lab\nu,81,92\nv,81,74\nw,95,86\n")) == ""


@pytest.mark.parametrize("first_id", [0, 101])
def test_a_log_without_a_header(write, asked, first_id):
    file = write(log("", "{ap} {ue} {dbm}", first_id))
    message = asked(RX_POWER, file)
    options = advice(message, "layout") | advice(message, "transpose")
    assert loaded(RX_POWER, file, **options).network.rx_power_dbm == POWERS


def test_a_survey_of_one_ap_is_no_log(write, asked):
    file = write("ue,floor,rssi\nu,1,-61\nv,1,-72\nw,2,-83\n")
    options = advice(asked(RX_POWER, file), "ignore")
    assert loaded(RX_POWER, file, **options).network.rx_power_dbm == [[-61], [-72], [-83]]
    assert asked(RX_POWER, file, **options) == ""


@pytest.mark.parametrize("positions", [None, "x,y\n10,0\n20,0\n30,0\n", "id,x,y\n1,10,0\n2,20,0\n3,30,0\n"])
def test_numbered_aps_out_of_order(write, caplog, positions):
    network = {"rx_power_dbm": write("AP3,AP2,AP1\n-63,-62,-61\n")}
    if positions:
        network["ap_positions"] = write(positions, "aps.csv")
    assert Scenario(network=network).network.rx_power_dbm == [[-63, -62, -61]]
    names = advice(caplog.text, "ap_names")
    caplog.clear()
    read = Scenario(network=network | names).network
    assert read.rx_power_dbm == [[-61, -62, -63]]
    assert not positions or read.ap_positions == [[10, 0], [20, 0], [30, 0]]
    Scenario(network=network | {"ap_names": ["AP3", "AP2", "AP1"]})
    assert not caplog.text


def test_the_order_is_free_where_all_files_have_the_names(write, caplog):
    places = write("name,x,y\nAP1,10,0\nAP2,20,0\n", "aps.csv")
    read = Scenario(network={"rx_power_dbm": write("AP2,AP1\n-62,-61\n"), "ap_positions": places}).network
    assert read.ap_positions == [[20, 0], [10, 0]]
    assert not caplog.text


@pytest.mark.parametrize(
    ("key", "text", "rows"),
    [
        (APS, "# px py channel number\n12 34 36\n56 78 44\n", 1),
        (APS, "# x y channel\n# from the plan\n\n12,34,36\n56,78,44\n", 1),
        (APS, "x y channel\n12,34,36\n56,78,44\n", 1),
        (APS, "# Position (x, y)\n12 34\n56 78\n", 1),
        (APS, "# x,y,h\n12 34 3\n56 78 4\n", 1),
        (APS, "# positions and channels\n12,34,36\n56,78,44\n", 1),
        (APS, "# name: a\n# rows: 1\n# columns: 3\n12 34 3\n\n# name: b\n56 78 4\n", 3),
        (RX_POWER, "# hall,lab,yard\n-61,-72\n-83,-54\n", 1),
        (RX_POWER, "Survey\n-61,-72\n-83,-54\n", 1),
        (TRACE, "% t;x;y;speed\n0,12,34,1\n0,56,78,2\n", 1),
    ],
)
def test_what_may_be_a_header_is_not_dropped_in_silence(write, asked, key, text, rows):
    message = asked(key, write(text))
    assert message.startswith("warning")
    assert advice(message, "skip_rows") == {"skip_rows": rows}
    assert asked(key, write(text), skip_rows=rows) == ""


@pytest.mark.parametrize(
    ("key", "text", "answer", "truth"),
    [
        (APS, "x y (km)\n1 2\n3 4\n", "error", [[1000, 2000], [3000, 4000]]),
        (APS, "# x y [feet]\n100 200\n", "error", [[30.48, 60.96]]),
        (APS, "x_cm,y\n100,200\n", "error", [[1, 2]]),
        (TRACE, "time ue x y (km)\n0 0 1 2\n", "error", [[0, 0, 1000, 2000]]),
        (APS, "# x y z (cm)\n100 200 300\n", "warning", [[1, 2, 3]]),
        (APS, "# unit: km\nx,y\n1,2\n", "warning", [[1000, 2000]]),
        (APS, "x y z\n% cm cm cm\n100 200 300\n", "warning", [[1, 2, 3]]),
        (APS, "# AP positions in km\n1 2\n", "warning", [[1000, 2000]]),
    ],
)
def test_a_unit_that_may_be_meant_for_all_coordinates(write, asked, key, text, answer, truth):
    message = asked(key, file := write(text))
    assert message.startswith(answer)
    read = loaded(key, file, **advice(message, "unit"))
    assert np.allclose(read.mobility.trace if key == TRACE else read.network.ap_positions, truth)


def test_heights_alone_may_be_in_feet(write, asked):
    options = advice(asked(APS, file := write("x,y,z_ft\n12,340,100\n")), "unit", 1)
    assert np.allclose(loaded(APS, file, **options).network.ap_positions, [[12, 340, 30.48]])
    assert asked(APS, file, **options) == ""


def test_miles_have_no_option(write, asked):
    assert "as in x_mi" in (message := asked(APS, write("x y (mi)\n1 2\n")))
    assert "unit =" not in message
    assert np.allclose(loaded(APS, write("x_mi y_mi\n1 2\n")).network.ap_positions, [[1609.344, 3218.688]])


def test_a_unit_of_time_in_a_comment(write, asked):
    file = write("# times in milliseconds\ntime,x,y\n0,12,34\n2000,56,78\n")
    assert loaded(TRACE, file, **advice(asked(TRACE, file), "time_unit")).mobility.trace[1] == [2, 0, 56, 78]


@pytest.mark.parametrize("header", ["a b (dBW)", "# all in dBW\na b"])
def test_dbw_that_not_every_heading_has(write, asked, header):
    message = asked(RX_POWER, file := write(f"{header}\n-91 -102\n"))
    assert "dBW in every heading" in message
    assert asked(RX_POWER, file, **advice(message, "unit")) == ""
    assert loaded(RX_POWER, write("a (dBW) b (dBW)\n-91 -102\n")).network.rx_power_dbm == [[-61, -72]]


@pytest.mark.parametrize("options", [{}, {"unit": "dBm"}])
@pytest.mark.parametrize("text", ["-61.5\t\t-72\n-83\t-54\n-65\t-76\n", "-61.5\t-72\n\t-83\t-54\n-65\t-76\n"])
def test_uneven_tabs_in_a_matrix(write, asked, text, options):
    message = asked(RX_POWER, file := write(text), **options)
    assert message.startswith("error")
    assert loaded(RX_POWER, file, **advice(message, "delimiter")).network.rx_power_dbm == POWERS


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_a_last_column_that_is_never_filled_in(write, asked, separator):
    message = asked(APS, file := write("x,y,z,remark\n12,340,3\n".replace(",", separator)))
    assert message.startswith("warning")
    options = advice(message, "ignore")
    assert loaded(APS, file).network.ap_positions == loaded(APS, file, **options).network.ap_positions == [[12, 340, 3]]
    assert asked(APS, file, **options) == ""


@pytest.mark.parametrize(
    ("text", "spaced"),
    [
        ("Bay 1   12   340\nDock 2  56   78\n", r"\w+ \d"),
        ("site name  x  y\nBay 1  12  340\nDock 2  56  78\n", r"\w+ \w+"),
    ],
)
def test_gaps_that_show_fewer_cells_than_words(write, asked, text, spaced):
    message = asked(APS, write(text))
    assert "in quotes" in message
    assert asked(APS, write(text), **advice(message, "delimiter")) == ""
    quoted = write(re.sub(spaced, r'"\g<0>"', text))
    assert asked(APS, quoted) == ""
    network = loaded(APS, quoted).network
    assert (network.ap_names, network.ap_positions) == (["Bay 1", "Dock 2"], [[12, 340], [56, 78]])


def test_a_header_whose_gaps_show_fewer_cells_than_its_rows(write, asked):
    assert "wide gaps show fewer cells" in asked(APS, write("site no  x  y\n1  12  340  3\n2  56  78  4\n"))


def test_degrees_in_a_row_of_units_under_x_and_y(write, asked):
    file = write("x,y\ndeg,deg\n10,60.01\n10.01,60\n")
    options = advice(asked(APS, file), "coordinates")
    assert np.allclose(loaded(APS, file, **options).network.ap_positions, SITES, atol=0.3)


@pytest.mark.parametrize(
    "rows",
    [
        "1.234567,6.123456\n4.765432,7.654321\n",
        "17.1234,-30.4321\n30.5678,-25.8765\n",
        "9.1,56.2\n12.3,55.4\n10.5,57\n",
    ],
)
def test_a_few_points_that_may_be_degrees(write, asked, rows):
    message = asked(APS, file := write(f"x,y\n{rows}"))
    assert advice(message, "coordinates") == {"coordinates": "lon-lat"}
    assert asked(APS, file, **advice(message, "coordinates", 1)) == ""


def test_the_numbers_that_pandas_gives_its_columns(write, asked):
    file = write("0,1\n12.5,34.0\n56.0,78.0\n")
    options = advice(asked(APS, file), "skip_rows")
    assert loaded(APS, file, **options).network.ap_positions == [[12.5, 34], [56, 78]]


@pytest.mark.parametrize(
    ("text", "options", "option"),
    [
        ("lon,lat\n60.01,100\n60,100.01\n", {}, "columns"),
        ("x,y\n60.01,100\n60,100.01\n", {"coordinates": "lon-lat"}, "coordinates"),
        ("100,60.01\n100.01,60\n", {"coordinates": "lat-lon"}, "coordinates"),
    ],
)
def test_swapped_degrees(write, asked, text, options, option):
    file = write(text)
    options = options | advice(asked(APS, file, **options), option)
    assert np.allclose(loaded(APS, file, **options).network.ap_positions, SITES, atol=0.3)


def test_metres_under_the_headings_of_degrees(write, asked):
    file = write("lat,lon\n5400100,-3200\n5400160,-3250\n")
    options = advice(asked(APS, file), "coordinates")
    assert loaded(APS, file, **options).network.ap_positions == [[-3200, 5400100], [-3250, 5400160]]
    file = write("time,lat,lon\n0,5400100,-3200\n")
    assert loaded(TRACE, file, **advice(asked(TRACE, file), "coordinates")).mobility.trace == [[0, 0, -3200, 5400100]]


def test_metres_that_could_be_angles(write, asked):
    file = write("lat,lon\n10,20\n11,21\n")
    options = advice(asked(APS, file, coordinates="metres"), "columns")
    assert loaded(APS, file, coordinates="metres", **options).network.ap_positions == [[20, 10], [21, 11]]


@pytest.mark.parametrize(("west", "latitude", "span"), [(20, 60, 5.8), (18, 70, 13), (4, 7, 4.5), (-100, 40, 6)])
def test_a_region_in_degrees(write, asked, west, latitude, span):
    file = write("x,y\n" + "".join(f"{west + 1.2345 + x:.5f},{latitude}\n" for x in np.linspace(0, span, 5)))
    options = advice(asked(APS, file), "coordinates")
    width_m = np.ptp(np.array(loaded(APS, file, **options).network.ap_positions)[:, 0])
    assert width_m == pytest.approx(span * 111.4e3 * np.cos(np.radians(latitude)), rel=0.01)


@pytest.mark.parametrize(
    ("text", "option", "places"),
    [
        ("1,10,20\n2,30,40\n3,50,60\n", "ignore", [[10, 20], [30, 40], [50, 60]]),
        ("10,30,50,70\n20,40,60,80\n", "transpose", [[10, 20], [30, 40], [50, 60], [70, 80]]),
        ("name,x,y\na,10,20\na,30,40\n", "ignore", [[10, 20], [30, 40]]),
    ],
)
def test_other_advice_on_positions(write, asked, text, option, places):
    file = write(text)
    assert loaded(APS, file, **advice(asked(APS, file), option)).network.ap_positions == places


@pytest.mark.parametrize("parent", ["trk><trkseg", "rte"])
def test_a_track_without_times_is_positions(write, asked, parent):
    tag, closing = ("rtept", "</rte>") if parent == "rte" else ("trkpt", "</trkseg></trk>")
    file = write(f'<gpx><{parent}><{tag} lat="60.01" lon="10"/><{tag} lat="60" lon="10.01"/>{closing}</gpx>', "a.gpx")
    assert "as positions" in asked(TRACE, file)
    assert np.allclose(loaded(UES, file).network.ue_positions, SITES, atol=0.3)


def test_a_track_with_times_is_a_trace(write, asked):
    point = '<trkpt lat="60" lon="10"><time>2025-01-31T14:00:05Z</time></trkpt>'
    file = write(f"<gpx><trk><trkseg>{point}</trkseg></trk></gpx>", "a.gpx")
    key = re.search(r"with times as ([\w.]+\w)", asked(UES, file))[1]
    assert loaded(key, file).mobility.trace == [[0, 0, 0, 0]]


@pytest.mark.parametrize(
    ("name", "declared", "saved"),
    [
        ("Łódź", "windows-1250", "cp1250"),
        ("Крыша", "KOI8-R", "koi8-r"),
        ("屋上", "Shift_JIS", "shift_jis"),
        ("屋上", "ISO-2022-JP", "iso-2022-jp"),
        ("Łódź", "UTF-16", "utf-16"),
        ("Łódź", "ISO-8859-1", "utf-8"),
        ("roof", "UTF-16", "utf-8"),
        ("roof", "no-such", "utf-8"),
    ],
)
def test_gpx_is_read_in_the_encoding_that_it_declares(write, caplog, name, declared, saved):
    text = f'<?xml version="1.0" encoding="{declared}"?><gpx><wpt lat="60" lon="10"><name>{name}</name></wpt></gpx>'
    assert loaded(APS, write(text, "a.gpx", saved)).network.ap_names == [name]
    assert not caplog.text


@pytest.mark.parametrize("key", [APS, TRACE])
@pytest.mark.parametrize("geometry", [None, {}, {"type": "Point", "coordinates": []}])
def test_a_feature_without_a_position_is_named(write, asked, key, geometry):
    geometries = [{"type": "Point", "coordinates": [10, 60]}, geometry]
    text = json.dumps({"features": [{"geometry": each, "properties": {"time": 0}} for each in geometries]})
    assert "feature 2: has no position" in asked(key, write(text, "a.geojson"))
