"""The schemes and blocks that other packages announce by an entry point, and the digests of their code."""

import sys
from collections.abc import Callable
from importlib.metadata import EntryPoint
from typing import Any

from cfemu_cpu.node.problem import Scheme
from cfemu_cpu.node.source import entry_point_source
from cfemu_shared.chain.own import installed_function
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.code import ENTRY_POINTS, SCHEME_KEY, entry_point_names, own_names
from cfemu_shared.scenario.names import installed_entries, load_entry

# By key and name: each scheme or block, and the digest of its code when this process imported it.
_imported: dict[tuple[str, str], tuple[object, str | None]] = {}


def load(key: str, name: str) -> Callable[..., Any] | Scheme:
    """The function or the `Scheme` of an entry point, as this process runs it for the scenario `key`."""
    entry, imported_before = _entry_point(key, name), set(sys.modules)
    loaded = _scheme(entry) if key == SCHEME_KEY else installed_function(key, name)
    if (key, name) not in _imported or _imported[key, name][0] is not loaded:
        source = entry_point_source(entry)
        # Nothing tells whether the user imported an edited module before or after the edit.
        _imported[key, name] = loaded, None if source.edited & imported_before else source.digest
    return loaded


def own_functions(scenario: Scenario, loader: Callable[[str, str], Any] = load) -> dict[str, Callable[..., Any] | None]:
    """The function of each scheme and block that is not built in, by key. None if this process has only its name."""
    loaded = {key: loader(key, name) for key, name in entry_point_names(scenario).items()}
    installed = {key: each.schedule if isinstance(each, Scheme) else each for key, each in loaded.items()}
    return {key: installed.get(key, scenario.given_functions.get(key)) for key in own_names(scenario)}


def digest_on_disk(key: str, name: str) -> str:
    """The digest of an entry point's code, as a new process would import it."""
    return entry_point_source(_entry_point(key, name)).digest


def digest_in_memory(key: str, name: str) -> str | None:
    """The digest of an entry point's code as this process imported it, or None if that is not known."""
    load(key, name)
    return _imported[key, name][1]


def installed_digests(scenario: Scenario) -> dict[str, str | None]:
    """The `digest_in_memory` of each entry point that the scenario names, by key."""
    return {key: digest_in_memory(key, name) for key, name in entry_point_names(scenario).items()}


def _scheme(entry: EntryPoint) -> Callable[..., Any] | Scheme:
    try:
        scheme: Callable[..., Any] | Scheme = load_entry(entry)
    except ValueError as error:
        raise InputError(f"{SCHEME_KEY}: {error}") from error
    if not callable(scheme) and not isinstance(scheme, Scheme):
        raise InputError(f"{SCHEME_KEY}: {entry.value} must be a function or a cfemu.Scheme")
    return scheme


def _entry_point(key: str, name: str) -> EntryPoint:
    if (entry := installed_entries(ENTRY_POINTS[key]).get(name)) is None:
        raise InputError(f"{key}: {name!r} is no longer installed")
    return entry
