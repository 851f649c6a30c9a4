"""Schemes that other packages announce by an entry point."""

import sys
import traceback
from importlib.metadata import EntryPoint, entry_points

from cfemu_cpu.node.problem import Problem, Schedule, Scheme, private_copy
from cfemu_cpu.node.schemes.source import entry_point_source
from cfemu_shared.errors import InputError
from cfemu_shared.scenario.scheduler import SCHEME_ENTRY_POINTS

# By name: each scheme, and the digest of its code when this process imported it.
_imported: dict[str, tuple[object, str | None]] = {}


def installed_scheme(name: str) -> Scheme:
    """A package's scheme. It gets a copy of each problem, and its exceptions become `InputError` with a traceback."""
    scheme = _load(name)

    def schedule(problem: Problem) -> Schedule:
        own = private_copy(problem)
        try:
            return scheme.schedule(own)
        except Exception as error:
            frames = error.__traceback__.tb_next if error.__traceback__ else None
            text = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
            raise InputError(f"scheduler.scheme: {name!r} failed in round {problem.round}:\n{text}") from error

    return Scheme(schedule, scheme.pilot)


def _load(name: str) -> Scheme:
    entry, imported_before = _entry_point(name), set(sys.modules)
    try:
        scheme = entry.load()
    except Exception as error:
        raise InputError(f"scheduler.scheme: cannot load {entry.value}: {error!r}") from error
    if not callable(scheme) and not isinstance(scheme, Scheme):
        raise InputError(f"scheduler.scheme: {entry.value} must be a function or a cfemu.Scheme")
    if name not in _imported or _imported[name][0] is not scheme:
        source = entry_point_source(entry)
        # Nothing tells whether the user imported an edited module before or after the edit.
        _imported[name] = scheme, None if source.edited & imported_before else source.digest
    return scheme if isinstance(scheme, Scheme) else Scheme(scheme)


def digest_on_disk(name: str) -> str:
    """The digest of an installed scheme's code, as a new process would import it."""
    return entry_point_source(_entry_point(name)).digest


def digest_in_memory(name: str) -> str | None:
    """The digest of an installed scheme's code as this process imported it, or None if that is not known."""
    _load(name)
    return _imported[name][1]


def _entry_point(name: str) -> EntryPoint:
    entry = next(iter(entry_points(group=SCHEME_ENTRY_POINTS, name=name)), None)
    if entry is None:
        raise InputError(f"scheduler.scheme: {name!r} is no longer installed")
    return entry
