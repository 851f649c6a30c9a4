"""The code that a sweep's numbers depend on."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Self

import numpy as np

from cpu_service.schemes import digest_in_memory, digest_on_disk
from cpu_service.schemes.source import our_digest
from shared.errors import CfemuError
from shared.scenario import Scenario
from shared.scenario.scheduler import BUILT_IN_SCHEMES


@dataclass(frozen=True)
class Code:
    """Versions and digests. `schemes` has those from other packages, by name. NumPy draws the drops."""

    cfemu: str
    numpy: str
    schemes: dict[str, str]

    @classmethod
    def of(cls, scenarios: Iterable[Scenario]) -> Self:
        names = {scenario.scheduler.scheme for scenario in scenarios} - set(BUILT_IN_SCHEMES)
        return cls(our_code(), np.__version__, {name: digest_on_disk(name) for name in sorted(names)})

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
                    f"the code of the scheme {name!r} has changed since it was imported, or differs on a worker: "
                    "restart Python, or the workers"
                )


@cache
def our_code() -> str:
    return f"{metadata.version('cfemu')} (code {our_digest()})"
