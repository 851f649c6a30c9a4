"""Replaces the files, arrays and data frames in a scenario by plain lists, in one order of nodes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from cfemu.files.formats import read_table
from cfemu.files.formats.rays import is_pair
from cfemu.files.formats.unread import naming_unread_formats
from cfemu.files.geography import to_local_frame
from cfemu.files.matrix import Matrix, no_links, read_matrix
from cfemu.files.nodes import NodeList, Roster, align
from cfemu.files.paths import Paths, read_paths
from cfemu.files.places import Places, read_positions
from cfemu.files.reading import Reading
from cfemu.files.traces import Trace, read_trace
from cfemu.terminal import captured_warnings, warn
from cfemu_shared.errors import InputError
from cfemu_shared.files.implied import count_traced_ues
from cfemu_shared.files.keys import (
    DATA_KEYS,
    PATH_LOSS,
    PATHS,
    RX_POWER,
    TAPS,
    TRACE,
    FileOptions,
    Node,
    given_data,
    is_path,
)
from cfemu_shared.problems import input_error
from cfemu_shared.scenario import parse_scenario

_MATRICES = (RX_POWER, PATH_LOSS, TAPS)
_PLACES = ("network.ap_positions", "network.ue_positions", TRACE)
_OF_TABLES = ("sheet", "encoding", "delimiter", "decimal", "skip_rows", "columns", "ignore")
# The options and the units that only some keys have.
_KEYS_OF_OPTION = {
    **dict.fromkeys(["layout", "header", "labels", "no_link"], _MATRICES),
    **dict.fromkeys(_OF_TABLES, (*_MATRICES, *_PLACES)),
    "offset_db": (RX_POWER, PATH_LOSS, PATHS),
    "coordinates": _PLACES,
    "time_unit": (TRACE, PATHS),
}
_KEYS_OF_UNIT = {"dbm": (RX_POWER,), "mw": (RX_POWER,), "w": (RX_POWER,), "db": (PATH_LOSS,)}

Data = Matrix | Places | Paths


def inline_data(values: dict[str, Any]) -> dict[str, Reading]:
    """Replaces the files in `values` by their contents, in place, and returns how the file of each key was read.

    Lists stay as they are, for the model to check.
    """
    network = values.setdefault("network", {})
    if not isinstance(network, dict):
        return {}
    given = {key: section[name] for key, section, name in given_data(values)}
    if RX_POWER in given and PATH_LOSS in given:
        with _blame(PATH_LOSS):
            raise InputError(f"cannot be given together with {RX_POWER}. Keep one")
    if is_pair(given.get(PATHS)):
        given[PATHS] = {"data": given[PATHS]}
    read = {}
    for key, value in given.items():
        if key == PATH_LOSS or is_path(value) or isinstance(value, dict) or hasattr(value, "shape"):
            with _blame(key), captured_warnings() as warnings:
                read[key] = _read(key, value, values)
            # A list of losses is converted like a file, but as any list it is not judged.
            if not isinstance(value, list | tuple):
                warn(f"{key}: {text}" for text in warnings)
    network.pop("path_loss_db", None)
    rosters: dict[Node, Roster] = {}
    for node in ("ue", "ap"):
        if any(node in DATA_KEYS[key] for key in read):
            with _blame(f"network.{node}s"):
                rosters[node] = roster = _roster(node, network, given, read)
            network[f"{node}s"] = roster.count
            if roster.names and network.get(f"{node}_names") is None:
                network[f"{node}_names"] = list(roster.names)
    for key, data in read.items():
        if isinstance(data, Matrix):
            with _blame(key):
                _put_matrix(values, key, data, rosters["ue"], rosters["ap"])
        elif isinstance(data, Paths):
            network["paths"] = data.rows
    _put_places(values, given, {key: data for key, data in read.items() if isinstance(data, Places)}, rosters)
    count_traced_ues(values)
    return {key: data.reading for key, data in read.items()}


@contextmanager
def _blame(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if error.problems:
            raise  # It already names a key of the scenario.
        raise InputError.of_key(key, str(error)) from None


def _read(key: str, value: Any, values: dict[str, Any]) -> Data:
    settings = dict(value) if isinstance(value, dict) else {"file": value}
    sources = [settings.pop(name) for name in ("file", "data") if name in settings]
    if key == PATHS and not sources:
        # The arrays themselves, such as an opened .npz file.
        sources.append({name: settings.pop(name) for name in list(settings) if name not in FileOptions.model_fields})
    if len(sources) != 1:
        raise InputError('needs one file for its options, as in {file = "power.csv", transpose = true}')
    source = Path(sources[0]) if is_path(sources[0]) else sources[0]
    options = _options(key, settings)
    tx_power_dbm = _tx_power_dbm(values)
    if key == PATHS:
        return read_paths(source, options, tx_power_dbm)
    # A huge number may overflow with its unit, and is then refused for its range.
    with naming_unread_formats(source), np.errstate(over="ignore"):
        table = read_table(source, options, key)
        if key in _MATRICES:
            return read_matrix(key, table, options, tx_power_dbm)
        return read_trace(table, options) if key == TRACE else read_positions(DATA_KEYS[key][0], table, options)


def _options(key: str, settings: dict[str, Any]) -> FileOptions:
    # Loading strips all text, which leaves nothing of a space or a tab.
    if settings.get("delimiter") == "":
        settings["delimiter"] = " "
    try:
        options = FileOptions.model_validate(settings)
    except ValidationError as error:
        raise InputError(f"option {input_error(error.errors(), FileOptions)}") from None
    for name in options.given:
        if key not in _KEYS_OF_OPTION.get(name, [key]):
            raise InputError(f"the option {name} does not apply to this key. Remove it")
    if options.unit and key not in _KEYS_OF_UNIT.get(options.unit, _PLACES):
        raise InputError(f"the option unit cannot be {options.unit!r} for this key")
    return options


def _tx_power_dbm(values: dict[str, Any]) -> float:
    """The checked `radio.tx_power_dbm`. It is checked alone, since its section may depend on others."""
    radio = values.get("radio")
    stated = {name: value for name, value in radio.items() if name == "tx_power_dbm"} if isinstance(radio, dict) else {}
    return parse_scenario({"radio": stated}).radio.tx_power_dbm


def _roster(node: Node, network: dict[str, Any], given: dict[str, Any], read: dict[str, Data]) -> Roster:
    sources = {}
    # The model checks and converts what the user said about these nodes.
    stated = {name: network[name] for name in (f"{node}s", f"{node}_names") if network.get(name) is not None}
    checked = parse_scenario({"network": stated}).network
    if names := getattr(checked, f"{node}_names"):
        sources[f"network.{node}_names"] = NodeList(f"network.{node}_names", len(names), names)
    for key, value in given.items():
        data = read.get(key)
        if node not in DATA_KEYS[key]:
            continue
        if isinstance(data, Matrix | Paths):
            sources[key] = data.ues if node == "ue" else data.aps
        elif data:
            sources[key] = data.nodes
        elif key != TRACE and isinstance(value, list | tuple) and value:
            along = value[0] if node == "ap" and len(DATA_KEYS[key]) == 2 else value
            if isinstance(along, list | tuple):
                sources[key] = NodeList(key, len(along))
    return align(node, sources, getattr(checked, f"{node}s") if f"{node}s" in stated else None)


def _put_matrix(values: dict[str, Any], key: str, matrix: Matrix, ues: Roster, aps: Roster) -> None:
    ordered = no_links(ues.count, aps.count)
    ordered[np.ix_(ues.indices[key], aps.indices[key])] = matrix.values
    if key == PATH_LOSS:
        tx_power_dbm = _tx_power_dbm(values)
        ordered, values["network"]["rx_power_for_tx_dbm"] = tx_power_dbm - ordered, tx_power_dbm
    missing = np.isnan(ordered)
    cells = (np.nan_to_num(ordered).astype(np.int64) if key == TAPS else ordered).astype(object)
    cells[missing] = None
    values["network"]["taps" if key == TAPS else "rx_power_dbm"] = cells.tolist()


def _put_places(
    values: dict[str, Any], given: dict[str, Any], places: dict[str, Places], rosters: dict[Node, Roster]
) -> None:
    points = {key: data.points for key, data in places.items()}
    if in_degrees := [key for key, data in places.items() if data.in_degrees]:
        for key in given:
            if len(DATA_KEYS[key]) == 1 and key not in in_degrees:
                with _blame(key):
                    raise InputError(
                        f"is in metres, but {places[in_degrees[0]].cells.source} is in degrees, so they "
                        "have no common origin. Give all positions and traces together, in one of the two"
                    )
        with _blame(in_degrees[0]):
            points = to_local_frame(places)
    for key, data in places.items():
        indices = np.array(rosters[DATA_KEYS[key][0]].indices[key])
        if isinstance(data, Trace):
            rows = np.column_stack([data.times_s, indices[data.ues], points[key]])
        else:
            rows = points[key][indices.argsort()]
        section, _, name = key.partition(".")
        values[section][name] = rows.tolist()
