"""A user's function as a scheme."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self, get_args

from cfemu.functions.digest import digest_of, late_imports
from cfemu.functions.options import watched_copy
from cfemu_cpu.node.problem import Problem, Schedule, Scheme
from cfemu_cpu.node.schemes.installed import digest_in_memory
from cfemu_cpu.node.schemes.source import imported_source
from cfemu_cpu.node.validation import as_arrays
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.scheduler import PilotKind
from cfemu_shared.users_code import call_users_code

Rule = Callable[[Problem], Schedule]


@dataclass(frozen=True)
class Function:
    """A user's scheme, and the `name` that the scenario holds for it. Only a `Scheme` gives a `pilot`."""

    name: str
    rule: Rule
    pilot: PilotKind | None = None
    options_read: set[str] = field(default_factory=set, compare=False)

    @classmethod
    def of(cls, scheme: Rule | Scheme, name: str | None = None) -> Self:
        rule, pilot = (scheme.schedule, scheme.pilot) if isinstance(scheme, Scheme) else (scheme, None)
        if not callable(rule):
            raise InputError(f"scheduler.scheme: must be a function or a cfemu.Scheme, not {type(rule).__name__}")
        if pilot not in (None, *get_args(PilotKind)):
            raise InputError(f"scheduler.scheme: its pilot must be 'shift', 'comb' or 'pool', not {pilot!r}")
        return cls(name or f"{_named(rule).__module__}:{short_name(rule)}", rule, pilot)

    @property
    def source(self) -> str:
        """How a message about one of its schedules begins."""
        return f"scheduler.scheme: {self.name!r}"

    def digest(self) -> str | None:
        """A digest of all that the function now computes with, whatever its name. None if some is unreadable."""
        try:
            return digest_of([self.rule, *(imported_source(name).digest for name in sorted(late_imports(self.rule)))])
        except Exception:  # The user's objects may raise anything, and the run needs no digest.
            return None

    def schedule(self, problem: Problem) -> Schedule | None:
        """The function's schedule as arrays, not yet checked. None in a round that keeps the plan."""
        if not problem.updates:
            return None
        own = watched_copy(problem, self.options_read)
        schedule = call_users_code(f"the scheme {self.name} in round {problem.round}", self.rule, own)
        return as_arrays(schedule, self.source)

    def __reduce__(self) -> tuple[Any, ...]:
        from cfemu.functions.shipping import Shipped

        return Function, (self.name, Shipped.of(self.rule, self.name), self.pilot)


def is_scheme(value: object) -> bool:
    return callable(value) or isinstance(value, Scheme)


def short_name(scheme: Rule | Scheme) -> str:
    """The function's name without its module, as in the table of a sweep."""
    return str(_named(scheme.schedule if isinstance(scheme, Scheme) else scheme).__name__)


def function_of(scenario: Scenario) -> Function | None:
    """The scenario's function. None if its scheme is none, or if the scenario has only the name."""
    function: Function | None = (scenario.__pydantic_private__ or {}).get("_function")
    return function


def scheme_digest(scenario: Scenario) -> str | None:
    """The digest of the user's code that this process would run as the scheme, if any."""
    if function := function_of(scenario):
        return function.digest()
    return digest_in_memory(scenario.scheduler.scheme) if scenario.scheduler.is_installed else None


def require_function(scenario: Scenario) -> None:
    if scenario.scheduler.is_external and function_of(scenario) is None:
        raise only_named(scenario.scheduler.scheme, "--set", "scheme=")


def only_named(name: str, flag: str, argument: str) -> InputError:
    how = f"add {flag} scheduler.scheme={name}, or in Python give it in {argument}"
    if name.startswith("__main__:"):
        how = f"give the function itself in {argument}"
    return InputError(
        f"scheduler.scheme: {name!r} is a function, and a scenario or a result alone never makes cfemu run code. "
        f"If you trust it, {how}"
    )


def _named(rule: Any) -> Any:
    """A function, what a `partial` wraps, or else the class of a callable object."""
    while not hasattr(rule, "__name__"):
        rule = getattr(rule, "func", type(rule))
    return rule
