"""The code that a sweep's numbers depend on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Self

import numpy as np

from cfemu.functions.digest import digest_of
from cfemu.functions.function import Rule, function_of
from cfemu_cpu.node.schemes.installed import digest_in_memory, digest_on_disk
from cfemu_cpu.node.schemes.source import our_source
from cfemu_shared.errors import CfemuError
from cfemu_shared.scenario import Scenario


@dataclass(frozen=True)
class Code:
    """Versions and digests. `schemes` has those from other packages, by name. NumPy draws the drops.

    `functions` travel with each task, so only the journal has to know their code.
    """

    cfemu: str
    numpy: str
    schemes: dict[str, str]
    functions: dict[str, str]

    @classmethod
    def of(cls, scenarios: Sequence[Scenario]) -> Self:
        names = {scenario.scheduler.scheme for scenario in scenarios if scenario.scheduler.is_installed}
        schemes = {name: digest_on_disk(name) for name in sorted(names)}
        return cls(our_code(), np.__version__, schemes, _function_digests(scenarios))

    @property
    def is_loaded(self) -> bool:
        """False if this process may run older code than that on disk, as a notebook does after an edit."""
        current = all(digest_in_memory(name) == digest for name, digest in self.schemes.items())
        return current and not our_source().edited

    def require_here(self) -> None:
        """Raises if this process would compute with other code, whose numbers would be kept as those of this."""
        for what, wanted, found in (("cfemu", self.cfemu, our_code()), ("NumPy", self.numpy, np.__version__)):
            if found != wanted:
                raise CfemuError(
                    f"a worker has {what} {found}, but the sweep was started with {wanted}: "
                    "install the same everywhere, and restart Python and the workers"
                )
        for name, wanted in self.schemes.items():
            if digest_in_memory(name) != wanted:
                raise CfemuError(
                    f"a worker has other code for the scheme {name!r} than the sweep was started with: "
                    "install the same everywhere, and restart the workers"
                )


def _function_digests(scenarios: Sequence[Scenario]) -> dict[str, str]:
    """By name, of the function at each point that has this name: closures and lambdas share theirs."""
    rules: dict[str, list[Rule]] = {}
    for function in filter(None, map(function_of, scenarios)):
        rules.setdefault(function.name, []).append(function.rule)
    return {name: digest_of(each) for name, each in rules.items()}


@cache
def our_code() -> str:
    return f"{metadata.version('cfemu')} (code {our_source().digest})"
