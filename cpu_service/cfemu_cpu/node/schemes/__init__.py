"""Schemes for user association and pilot assignment: built in, from a package, or outside the CPU."""

from importlib import import_module
from typing import NoReturn

from cfemu_cpu.node.problem import Problem, Scheme
from cfemu_cpu.node.schemes.installed import installed_scheme
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Scheduler
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES


def scheme_of(scheduler: Scheduler) -> Scheme:
    """The scheme that `scheduler` names. For a function or a controller, it holds only the kind of pilot."""
    if scheduler.scheme in BUILT_IN_SCHEMES:
        scheme: Scheme = import_module(f"{__name__}.{scheduler.scheme.replace('-', '_')}").SCHEME
        return scheme
    if scheduler.is_external:
        return Scheme(_needs_a_schedule, scheduler.pilot_kind)
    return installed_scheme(scheduler.scheme)


def _needs_a_schedule(problem: Problem) -> NoReturn:
    raise missing_schedule(problem)


def missing_schedule(problem: Problem) -> InputError:
    name = problem.scenario.scheduler.scheme
    return InputError(f"schedule: is needed for round {problem.round}, as {name!r} runs outside the CPU")
