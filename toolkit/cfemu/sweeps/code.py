"""The code that a sweep's numbers depend on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from cfemu.functions.digest import digest_of, late_imports
from cfemu.functions.function import functions_of
from cfemu_cpu.node.installed import digest_in_memory, digest_on_disk
from cfemu_cpu.node.source import imported_digest_in_memory, imported_source, our_source
from cfemu_cpu.results.provenance import own_code
from cfemu_shared.errors import CfemuError
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.code import CODE_KEYS, SCHEME_KEY, entry_point_names


@dataclass(frozen=True)
class Code:
    """The versions and digests of the code behind a sweep. NumPy draws the drops.

    `schemes` has those from other packages by name, and `blocks` by key and name. `functions` travel with each task, so
    only the journal has to know their code. `modules` are those that they import when they are called.
    """

    cfemu: str
    numpy: str
    schemes: dict[str, str]
    blocks: dict[str, dict[str, str]]
    functions: dict[str, str]
    modules: dict[str, str]

    @classmethod
    def of(cls, scenarios: Sequence[Scenario]) -> Self:
        installed: dict[str, dict[str, str]] = {}
        for key, name in sorted({pair for scenario in scenarios for pair in entry_point_names(scenario).items()}):
            installed.setdefault(key, {})[name] = digest_on_disk(key, name)
        schemes = installed.pop(SCHEME_KEY, {})
        rules = _rules_by_name(scenarios)
        functions = {name: digest_of(each) for name, each in rules.items()}
        modules = {name: imported_source(name).digest for name in sorted(late_imports(rules))}
        return cls(our_code(), np.__version__, schemes, installed, functions, modules)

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
        installed = [
            f"the {CODE_KEYS[key]} {name!r}"
            for key, digests in ({SCHEME_KEY: self.schemes} | self.blocks).items()
            for name, digest in digests.items()
            if digest_in_memory(key, name) != digest
        ]
        modules = [name for name, digest in self.modules.items() if imported_digest_in_memory(name) != digest]
        return installed + [f"the module {name!r}" for name in modules]


def _rules_by_name(scenarios: Sequence[Scenario]) -> dict[str, list[Callable[..., Any]]]:
    """The points' functions, by name. Closures and lambdas share a name, so each has a list."""
    rules: dict[str, list[Callable[..., Any]]] = {}
    for function in (each for scenario in scenarios for each in functions_of(scenario).values()):
        rules.setdefault(function.name, []).append(function.rule)
    return rules


@cache
def our_code() -> str:
    return "{cfemu} (code {cfemu_digest})".format(**own_code())
