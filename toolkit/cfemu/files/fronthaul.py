"""Replaces the files of the fronthaul by their contents, and leads the model's refusals back to their rows."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cfemu.files.delays import read_delays
from cfemu.files.formats import read_table
from cfemu.files.formats.unread import naming_unread_formats
from cfemu.files.links import read_links_list, read_links_table
from cfemu.files.options import anchored, blame, source_and_options
from cfemu.files.reading import Reading
from cfemu.terminal import captured_warnings, warn
from cfemu_shared import limits
from cfemu_shared.errors import Complaint, InputError
from cfemu_shared.files.fronthaul import is_links_key, replace_fronthaul_files
from cfemu_shared.files.keys import DELAYS
from cfemu_shared.files.overrides import with_link_changes
from cfemu_shared.files.settings import is_settings_file, read_values
from cfemu_shared.scenario.fronthaul import LINKS_KEY
from cfemu_shared.truth_values import NO_NUMBER, place_of_a_truth_value

_ENTRY = re.compile(r"(.*?links)(?:\[(\d+)]\.?(.*))?")


def inline_fronthaul(values: dict[str, Any]) -> dict[str, Reading]:
    """Replaces the files in `values`, in place, and returns how each was read, under the first key that names it."""
    readings: dict[str, Reading] = {}
    # Many links may name one file.
    delays_of: dict[Path, list[float]] = {}
    total = 0

    def contents(key: str, value: Any) -> list[Any]:
        nonlocal total
        with blame(key), captured_warnings() as warnings, np.errstate(over="ignore"):
            if is_links_key(key):
                read, readings[key] = _links(value)
            elif isinstance(value, Path) and value in delays_of:
                read = delays_of[value]
            else:
                read, readings[key] = _delays(value)
                delays_of.update({value: read} if isinstance(value, Path) else {})
            if (total := total + len(read)) > limits.SCENARIO_VALUES:
                raise InputError(f"with this, the links have more than {limits.SCENARIO_VALUES:,} delays in all")
        warn(f"{key}: {text}" for text in warnings)
        return list(read)

    replace_fronthaul_files(values, contents)
    return readings


def with_rows(error: InputError, readings: Mapping[str, Reading]) -> InputError:
    """The error, with the file and the row of each link that it blames."""
    problems = [_located(problem, readings) for problem in error.problems]
    if problems == error.problems:
        return error
    return InputError("\n".join(f"{problem['key']}: {problem['message']}" for problem in problems), problems)


def _located(problem: Complaint, readings: Mapping[str, Reading]) -> Complaint:
    blamed = _ENTRY.fullmatch(problem["key"])
    if not blamed or blamed[1] not in readings:
        return problem
    key, index, name = blamed.groups()
    reading, message = readings[key], problem["message"]
    if index is None:
        # A cycle is told from one of its nodes on.
        rows = [place.row for place in reading.places if message.startswith(f"{place.node} → ")]
        return {"key": key, "message": f"{', '.join([reading.source, *rows])}: {message}"}
    if int(index) >= len(reading.places) or name in (place := reading.places[int(index)]).changed:
        return problem
    return {"key": key, "message": f"{reading.source}, {place.row}: {name}: {message}"}


def _links(value: Any) -> tuple[list[Any], Reading]:
    """The entries of a file, with the changes that stand beside its options."""
    given = value if isinstance(value, Mapping) else {"file": value}
    changes = {name: inner for name, inner in given.items() if isinstance(inner, Mapping) and name != "columns"}
    source, options = source_and_options(LINKS_KEY, {name: given[name] for name in given if name not in changes})
    if is_settings_file(source):
        warn(f"{source}: the option {name} has no effect on a list. Remove it" for name in options.given)
        entries, reading = read_links_list(source)
    else:
        with naming_unread_formats(source):
            entries, reading = read_links_table(read_table(source, options, LINKS_KEY), options)
    folder = source.parent if isinstance(source, Path) else Path()
    for entry in entries:
        if "delay_trace" in entry:
            entry["delay_trace"] = anchored(entry["delay_trace"], folder)
    changed = {entry["node"]: set(entry) - {"node"} for entry in with_link_changes([], changes)}
    places = [place._replace(changed=changed.get(place.node, ())) for place in reading.places]
    return with_link_changes(entries, changes), replace(reading, places=places)


def _delays(value: Any) -> tuple[list[float], Reading]:
    source, options = source_and_options(DELAYS, value)
    listed = read_values(source) if is_settings_file(source) else source
    if place := place_of_a_truth_value(listed):
        raise InputError(f"entry {place} {NO_NUMBER}")
    if is_settings_file(source):
        if not isinstance(listed, list):
            raise InputError(f"{source}: must hold only a list of delays")
        return read_delays(replace(read_table(listed, options, DELAYS), source=str(source)), options)
    if hasattr(source, "to_frame"):
        source = source.reset_index(drop=True).to_frame()  # The name of a pandas series may have the unit.
    with naming_unread_formats(source):
        return read_delays(read_table(source, options, DELAYS), options)
