"""Finds logs with a row per link under headings that we do not know. As a wide matrix, each row would be a UE."""

import re

from cfemu.files.cells import Cells, as_name, is_text
from cfemu.files.headings import NODE_HINTS, VALUE_HEADINGS, heading
from cfemu.files.plausibility.links import LEAST_LOSS_DB
from cfemu.files.records import columns_option, refuse_unless_trusted
from cfemu.files.times import TIME_HEADINGS
from cfemu.files.units import POWERS, ROLE_OF_HEADING, split_unit
from cfemu.terminal import warn
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import PATH_LOSS, RICIAN_K, TAPS, FileOptions

_MOST_COLUMNS = 40
_VALUE_HINT = re.compile(r"^(?!noise).*(loss|power|pwr|rss|rsrp|level|signal)|^pl(db)?$")


def check_not_a_log(key: str, table: Cells, whole: Cells, options: FileOptions) -> None:
    """Refuses, or warns of, a row per link that is read as a wide matrix. `whole` is the table before `ignore`."""
    start, end = f"{table.source}: looks like rows of ue, ap and value", 'Or confirm with layout = "wide"'
    if remedy := _remedy(key, table, options):
        # Two columns of indices beside one of values are surely a log, even with a stated unit.
        firsts = (set(map(as_name, column)) for column in table.cells.T[:2])
        if table.cells.shape[1] == 3 and all(names & {"0", "1"} or all(map(is_text, names)) for names in firsts):
            raise InputError(f"{start}. {remedy}. {end}")
        refuse_unless_trusted(f"{start}. {remedy}. {end}", options)
    elif options.ignore and (remedy := _remedy(key, whole, options, only_warns=True)):
        warn(f"{start}. Remove the option ignore. {remedy}. {end}")


def _remedy(key: str, table: Cells, options: FileOptions, only_warns: bool = False) -> str | None:
    """What makes the table read as a row per link, if it has values beside two columns of nodes that recur."""
    if not 3 <= table.cells.shape[1] <= _MOST_COLUMNS:
        return None
    titles = [as_name(cell) for cell in table.cells[0]]
    has_header = all(is_text(title) or not title for title in titles)
    headings = [heading(title) if has_header else f"column{index}" for index, title in enumerate(titles)]
    columns = {
        index: [as_name(cell) for cell in table.cells[int(has_header) :, index]]
        for index, name in enumerate(headings)
        if name and name not in TIME_HEADINGS and name not in ROLE_OF_HEADING
    }
    named = [index for index in columns if headings[index] in (*VALUE_HEADINGS[key], "value")]
    recurring = {index for index, names in columns.items() if len(set(names)) < len(names)}
    hinted = [{index for index in recurring if headings[index] in hints} for hints in NODE_HINTS.values()]
    headed = set(columns) if named else set.union(*hinted) if all(hinted) else set()
    ids = [index for index in columns if _are_ids(key, columns[index], index in headed, options) and index not in named]
    has_small_values = key in (TAPS, RICIAN_K)
    if has_small_values and not headed:
        # Small values pass for indices, but are seldom in order.
        in_order = any(columns[index] == sorted(columns[index], key=lambda n: n.zfill(9)) for index in ids[:2])
        ids = [index for index in ids if index < 2] if len(titles) == 3 and in_order else []
    values = named or sorted(set(columns) - set(ids), key=lambda i: (not _VALUE_HINT.search(headings[i]), i))
    if len(ids) < 2 or not values:
        return None

    # The likeliest nodes come first: by their heading, and then by neither staying the same nor counting the rows.
    ids.sort(key=lambda index: (len(set(columns[index])) == 1, len(set(columns[index])) == len(columns[index])))
    ap = next((index for index in ids if headings[index] in NODE_HINTS["ap"]), None)
    ue = next((index for index in ids if headings[index] in NODE_HINTS["ue"]), None)
    has_aps, rest = ap is not None, sorted([index for index in ids if index not in (ue, ap)][: (ue, ap).count(None)])
    ue = rest.pop(0) if ue is None else ue
    ap = rest.pop(0) if ap is None else ap
    links = len(set(zip(columns[ue], columns[ap], strict=True)))
    rows = len(columns[ue])
    if links < (rows if has_small_values and not named else 2) or (len(set(columns[ue])) == rows and not has_aps):
        return None
    # Several columns of values may be the APs of a survey with its floors and rooms, above all if they are numbered.
    are_numbered = has_header and all(re.search(r"\d", headings[index]) for index in values)
    is_grid = only_warns and {ue, ap} <= recurring and links == rows and not are_numbered
    if len(values) > 1 and not (is_grid or {ue, ap} <= headed):
        return None
    if has_header:
        option = columns_option(ue=titles[ue], ap=titles[ap], value=titles[values[0]])
        return f"Set {option}, if those are its UEs, its APs and its values"
    if len(titles) == 3 and values == [2]:
        return 'Set layout = "long", with transpose = true if the AP comes first'
    return "Add a header that calls those columns ue, ap and value"


def _are_ids(key: str, names: list[str], is_headed: bool, options: FileOptions) -> bool:
    """Whether the column holds names, or whole numbers that would be no links."""
    if not names or split_unit(names[0], POWERS)[1]:
        return False
    if not all(is_text(name) or (name.isdecimal() and len(name) < 100) for name in names):
        return False
    numbers = [int(name) for name in names if name.isdecimal()]
    if is_headed or not numbers:
        return True
    if key == RICIAN_K:
        # A few rows of 0 and 10 dB are no log.
        return min(numbers) <= 1 and max(numbers) <= len(numbers)
    if key == TAPS or options.offset_db:
        return min(numbers) <= 1
    return not set(numbers) & set(options.no_link) and (key != PATH_LOSS or min(numbers) < LEAST_LOSS_DB)
