"""GPX, GeoJSON, and formats that are not read."""

import json

import numpy as np
import pytest

from cfemu.scenario import Scenario
from cfemu_shared.files.keys import RX_POWER, TRACE

APS = "network.ap_positions"
# At 60° north, 0.01° is 558.0 m of longitude and 1114.1 m of latitude on WGS 84.
CORNER, EAST, NORTH = [10, 60, 350], [10.01, 60, 351], [10, 60.01, 352]
TIMES = ["2024-03-01T10:00:00Z", "2024-03-01T10:01:00Z"]
WALKS = [[0, 0, 0, 0], [60, 0, 558, 0], [60, 1, 0, 1114.1]]


def gpx_point(tag, place, inside):
    return f'<{tag} lon="{place[0]}" lat="{place[1]}"><ele>{place[2]}</ele>{inside}</{tag}>'


def track(*points):
    segments = (f"<trkseg>{gpx_point('trkpt', place, f'<time>{time}</time>')}</trkseg>" for place, time in points)
    return f"<trk><name>Walk</name>{''.join(segments)}</trk>"


def feature(kind, coordinates, **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


@pytest.mark.parametrize("namespace", ["", ' xmlns="http://www.topografix.com/GPX/1/1"'])
def test_gpx_has_waypoints_and_a_track_per_ue(write, namespace):
    waypoints = gpx_point("wpt", EAST, "<name>Café</name>") + gpx_point("wpt", NORTH, "<name>b</name>")
    tracks = track((CORNER, TIMES[0]), (EAST, TIMES[1])) + track((NORTH, TIMES[1]))
    file = write(f'<?xml version="1.0" encoding="UTF-8"?>\n<gpx{namespace}>{waypoints}{tracks}</gpx>', "day.GPX")
    scenario = Scenario(network={"ap_positions": file}, mobility={"trace": file})
    assert (scenario.network.ap_names, scenario.network.ue_names) == (["Café", "b"], ["Walk 1", "Walk 2"])
    assert np.allclose(scenario.network.ap_positions, [[558, 0], [0, 1114.1]], atol=0.2)
    assert np.allclose(scenario.mobility.trace, WALKS, atol=0.2)


@pytest.mark.parametrize("name", ["sites.geojson", "sites.json"])
def test_geojson_points_with_their_properties(write, name):
    first = feature("Point", CORNER, Name="roof", height=12, x=7, y=9, tags={"a": 1})
    text = collection(first, feature("MultiPoint", [EAST, NORTH], name="pole", height=6))
    network = Scenario(network={"ap_positions": write(text, name)}).network
    assert network.ap_names == ["roof", "pole 1", "pole 2"]
    assert np.allclose(network.ap_positions, [[0, 0, 12], [558, 0, 6], [0, 1114.1, 6]], atol=0.2)


@pytest.mark.parametrize(
    "first",
    [
        [feature("LineString", [CORNER, EAST], name="a", coordTimes=TIMES)],
        [
            feature(
                "MultiLineString", [[CORNER], [EAST]], name="a", coordinateProperties={"times": [TIMES[:1], TIMES[1:]]}
            )
        ],
        [feature("Point", CORNER, name="a", time=TIMES[0]), feature("Point", EAST, name="a", time=TIMES[1])],
    ],
)
def test_geojson_traces(write, first):
    text = collection(*first, feature("Point", NORTH, name="b", time=TIMES[1]))
    assert np.allclose(Scenario(mobility={"trace": write(text, "t.geojson")}).mobility.trace, WALKS, atol=0.2)


@pytest.mark.parametrize(
    ("key", "name", "text", "message"),
    [
        (APS, "a.gpx", '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "has a DOCTYPE"),
        (APS, "a.gpx", "<gpx><wpt>", "not valid GPX"),
        (APS, "a.gpx", f"<gpx>{track((CORNER, TIMES[0]))}</gpx>", "no waypoints"),
        (TRACE, "a.gpx", f"<gpx>{track((CORNER, ''))}</gpx>", "have no times"),
        (RX_POWER, "a.geojson", collection(feature("Point", CORNER)), "not a value per link"),
        (APS, "a.geojson", collection(feature("Polygon", [[CORNER, EAST, NORTH]])), "feature 1: is a Polygon"),
        (APS, "a.geojson", collection(crs={"properties": {"name": "EPSG:25832"}}), "WGS 84"),
        (APS, "a.geojson", collection({"geometry": None}), "needs a geometry"),
        (APS, "a.geojson", collection(feature("Point", [5e5, 6e6])), "not a valid angle"),
        (TRACE, "a.geojson", collection(feature("LineString", [CORNER, EAST])), "2 points, but 0 times"),
    ],
)
def test_maps_that_do_not_suit(write, asked, key, name, text, message):
    assert message in asked(key, write(text, name))


@pytest.mark.parametrize(
    ("name", "text", "format_name"),
    [
        ("a.movements", "0 1 2 3\n", ".movements"),
        ("a.yaml", "x: 1\n", ".yaml"),
        ("fcd.out", '<?xml version="1.0"?>\n<fcd-export/>', "XML"),
        ("a.json", "[[1, 2]]", "JSON"),
        ("a.dxf", "SECTION\nENTITIES\n", ".dxf"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_those_that_are(write, asked, name, text, format_name):
    message = asked(TRACE, write(text, name)).replace(name, "")
    assert all(word in message for word in (format_name, "not read", ".xlsx", ".gpx", ".geojson"))


@pytest.mark.parametrize("name", ["a.dat", "a.log", "a.rssi", "a"])
def test_delimited_text_may_have_any_suffix(write, name):
    assert Scenario(network={"rx_power_dbm": write("-60 -70\n", name)}).network.rx_power_dbm == [[-60, -70]]


def test_gpx_points_without_a_time_of_their_own_are_skipped(write, caplog):
    points = track((NORTH, ""), (CORNER, TIMES[0]), (NORTH, TIMES[0]), (EAST, TIMES[1]))
    trace = Scenario(mobility={"trace": write(f"<gpx>{points}</gpx>", "day.gpx")}).mobility.trace
    assert np.allclose(trace, WALKS[:2], atol=0.2)
    assert "skipped 2 of 4 points" in caplog.text


def test_a_table_loads_under_the_suffix_of_another_format(write):
    assert Scenario(network={"ap_positions": write("x,y\n10,20\n", "sites.fit")}).network.ap_positions == [[10, 20]]
