"""Schemes for user association and pilot assignment, built in or from other packages."""

from importlib import import_module
from importlib.metadata import entry_points

from cpu_service.schemes.base import Problem, Schedule, Scheme
from shared.errors import InputError
from shared.scenario.scheduler import BUILT_IN_SCHEMES, SCHEME_ENTRY_POINTS

__all__ = ["Problem", "Schedule", "Scheme", "load_scheme"]


def load_scheme(name: str) -> Scheme:
    """The scheme of a name that the scenario model has accepted."""
    if name in BUILT_IN_SCHEMES:
        scheme: Scheme = import_module(f"{__name__}.{name.replace('-', '_')}").SCHEME
        return scheme
    entry = next(iter(entry_points(group=SCHEME_ENTRY_POINTS, name=name)), None)
    if entry is None:
        raise InputError(f"scheduler.scheme: {name!r} is no longer installed")
    try:
        scheme = entry.load()
    except Exception as error:
        raise InputError(f"scheduler.scheme: cannot load {entry.value}: {error!r}") from error
    if not isinstance(scheme, Scheme):
        raise InputError(f"scheduler.scheme: {entry.value} must be a cfemu.Scheme")
    return scheme
