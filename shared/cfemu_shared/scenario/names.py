"""The name of a scheme or a block: built in, an entry point of another package, or a function as `file.py:name`."""

import sys
import time
from collections.abc import Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo

from cfemu_shared.nearest import did_you_mean

# The validation context of a scenario that was run before. It must open even if its scheme or blocks are gone.
STORED = "stored"
# The context of a saved result's scenario that is to run again.
RERUN = "rerun"
# The context of a scenario after an event. What the event leaves as it was is not checked again.
STAGE = "stage"

# The group of a key that takes functions, but nothing from other packages.
NO_ENTRY_POINTS = ""

_LONGEST_NAME = 1000

# When `load_entry` imported each module, by name. A file that was saved before that is in memory as it is on disk.
IMPORT_TIMES_S: dict[str, float] = {}


def checked_name(name: str, built_in: Sequence[str], group: str, example: str, info: ValidationInfo) -> str:
    """The name, if it can stand for anything. `group` is that of the entry points, and `example` a function's name."""
    if name in built_in or info.context in (STORED, STAGE):
        return name
    if is_function_name(name, group):
        if len(name) > _LONGEST_NAME or not name.isprintable():
            raise ValueError(f"must be at most {_LONGEST_NAME} printable characters")
        return name
    known = [*built_in, *sorted(installed_entries(group))]
    if name not in known:
        hint = did_you_mean(name, known)
        if name.endswith(".py"):
            hint = f" (a function is named with its file, as in {name[-60:]}:{example})"
        raise ValueError(f"must be one of {', '.join(map(repr, known))}, not {name[:60]!r}{hint}")
    return name


def is_function_name(name: str, group: str) -> bool:
    """Whether the name is a function's, as in `file.py:name`. That of an entry point may have a colon too."""
    return ":" in name and name not in installed_names(group)


def installed_entries(group: str) -> dict[str, EntryPoint]:
    """The entry points of a group, by name. Of two with one name, the first counts."""
    entries = [] if group == NO_ENTRY_POINTS else list(entry_points(group=group))
    return {entry.name: entry for entry in reversed(entries)}


def load_entry(entry: EntryPoint) -> Any:
    """The object behind an entry point. Raises `ValueError` if its import fails."""
    before, now_s = set(sys.modules), time.time()
    try:
        return entry.load()
    except Exception as error:
        raise ValueError(f"cannot load {entry.value}: {error!r}") from error
    finally:
        IMPORT_TIMES_S.update(dict.fromkeys(set(sys.modules) - before, now_s))


def is_edited(entry: EntryPoint) -> bool:
    """Whether a file that `load_entry` imported with this entry point's module has been saved since."""
    if (loaded_s := IMPORT_TIMES_S.get(entry.module)) is None:
        return False
    modules = (sys.modules.get(name) for name, time_s in list(IMPORT_TIMES_S.items()) if time_s == loaded_s)
    files = (Path(file) for module in modules if (file := getattr(module, "__file__", None)))
    return any(file.exists() and loaded_s < file.stat().st_mtime <= time.time() for file in files)


@cache
def installed_names(group: str) -> frozenset[str]:
    """The names of the `installed_entries`. They are read once: the search takes longer than a round."""
    return frozenset(installed_entries(group))
