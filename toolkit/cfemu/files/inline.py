"""Replaces the files, arrays and data frames in a scenario by plain lists, in one order of nodes."""

from typing import Any

import numpy as np

from cfemu.files.formats import read_table
from cfemu.files.formats.rays import is_pair
from cfemu.files.formats.unread import naming_unread_formats
from cfemu.files.geography import to_local_frame
from cfemu.files.matrix import Matrix, no_links, read_matrix
from cfemu.files.nodes import NodeList, Roster, align
from cfemu.files.options import MATRICES, blame, source_and_options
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
    Node,
    given_data,
    is_path,
)
from cfemu_shared.scenario import parse_scenario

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
        with blame(PATH_LOSS):
            raise InputError(f"cannot be given together with {RX_POWER}. Keep one")
    if is_pair(given.get(PATHS)):
        given[PATHS] = {"data": given[PATHS]}
    read = {}
    for key, value in given.items():
        if key == PATH_LOSS or is_path(value) or isinstance(value, dict) or hasattr(value, "shape"):
            with blame(key), captured_warnings() as warnings:
                read[key] = _read(key, value, values)
            # A list of losses is converted like a file, but as any list it is not judged.
            if not isinstance(value, list | tuple):
                warn(f"{key}: {text}" for text in warnings)
    network.pop("path_loss_db", None)
    rosters: dict[Node, Roster] = {}
    for node in ("ue", "ap"):
        if any(node in DATA_KEYS[key] for key in read):
            with blame(f"network.{node}s"):
                rosters[node] = roster = _roster(node, network, given, read)
            network[f"{node}s"] = roster.count
            if roster.names and network.get(f"{node}_names") is None:
                network[f"{node}_names"] = list(roster.names)
    for key, data in read.items():
        if isinstance(data, Matrix):
            with blame(key):
                _put_matrix(values, key, data, rosters["ue"], rosters["ap"])
        elif isinstance(data, Paths):
            network["paths"] = data.rows
    _put_places(values, given, {key: data for key, data in read.items() if isinstance(data, Places)}, rosters)
    count_traced_ues(values)
    return {key: data.reading for key, data in read.items()}


def _read(key: str, value: Any, values: dict[str, Any]) -> Data:
    source, options = source_and_options(key, value)
    tx_power_dbm = _tx_power_dbm(values)
    if key == PATHS:
        return read_paths(source, options, tx_power_dbm)
    # A huge number may overflow with its unit, and is then refused for its range.
    with naming_unread_formats(source), np.errstate(over="ignore"):
        table = read_table(source, options, key)
        if key in MATRICES:
            return read_matrix(key, table, options, tx_power_dbm)
        return read_trace(table, options) if key == TRACE else read_positions(DATA_KEYS[key][0], table, options)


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
    values["network"]["rx_power_dbm" if key == PATH_LOSS else key.partition(".")[2]] = cells.tolist()


def _put_places(
    values: dict[str, Any], given: dict[str, Any], places: dict[str, Places], rosters: dict[Node, Roster]
) -> None:
    points = {key: data.points for key, data in places.items()}
    if in_degrees := [key for key, data in places.items() if data.in_degrees]:
        for key in given:
            if len(DATA_KEYS[key]) == 1 and key not in in_degrees:
                with blame(key):
                    raise InputError(
                        f"is in metres, but {places[in_degrees[0]].cells.source} is in degrees, so they "
                        "have no common origin. Give all positions and traces together, in one of the two"
                    )
        with blame(in_degrees[0]):
            points = to_local_frame(places)
    for key, data in places.items():
        indices = np.array(rosters[DATA_KEYS[key][0]].indices[key])
        if isinstance(data, Trace):
            rows = np.column_stack([data.times_s, indices[data.ues], points[key]])
        else:
            rows = points[key][indices.argsort()]
        section, _, name = key.partition(".")
        values[section][name] = rows.tolist()
