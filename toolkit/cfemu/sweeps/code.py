"""The code that a sweep's numbers depend on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from cfemu.functions.digest import digest_of, late_imports
from cfemu.functions.function import Rule, function_of
from cfemu_cpu.node.schemes.installed import digest_in_memory, digest_on_disk
from cfemu_cpu.node.schemes.source import imported_digest_in_memory, imported_source, our_source
from cfemu_cpu.results.provenance import own_code
from cfemu_shared.errors import CfemuError
from cfemu_shared.scenario import Scenario


@dataclass(frozen=True)
class Code:
    """The versions and digests of the code behind a sweep. `schemes` has those from other packages, by name.

    NumPy draws the drops. `functions` travel with each task, so only the journal has to know their code.
    `modules` are those that they import when they are called.
    """

    cfemu: str
    numpy: str
    schemes: dict[str, str]
    functions: dict[str, str]
    modules: dict[str, str]

    @classmethod
    def of(cls, scenarios: Sequence[Scenario]) -> Self:
        names = {scenario.scheduler.scheme for scenario in scenarios if scenario.scheduler.is_installed}
        schemes = {name: digest_on_disk(name) for name in sorted(names)}
        rules = _rules_by_name(scenarios)
        functions = {name: digest_of(each) for name, each in rules.items()}
        modules = {name: imported_source(name).digest for name in sorted(late_imports(rules))}
        return cls(our_code(), np.__version__, schemes, functions, modules)

    @property
    def is_loaded(self) -> bool:
        """Whether this process runs the code that is on disk. A notebook may not, after an edit."""
        return not self._outdated() and not our_source().edited

    def require_here(self) -> None:
        """Raises if this process would compute with other code, whose numbers would be kept as those of this."""
        for what, wanted, found in (("cfemu", self.cfemu, our_code()), ("NumPy", self.numpy, np.__version__)):
            if found != wanted:
                raise CfemuError(
                    f"a worker has {what} {found}, but the sweep was started with {wanted}: "
                    "install the same everywhere, and restart Python and the workers"
                )
        if outdated := self._outdated():
            raise CfemuError(
                f"a worker has other code for {outdated[0]} than the sweep was started with: "
                "install the same everywhere, and restart the workers"
            )

    def _outdated(self) -> list[str]:
        schemes = [name for name, digest in self.schemes.items() if digest_in_memory(name) != digest]
        modules = [name for name, digest in self.modules.items() if imported_digest_in_memory(name) != digest]
        return [f"the scheme {name!r}" for name in schemes] + [f"the module {name!r}" for name in modules]


def _rules_by_name(scenarios: Sequence[Scenario]) -> dict[str, list[Rule]]:
    """The points' functions, by name. Closures and lambdas share a name, so each has a list."""
    rules: dict[str, list[Rule]] = {}
    for function in filter(None, map(function_of, scenarios)):
        rules.setdefault(function.name, []).append(function.rule)
    return rules


@cache
def our_code() -> str:
    return "{cfemu} (code {cfemu_digest})".format(**own_code())
