"""GPX and GeoJSON, as tables with a row per point. Their heights count from sea level, and are left out."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from cfemu.files.cells import Cells, as_cell
from cfemu.files.formats.unread import not_read
from cfemu.files.headings import heading
from cfemu.files.units import ROLE_OF_HEADING
from cfemu.terminal import warn
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import DATA_KEYS, TRACE, FileOptions
from cfemu_shared.files.text import decoded, read_bytes, read_text

Point = dict[str, Any]

_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
# WGS 84, and the systems in degrees that are within metres of it.
_IN_DEGREES = re.compile(r"(CRS:?84|\b(4326|4979|4258|4269|4283))$", re.IGNORECASE)
# GeoJSON has no times of its own. Converters put those of a line into one of these properties.
_TIMES = ("coordTimes", "times", "timestamps", "time")
# Properties that would compete with the geometry.
_COORDINATES = {name for name, role in ROLE_OF_HEADING.items() if role != "z"}


def read_gpx(path: Path, options: FileOptions, key: str) -> Cells:
    """A GPX file's tracks for a trace. For positions its waypoints, or else its routes and untimed tracks."""
    data = read_bytes(path)
    text = decoded(data, path, options.encoding or _declared_encoding(data)).strip()
    if "<!DOCTYPE" in text:
        raise InputError(f"{path}: has a DOCTYPE, which GPX does not use and which is not followed. Remove it")
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path}: is not valid GPX ({error}). Export it again") from None
    if key != TRACE:
        points = [_gpx_point(point, point.findtext("{*}name")) for point in root.iterfind("{*}wpt")]
        if not points and not any(time.text for time in root.iterfind(".//{*}trkpt/{*}time")):
            points = [
                _gpx_point(point, None) for tag in ("rtept", "trkpt") for point in root.iterfind(f".//{{*}}{tag}")
            ]
        return _table(path, points, key, "waypoints (wpt)")
    tracks = root.findall("{*}trk")
    names = _distinct([track.findtext("{*}name") for track in tracks])
    points = [
        _gpx_point(point, name) | {"time": point.findtext("{*}time")}
        for track, name in zip(tracks, names, strict=True)
        for point in track.iterfind(".//{*}trkpt")
    ]
    # Receivers log some points before they know the time, and several within one second.
    timed: dict[tuple[str, str], Point] = {}
    for point in points:
        if point["time"]:
            timed.setdefault((point["name"], point["time"]), point)
    if timed and len(timed) < len(points):
        warn(f"{path}: skipped {len(points) - len(timed):,} of {len(points):,} points, which have no time of their own")
    return _table(path, list(timed.values()) or points, key, "track points (trkpt)")


def read_geojson(path: Path, options: FileOptions, key: str) -> Cells:
    """A GeoJSON file's points with their properties. For a trace, also the lines that have times."""
    try:
        document = json.loads(read_text(path, options.encoding))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error}). Export it again") from None
    if not isinstance(document, dict) or not {"features", "geometry", "coordinates"} & set(document):
        raise not_read(path, "JSON, other than GeoJSON,")
    try:
        system = (document.get("crs") or {}).get("properties", {}).get("name", "CRS84")
        if not _IN_DEGREES.search(system):
            raise InputError(
                f"{path}: has the crs {system!r:.80}. Export it in WGS 84 (EPSG:4326), or as CSV in metres"
            )
        points = list(_geojson_points(path, document.get("features", [document]), key == TRACE))
    except (AttributeError, TypeError, LookupError, ValueError):
        raise InputError(f"{path}: is not valid GeoJSON: a feature needs a geometry with coordinates") from None
    return _table(path, points, key, "points")


def _declared_encoding(data: bytes) -> str | None:
    """The encoding that the XML declares, unless the bytes belie it: editors save UTF-8 and leave that line."""
    declared = _DECLARATION.match(data)
    if not declared or (not data.isascii() and "\ufffd" not in data.decode(errors="replace")):
        return None
    with suppress(LookupError, ValueError):
        if data.decode(declared[1].decode()).lstrip().startswith("<?xml"):
            return declared[1].decode()
    return None


