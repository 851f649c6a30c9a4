"""A user's function as a scheme, a power rule, or a block of the signal chain."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, get_args

from cfemu.functions.digest import digest_of, late_imports
from cfemu.functions.options import watched_copy
from cfemu_cpu.node.installed import installed_digests
from cfemu_cpu.node.problem import Problem, Schedule, Scheme
from cfemu_cpu.node.source import imported_source
from cfemu_cpu.node.validation import as_arrays
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.blocks import BLOCK_KEYS, Combiner
from cfemu_shared.scenario.code import (
    CODE_KEYS,
    SCHEME_KEY,
    function_names,
    outside_deciders,
    own_names,
    require_options,
)
from cfemu_shared.scenario.scheduler import PilotKind
from cfemu_shared.users_code import call_users_code, options_for

Rule = Callable[[Problem], Schedule]

_WRAPPERS: dict[str, type] = {"scheme": Scheme, "combiner": Combiner}


@dataclass(frozen=True)
class Function:
    """A user's function, with the scenario `key` that it is given for and the `name` that this key holds.

    `trait` is the kind of pilot of a `Scheme`, or the place of a `Combiner`. A plain function has none.
    """

    key: str
    name: str
    rule: Callable[..., Any]
    trait: str | None = None
    options_read: set[str] = field(default_factory=set, compare=False)

    @classmethod
    def of(cls, key: str, given: Any, name: str | None = None) -> Self:
        rule, trait = _unwrapped(given) if isinstance(given, _WRAPPERS.get(CODE_KEYS[key], ())) else (given, None)
        if not callable(rule):
            raise InputError(f"{key}: must be a {forms_of(key)}, not {type(rule).__name__}")
        if key == SCHEME_KEY and trait not in (None, *get_args(PilotKind)):
            raise InputError(f"{key}: its pilot must be 'shift', 'comb' or 'pool', not {trait!r}")
        return cls(key, name or f"{_named(rule).__module__}:{short_name(rule)}", rule, trait)

    @property
    def source(self) -> str:
        """How a message about it, or about one of its schedules, begins."""
        return f"{self.key}: {self.name!r}"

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
        return as_arrays(self.decide(problem), self.source)

    def decide(self, problem: Problem, *arguments: Any) -> Any:
        """Calls a scheme or a power rule on a copy of the problem, and with its options."""
        own = watched_copy(problem, self.options_read)
        options = options_for(self.rule, own.scenario.options, self.key, self.name)
        what = f"the {CODE_KEYS[self.key]} {self.name} in round {problem.round}"
        return call_users_code(what, self.rule, own, *arguments, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        from cfemu.functions.shipping import Shipped

        return Function, (self.key, self.name, Shipped.of(self.rule, self.source), self.trait)


def is_function(value: object) -> bool:
    return callable(value) or isinstance(value, Scheme | Combiner)


def forms_of(key: str) -> str:
    """What the key takes besides a name, in words."""
    wrapper = _WRAPPERS.get(CODE_KEYS[key])
    return f"function or a cfemu.{wrapper.__name__}" if wrapper else "function"


def short_name(given: Any) -> str:
    """The function's name without its module, as in the table of a sweep."""
    return str(_named(_unwrapped(given)[0]).__name__)


def functions_of(scenario: Scenario) -> Mapping[str, Function]:
    """The scenario's functions by key, without those of which it has only the name."""
    functions: Mapping[str, Function] = (scenario.__pydantic_private__ or {}).get("_functions", {})
    return functions


def function_of(scenario: Scenario) -> Function | None:
    """The function that is the scenario's scheme, if it has one."""
    return functions_of(scenario).get(SCHEME_KEY)


def decides_here(scenario: Scenario) -> bool:
    """Whether a function of this process makes some of the decisions of each round."""
    return not functions_of(scenario).keys().isdisjoint(outside_deciders(scenario))


def options_read(scenario: Scenario) -> set[str]:
    """The `scheduler.options` that the scenario's scheme and power rules have read so far."""
    return {name for function in functions_of(scenario).values() for name in function.options_read}


def code_identity(scenario: Scenario) -> Hashable:
    """A value that is equal for scenarios with the very same scheme and blocks. Closures and lambdas share a name."""
    return tuple((key, name, id(scenario.given_functions.get(key))) for key, name in own_names(scenario).items())


def user_digests(scenario: Scenario) -> dict[str, str | None]:
    """The digests of the user's code that this process would run as the scheme and the blocks, by key."""
    return {key: function.digest() for key, function in functions_of(scenario).items()} | installed_digests(scenario)


def require_functions(scenario: Scenario, *, is_stepped: bool = False) -> None:
    """Raises `InputError` if a function is only named, or lacks an option. Steps may stand in for a decision."""
    for key, name in function_names(scenario).items():
        if key not in functions_of(scenario) and not (is_stepped and key not in BLOCK_KEYS):
            raise only_named(key, name, "--set", "scheme=" if key == SCHEME_KEY else "Scenario.replace")
    require_options(scenario, scenario.given_functions)


def only_named(key: str, name: str, flag: str, argument: str) -> InputError:
    how = f"add {flag} {key}={name}, or in Python give it in {argument}"
    if name.startswith("__main__:"):
        how = f"give the function itself in {argument}"
    return InputError(
        f"{key}: {name!r} is a function, and a scenario or a result alone never makes cfemu run code. "
        f"If you trust it, {how}"
    )


def _unwrapped(given: Any) -> tuple[Any, str | None]:
    if isinstance(given, Scheme):
        return given.schedule, given.pilot
    return (given.function, given.at) if isinstance(given, Combiner) else (given, None)


def _named(rule: Any) -> Any:
    """A function, what a `partial` wraps, or else the class of a callable object."""
    while not hasattr(rule, "__name__"):
        rule = getattr(rule, "func", type(rule))
    return rule
