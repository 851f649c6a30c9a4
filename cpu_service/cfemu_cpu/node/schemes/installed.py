"""Schemes that other packages announce by an entry point."""

from cfemu_cpu.node.installed import load
from cfemu_cpu.node.problem import Problem, Schedule, Scheme, private_copy
from cfemu_shared.errors import InputError
from cfemu_shared.scenario.code import SCHEME_KEY
from cfemu_shared.users_code import call_users_code, options_for, users_traceback


def installed_scheme(name: str) -> Scheme:
    """A package's scheme. It gets a copy of each problem, and its exceptions become `InputError` with a traceback."""
    loaded = load(SCHEME_KEY, name)
    scheme = loaded if isinstance(loaded, Scheme) else Scheme(loaded)

    def schedule(problem: Problem) -> Schedule:
        own = private_copy(problem)
        options = options_for(scheme.schedule, own.scenario.options, SCHEME_KEY, name)
        try:
            return call_users_code(f"the scheme {name}", scheme.schedule, own, **options)
        except Exception as error:
            text = users_traceback(error)
            raise InputError(f"{SCHEME_KEY}: {name!r} failed in round {problem.round}:\n{text}") from error

    return Scheme(schedule, scheme.pilot)
