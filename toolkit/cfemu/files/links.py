"""The fronthaul's links, from a table with a row for each, or from a list in a TOML, YAML or JSON file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cfemu.files.cells import EMPTY_WORDS, Cells, as_name, is_text
from cfemu.files.headings import heading
from cfemu.files.ignoring import ignore_option, without_ignored
from cfemu.files.numbers import read_numbers
from cfemu.files.reading import Place, Quantity, Reading
from cfemu.files.records import Records, columns_option, first_row
from cfemu.files.units import SECONDS, unit_in_brackets
from cfemu.wording import counted
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions, Role
from cfemu_shared.files.settings import read_values

Entries = list[Any]

# The unit of each column of numbers, and its spellings in a heading.
_MBPS = "Mbit/s", ("mbps", "mbits", "mbitss", "mbs")
_MS = "ms", tuple(unit for unit in SECONDS if SECONDS[unit] == SECONDS["ms"])
_UNITS: dict[Role, tuple[str, tuple[str, ...]]] = {
    "rate_mbps": _MBPS,
    "delay_ms": _MS,
    "jitter_ms": _MS,
    "loss": ("of the packets", ("",)),
    "burst_length": ("packets", ("", "packets")),
    "buffer_kb": ("kB", ("kb", "kbyte", "kbytes", "kilobytes")),
    "background_mbps": _MBPS,
}
_WORDS = {role: re.sub(r"_(mbps|ms|kb)$|_", "", role) for role in _UNITS}
_HEADINGS: dict[Role, list[str]] = {
    "node": ["node"],
    "to": ["to"],
    **{role: [_WORDS[role] + spelling for spelling in spellings] for role, (_, spellings) in _UNITS.items()},
    "delay_trace": ["delaytrace"],
}
_OTHER_UNITS = {*SECONDS, "bps", "kbps", "gbps", "bytes", "kib", "mb", "kbit", "percent", "pct"}
# Without its case and its punctuation, such a heading would pass for one in the right unit.
_LOOKALIKE = re.compile(r"MBps|MB/[sS]|[%‰]")


def read_links_table(table: Cells, options: FileOptions) -> tuple[Entries, Reading]:
    """An entry for each row, with the keys whose cells are filled."""
    table = without_ignored(table, options)
    table = table.transpose() if options.transpose else table
    records = Records.find(table, _HEADINGS, [{"node"}], options)
    if records is None:
        raise InputError(
            f"{table.source}: no row has the heading node. The first row is {first_row(table)}. Head the columns "
            f"{', '.join(_HEADINGS)}, or choose them, as in {columns_option(node='From', to='Uplink')}"
        )
    _check_columns(records)
    body, roles = records.body, [role for role in records.columns if role in _UNITS]
    numbers = read_numbers(records.column(*roles), options.decimal, thousands=True, like="0.5")
    entries = [
        {role: value for role, value in zip(roles, row, strict=True) if not np.isnan(value)} for row in numbers.tolist()
    ]
    records.column("node").refuse(records.column("node").cells == "", "names no node. Fill it in, or remove the row")
    texts = {role: list(map(as_name, body.cells[:, column])) for role, column in records.columns.items()}
    nodes = set(texts["node"])
    for row, entry in enumerate(entries):
        entry["node"] = texts["node"][row]
        if "to" in texts and ((to := texts["to"][row]) in nodes or to.lower() not in EMPTY_WORDS):
            entry["to"] = to
        if "delay_trace" in texts and texts["delay_trace"][row].lower() not in EMPTY_WORDS:
            if not is_text(cell := body.cells[row, records.columns["delay_trace"]]):
                raise body.error(row, records.columns["delay_trace"], "must name a file of delays, or be empty")
            entry["delay_trace"] = cell
    quantities = [Quantity(_WORDS[role], numbers[:, index], _UNITS[role][0]) for index, role in enumerate(roles)]
    reading = Reading.of_records(records, counted(len(entries), "link"), quantities)
    across = body.transpose()
    places = [Place(node, across.line(row)) for row, node in enumerate(texts["node"])]
    return entries, replace(reading, places=places)


def read_links_list(path: Path) -> tuple[Entries, Reading]:
    """The list that a settings file holds, bare or under `links`."""
    values = read_values(path)
    entries = values["links"] if isinstance(values, dict) and list(values) == ["links"] else values
    if not isinstance(entries, list) or not all(isinstance(entry, Mapping) for entry in entries):
        raise InputError(f"{path}: must hold only a list of tables with `node` and `to`, bare or under `links`")
    used = {str(key): [str(key)] for entry in entries for key in entry}
    places = [Place(str(entry.get("node")), f"entry {number}") for number, entry in enumerate(entries, 1)]
    return entries, Reading(str(path), counted(len(entries), "link"), dict(used), [], [], places)


def _check_columns(records: Records) -> None:
    """Refuses a column that would be dropped, read in another unit, or read under the wrong heading."""
    body, unused = records.body, records.unused
    for role in filter(records.columns.__contains__, _UNITS):
        title, spellings = records.title(role), _UNITS[role][1]
        last_word = re.split(r"[^\w/]+|_", title.lower())[-1]
        stated = [unit_in_brackets(title), body.units.get(body.line(records.columns[role]))]
        stated.append(last_word if last_word in _OTHER_UNITS or "/s" in last_word else None)
        if any(unit and heading(unit) not in spellings for unit in stated) or _LOOKALIKE.search(title):
            raise InputError(f"{body.source}: the column {title!r:.60} is in another unit. {_advice(role)}")
    for column, title in enumerate(unused.column_titles):
        if title == unused.line(column) and (unused.cells[:, column] == "").all():
            continue
        like = next((role for role, word in _WORDS.items() if heading(title).startswith(word)), None)
        if like is None:
            problem = f"is none of {', '.join(_HEADINGS)}. Rename it, choose it with the option columns"
        elif like in records.columns:
            problem = f"is like {records.title(like)!r}. Remove it"
        else:
            problem = f"does not have the unit of {like}. {_advice(like)}"
        what = title if title == unused.line(column) else f"the column {title!r:.60}"
        raise InputError(f"{body.source}: {what} {problem}, or leave such columns out with {ignore_option(unused)}")
    if body.delimiter == " " and not body.transposed and (short := body.lengths < body.column_numbers[-1]).any():
        raise InputError(
            f"{body.source}, row {body.row_numbers[short][0]}: lacks a cell, and spaces do not show which. "
            "Write - for an empty one"
        )


def _advice(role: Role) -> str:
    return f"Give it {'as a share from 0 to 1' if role == 'loss' else f'in {_UNITS[role][0]}'} under the heading {role}"
