"""The `[scheduler]` section."""

from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from cfemu_shared import limits
from cfemu_shared.scenario.names import checked_name, is_function_name
from cfemu_shared.scenario.section import Section, as_json

BUILT_IN_SCHEMES = ("aps", "ci", "master-ap", "pool")
SCHEME_ENTRY_POINTS = "cfemu.schemes"

PilotKind = Literal["shift", "comb", "pool"]


class Scheduler(Section):
    """User association and pilot assignment."""

    scheme: str = Field(
        "aps",
        description="`aps`, `ci`, `master-ap`, `pool`, a scheme from another package, or a function as `file.py:name`.",
    )
    beta: float = Field(5, ge=0, le=limits.BETA, description="β, the fairness exponent of the knapsack.")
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
    pilots: int = Field(10, ge=1, le=limits.UES, description="τ_p, the size of the pool of `master-ap` and `pool`.")
    association: Literal["master-ap", "all", "per-pilot", "strongest", "gain-share", "knapsack", "small-cell"] = Field(
        "master-ap", description="Which APs serve a UE under `pool`."
    )
    pilot_assignment: Literal["master-ap", "random", "greedy", "colouring"] = Field(
        "master-ap", description="Which pilot a UE gets under `pool`."
    )
    strongest_aps: int = Field(4, ge=1, le=limits.APS, description="The APs of a UE in the association `strongest`.")
    gain_share: float = Field(
        0.95, gt=0, le=1, description="The share of its summed gain that a UE's APs hold in `gain-share`."
    )
    options: dict[str, Any] = Field({}, description="Free-form parameters of your own scheme. Names keep their case.")
    pilot_kind: PilotKind = Field("shift", description="What the offsets of a function or a controller stand for.")
    allow_overlap: bool = Field(False, description="Lets your own scheme give the same taps to several UEs of an AP.")

    @property
    def is_external(self) -> bool:
        """Whether the scheme is a function or a controller, whose schedules the CPU must be given."""
        return is_function_name(self.scheme, SCHEME_ENTRY_POINTS)

    @property
    def uses_knapsack(self) -> bool:
        return self.scheme == "aps" or (self.scheme == "pool" and self.association == "knapsack")

    @property
    def is_installed(self) -> bool:
        """Whether the scheme comes from another package."""
        return self.scheme not in BUILT_IN_SCHEMES and not self.is_external

    @field_validator("options", mode="before")
    @classmethod
    def _as_json(cls, options: Any) -> Any:
        """Passes the options through JSON, so that they are the same in every mode, and a result can hold them."""
        return as_json({} if options is None else options)

    @field_validator("scheme")
    @classmethod
    def _installed(cls, name: str, info: ValidationInfo) -> str:
        return checked_name(name, BUILT_IN_SCHEMES, SCHEME_ENTRY_POINTS, "schedule", info)
