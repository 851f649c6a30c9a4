"""The keys that may name a user's code: the scheme, the power rules, and the blocks of the signal chain."""

from collections.abc import Callable, Mapping
from typing import Any

from cfemu_shared.errors import InputError
from cfemu_shared.scenario.blocks import BLOCK_KEYS, BUILT_IN, entry_point_group
from cfemu_shared.scenario.model import Scenario
from cfemu_shared.scenario.names import NO_ENTRY_POINTS, is_function_name
from cfemu_shared.scenario.power import BUILT_IN_RULES, DOWNLINK_KEY, UPLINK_KEY
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES, SCHEME_ENTRY_POINTS
from cfemu_shared.users_code import options_for

SCHEME_KEY = "scheduler.scheme"
CODE_KEYS: dict[str, str] = {SCHEME_KEY: "scheme", **BLOCK_KEYS, **dict.fromkeys(BUILT_IN_RULES, "power rule")}
BUILT_IN_NAMES = {SCHEME_KEY: BUILT_IN_SCHEMES} | {key: BUILT_IN[kind] for key, kind in BLOCK_KEYS.items()}
BUILT_IN_NAMES |= BUILT_IN_RULES
ENTRY_POINTS = {SCHEME_KEY: SCHEME_ENTRY_POINTS} | {key: entry_point_group(kind) for key, kind in BLOCK_KEYS.items()}
ENTRY_POINTS |= dict.fromkeys(BUILT_IN_RULES, NO_ENTRY_POINTS)
# The key that a `Scheme` or a `Combiner` sets beside the name of its function.
TRAIT_KEYS = {SCHEME_KEY: "scheduler.pilot_kind"} | {
    key: f"{key}_at" for key, kind in BLOCK_KEYS.items() if kind == "combiner"
}


def value_of(scenario: Scenario, key: str) -> str | None:
    """The name that a dotted key holds. None if it is not set, or its section is missing."""
    section, _, name = key.partition(".")
    return getattr(getattr(scenario, section), name, None)


def own_names(scenario: Scenario) -> dict[str, str]:
    """The names of the scheme, the rules and the blocks that are not built in, by key."""
    return {key: name for key in CODE_KEYS if (name := value_of(scenario, key)) and name not in BUILT_IN_NAMES[key]}


def function_names(scenario: Scenario) -> dict[str, str]:
    """The `own_names` that stand for functions, which only the user's own process can have."""
    return {key: name for key, name in own_names(scenario).items() if is_function_name(name, ENTRY_POINTS[key])}


def outside_deciders(scenario: Scenario) -> dict[str, str]:
    """The names of the scheme and the power rules that the CPU must be given each decision of, by key."""
    is_asked = {SCHEME_KEY: True, UPLINK_KEY: scenario.has_uplink, DOWNLINK_KEY: scenario.plans_downlink_powers}
    return {key: name for key, name in function_names(scenario).items() if is_asked.get(key)}


def entry_point_names(scenario: Scenario) -> dict[str, str]:
    """The `own_names` that stand for entry points of other packages."""
    return {key: name for key, name in own_names(scenario).items() if not is_function_name(name, ENTRY_POINTS[key])}


def require_installed_blocks(scenario: Scenario) -> None:
    """Raises `InputError` if a block is a function, which no service can run."""
    for key, name in function_names(scenario).items():
        if key in BLOCK_KEYS:
            raise InputError.of_key(
                key,
                f"{name!r} is a function, and services import no code. Install it as an entry point in the group "
                f"{ENTRY_POINTS[key]}, or run it in-process, with `cfemu run --mode inprocess`",
            )


def require_options(scenario: Scenario, functions: Mapping[str, Callable[..., Any] | None]) -> None:
    """Raises `InputError` if one of the scenario's `functions`, by key, needs an option that round 0 lacks."""
    at_once = (key for event in scenario.events if event.round == 0 for key in event.set or ())
    options = scenario.options | {key.split(".")[1]: True for key in at_once if key.startswith("options.")}
    for key, name in own_names(scenario).items():
        if (function := functions.get(key)) is not None:
            options_for(function, options, key, name)