def _gpx_point(point: ElementTree.Element, name: str | None) -> Point:
    return {"name": name, "latitude": point.get("lat"), "longitude": point.get("lon")}


def _geojson_points(path: Path, features: list[Any], is_trace: bool) -> Iterator[Point]:
    all_properties = [_properties(feature) for feature in features]
    line_names = _distinct([properties.get("name", properties.get("id")) for properties in all_properties])
    for index, (feature, properties) in enumerate(zip(features, all_properties, strict=True)):
        geometry = feature.get("geometry", feature)
        where = f"{path}, feature {index + 1}"
        if not geometry or not geometry.get("coordinates", geometry.get("geometries")):
            raise InputError(f"{where}: has no position. It needs a geometry with coordinates. Add one, or remove it")
        kind = geometry["type"]
        if kind == "Point":
            yield _located(properties, geometry["coordinates"])
        elif kind == "MultiPoint" and not is_trace:
            for number, coordinates in enumerate(geometry["coordinates"], 1):
                name = f"{properties['name']} {number}" if properties.get("name") else None
                yield _located(properties | {"name": name, "id": None}, coordinates)
        elif kind in ("MultiPoint", "LineString", "MultiLineString") and is_trace:
            for time, coordinates in _timed(where, geometry, properties):
                yield _located(properties | {"name": line_names[index], "time": time}, coordinates)
        else:
            wanted = "Points or LineStrings with times" if is_trace else "Points"
            raise InputError(f"{where}: is a {kind!s:.40}, but this key needs {wanted}. Export only those")


def _properties(feature: dict[str, Any]) -> Point:
    properties = {"id": feature.get("id"), **(feature.get("properties") or {})}
    return {"name" if heading(name) == "name" else name: value for name, value in properties.items()}


def _timed(where: str, geometry: dict[str, Any], properties: Point) -> Iterator[tuple[Any, Any]]:
    properties = properties | (properties.get("coordinateProperties") or {})
    times: list[Any] = next((properties[name] for name in _TIMES if isinstance(properties.get(name), list)), [])
    line = geometry["coordinates"]
    if geometry["type"] == "MultiLineString":
        line = [point for part in line for point in part]
        times = [time for part in times for time in (part if isinstance(part, list) else [part])]
    if len(times) != len(line):
        raise InputError(f"{where}: has {len(line)} points, but {len(times)} times. List them in the property times")
    return zip(times, line, strict=True)


def _located(properties: Point, coordinates: list[Any]) -> Point:
    longitude, latitude, *_ = coordinates
    plain = {name: value for name, value in properties.items() if not isinstance(value, list | dict)}
    others = {name: value for name, value in plain.items() if heading(name) not in _COORDINATES}
    return {"longitude": longitude, "latitude": latitude, **others}


def _distinct(names: list[Any]) -> list[Any]:
    """A distinct name for each track, since each is a UE of its own. A lone one needs none."""
    uses = Counter(str(name).strip().casefold() for name in names)
    return [
        name if len(names) == 1 or (name and uses[str(name).strip().casefold()] == 1) else f"{name or 'track'} {number}"
        for number, name in enumerate(names, 1)
    ]


def _table(path: Path, points: list[Point], key: str, wanted: str) -> Cells:
    if len(DATA_KEYS[key]) == 2:
        raise InputError(f"{path}: holds places, not a value per link. Give it as positions or as a trace")
    if not points:
        remedy = f"Give tracks with times as {TRACE}, and other points as positions"
        raise InputError(f"{path}: has no {wanted}, which this key needs. {remedy}")
    header = list(dict.fromkeys(name for point in points for name, value in point.items() if as_cell(value) != ""))
    if key == TRACE and set(header) <= {"name", "id", "latitude", "longitude"}:
        raise InputError(f"{path}: its points have no times, which a trace needs. Give it as positions")
    rows = [[as_cell(point.get(name)) for name in header] for point in points]
    cells = np.array([header, *rows], dtype=object)
    # The header is row 0, so that a message's row is the number of the point.
    return replace(Cells.of_array(str(path), cells), row_numbers=np.arange(len(cells)))
