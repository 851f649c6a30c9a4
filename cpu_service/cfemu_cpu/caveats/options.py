"""Which entries of `[options]` the user's functions take."""

from functools import cache

from cfemu_cpu.node.installed import load, own_functions
from cfemu_shared.nearest import did_you_mean
from cfemu_shared.scenario import Scenario
from cfemu_shared.users_code import option_parameters

_PREFIX = "options."
_NOT_TAKEN = "without a function that has it as a keyword-only parameter, after a *"


class OptionUse:
    """Compares the options of scenarios with the parameters of their functions, and remembers all that it has seen."""

    def __init__(self) -> None:
        self._load = cache(load)
        self._parameters: set[str] = set()

    def idle_reasons(self, scenario: Scenario) -> dict[str, str | None]:
        """Why each option has no effect, or None, by dotted key. A function that is only named may take any."""
        functions = own_functions(scenario, self._load).values() if scenario.options else ()
        taken = {each.name for function in functions if function is not None for each in option_parameters(function)}
        self._parameters |= taken
        is_unknown = any(function is None for function in functions)
        return {_PREFIX + name: None if is_unknown or name in taken else _NOT_TAKEN for name in scenario.options}

    def hint(self, key: str) -> str:
        """The end of the warning on a key: for an option, the nearest parameter of any function so far."""
        return did_you_mean(key.removeprefix(_PREFIX), sorted(self._parameters)) if is_option(key) else ""


def is_option(text: str) -> bool:
    """Whether a dotted key, or a warning that begins with one, is of an entry of `[options]`."""
    return text.startswith(_PREFIX)
