"""Schemes for user association and pilot assignment, built in or from other packages."""

import sys
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points

from cfemu_cpu.node.schemes.base import Problem, Schedule, Scheme
from cfemu_cpu.node.schemes.source import entry_point_source
from cfemu_shared.errors import InputError
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES, SCHEME_ENTRY_POINTS

__all__ = ["Problem", "Schedule", "Scheme", "digest_in_memory", "digest_on_disk", "load_scheme"]

# By name: each scheme from another package, and the digest of its code when this process imported it.
_imported: dict[str, tuple[Scheme, str | None]] = {}


def load_scheme(name: str) -> Scheme:
    """The scheme of a name that the scenario model has accepted."""
    if name in BUILT_IN_SCHEMES:
        scheme: Scheme = import_module(f"{__name__}.{name.replace('-', '_')}").SCHEME
        return scheme
    entry, imported_before = _entry_point(name), set(sys.modules)
    try:
        scheme = entry.load()
    except Exception as error:
        raise InputError(f"scheduler.scheme: cannot load {entry.value}: {error!r}") from error
    if not isinstance(scheme, Scheme):
        raise InputError(f"scheduler.scheme: {entry.value} must be a cfemu.Scheme")
    if name not in _imported or _imported[name][0] is not scheme:
        source = entry_point_source(entry)
        # Nothing tells whether the user imported an edited module before or after the edit.
        _imported[name] = scheme, None if source.edited & imported_before else source.digest
    return scheme


def digest_on_disk(name: str) -> str:
    """Of the code of a scheme from another package, as a new process would import it."""
    return entry_point_source(_entry_point(name)).digest


def digest_in_memory(name: str) -> str | None:
    """Of the code that this process runs for it, if that is known. Python goes on with what it has imported."""
    load_scheme(name)
    return _imported[name][1]


def _entry_point(name: str) -> EntryPoint:
    entry = next(iter(entry_points(group=SCHEME_ENTRY_POINTS, name=name)), None)
    if entry is None:
        raise InputError(f"scheduler.scheme: {name!r} is no longer installed")
    return entry
