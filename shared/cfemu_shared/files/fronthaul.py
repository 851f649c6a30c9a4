"""Finds the files of the fronthaul: its table of links, and the measured delays of any link, also in events."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from cfemu_shared.files.keys import is_path
from cfemu_shared.scenario.fronthaul import LINKS_KEY

_FILE_KEY = re.compile(r"(events\[\d+]\.set\.)?fronthaul\.(links|(trunk|links[.\[].+)\.delay_trace)")


def takes_fronthaul_file(key: str) -> bool:
    return bool(_FILE_KEY.fullmatch(key))


def is_links_key(key: str) -> bool:
    return key.endswith(LINKS_KEY)


def has_source(table: Mapping[str, Any]) -> bool:
    """Whether the table names a file or holds data. A table within it changes a link, whatever that is called."""
    return any(name in table and not isinstance(table[name], Mapping) for name in ("file", "data"))


def replace_fronthaul_files(values: dict[str, Any], convert: Callable[[str, Any], Any]) -> None:
    """Puts `convert(key, value)` in place of each file, array or table of options, and of those in what it gives.

    Only `values` itself is changed. The tables within may be the user's own, and are copied.
    """

    def replaced(key: str, value: Any) -> Any:
        if takes_fronthaul_file(key) and _is_to_be_read(key, value):
            value = convert(key, value)
        if isinstance(value, Mapping):
            return {name: replaced(f"{key}.{name}", inner) for name, inner in value.items()}
        if isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
            return [replaced(key + _place(index, entry), entry) for index, entry in enumerate(value)]
        return value

    values |= {name: replaced(name, values[name]) for name in ("fronthaul", "events") if name in values}


def _is_to_be_read(key: str, value: Any) -> bool:
    if isinstance(value, Mapping):
        return not is_links_key(key) or has_source(value)
    return is_path(value) or hasattr(value, "shape")


def _place(index: int, entry: Any) -> str:
    node = entry.get("node") if isinstance(entry, Mapping) else None
    return f".{node[:100]}" if isinstance(node, str) and node else f"[{index}]"
