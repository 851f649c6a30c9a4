"""The `[scheduler]` section."""

from difflib import get_close_matches
from importlib.metadata import entry_points
from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from cfemu_shared import limits
from cfemu_shared.scenario.section import Section

BUILT_IN_SCHEMES = ("aps", "ci", "master-ap")
SCHEME_ENTRY_POINTS = "cfemu.schemes"
# The validation context of a scenario that was run before. It must open even if its scheme is gone.
STORED = "stored"


class Scheduler(Section):
    """User association and pilot assignment."""

    scheme: str = Field("aps", description="`aps`, `ci`, `master-ap`, or a scheme from another package.")
    beta: float = Field(5, ge=0, le=limits.BETA, description="β, the fairness exponent of `aps`.")
    threshold_dbm: float = Field(-60, ge=-400, le=100, description="A link at or above it passes the mask.")
    placement: Literal["paper", "sticky"] = Field(
        "paper", description="`sticky` leaves the UEs that an AP keeps in their windows (`aps`, mobility)."
    )
    update_every: int = Field(
        1, ge=1, le=limits.ROUNDS, description="Rounds between cluster updates. Needs [mobility] if above 1."
    )
    guard_taps: int = Field(
        0, ge=0, le=limits.SUBCARRIERS, description="Empty taps after each `aps` window; they count as weight."
    )
    symbol_reuse: Literal["none", "colouring"] = Field(
        "none", description="`colouring` lets APs that do not conflict train on the same symbols."
    )
    pilots: int = Field(10, ge=1, le=limits.UES, description="τ_p, the size of the pool of `master-ap`.")

    @field_validator("scheme")
    @classmethod
    def _installed(cls, name: str, info: ValidationInfo) -> str:
        if name in BUILT_IN_SCHEMES or info.context == STORED:
            return name
        known = [*BUILT_IN_SCHEMES, *sorted(entry_points(group=SCHEME_ENTRY_POINTS).names)]
        if name not in known:
            nearest = get_close_matches(name.lower(), known, n=1)
            hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
            raise ValueError(f"must be one of {', '.join(map(repr, known))}, not {name[:60]!r}{hint}")
        return name
