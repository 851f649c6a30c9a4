"""What both transports have in common, and the sections `[control]` and `[timing]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cfemu_shared import limits
from cfemu_shared.scenario.section import Section, broken_rule

Milliseconds = Annotated[float, Field(ge=0, le=1e6)]
Rate = Annotated[float, Field(ge=1e-6, le=1e9)]
Probability = Annotated[float, Field(ge=0, le=1)]
BurstLength = Annotated[float, Field(ge=1, le=1e9)]
Retries = Annotated[int, Field(ge=0, le=limits.RETRIES)]


class TransportOverride(Section):
    """Settings of one AP's transport. A key that is not set keeps the value of the section."""

    ap: int = Field(ge=0, lt=limits.APS, description="The AP's index.")
    delay_ms: Milliseconds | None = None
    jitter_ms: Milliseconds | None = None
    rate_mbps: Rate | None = None
    queue_ms: Milliseconds | None = None
    loss: Probability | None = None
    burst_length: BurstLength | None = None
    retries: Retries | None = None
    timeout_ms: Milliseconds | None = None


class Transport(Section):
    """What the fronthaul and the control channel have in common."""

    delay_ms: Milliseconds = Field(0, description="One-way delay.")
    jitter_ms: Milliseconds = Field(0, description="Each attempt is later by a uniform draw from 0 to this.")
    rate_mbps: Rate | None = Field(None, description="Rate of the queue. Unlimited if not set.")
    queue_ms: Milliseconds = Field(1000, description="An attempt that would queue for longer is dropped.")
    loss: Probability = Field(0, description="Share of attempts that are lost.")
    burst_length: BurstLength | None = Field(
        None, description="Mean number of attempts lost in a row. Losses are independent if not set."
    )
    retries: Retries = Field(0, description="Further attempts of a message that is not acknowledged.")
    timeout_ms: Milliseconds | None = Field(
        None, description="Wait before a retry. The longest round trip, 2·delay + jitter, if not set."
    )
    per_ap: list[TransportOverride] = Field(
        [], description="Tables with `ap` and any of the keys above, for APs that differ."
    )

    @property
    def longest_round_trip_ms(self) -> float:
        return 2 * self.delay_ms + self.jitter_ms

    def overridden(self, override: TransportOverride) -> Self:
        """These settings, as they hold for the AP of `override`."""
        return self.model_copy(update=override.model_dump(exclude_none=True, exclude={"ap"}))

    def in_use(self, aps: int) -> list[Self]:
        """The settings that hold for some of so many APs."""
        common = [self] if len(self.per_ap) < aps else []
        return [*common, *map(self.overridden, self.per_ap)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({override.ap for override in self.per_ap}) < len(self.per_ap):
            raise broken_rule("per_ap", "names an AP twice")
        for transport in (self, *map(self.overridden, self.per_ap)):
            require_possible_bursts(transport, "burst_length")
        return self


def require_possible_bursts(transport: Transport, key: str) -> None:
    """At least one attempt gets through between two bursts, which caps the share that can be lost."""
    loss, burst = transport.loss, transport.burst_length
    if burst and burst / (burst + 1) < loss < 1:
        raise broken_rule(key, f"must be at least loss/(1 − loss) = {loss / (1 - loss):.4g}, not {burst:g}")


class Control(Transport):
    """The control channel from each AP to its UEs."""

    signalling: Literal["full", "delta"] = Field(
        "full", description="`full` sends every offset at each update; `delta` only those a UE lacks."
    )


class Timing(Section):
    """The emulated clock."""

    round_ms: float = Field(100, ge=1e-3, le=1e6, description="Length of a round.")
    deadline_ms: Milliseconds = Field(5, description="From the CPU's decision to the training symbols.")

    @model_validator(mode="after")
    def _trains_within_the_round(self) -> Self:
        if self.deadline_ns >= self.round_ns:
            raise broken_rule(
                "deadline_ms", f"must be below timing.round_ms ({self.round_ms:g}), not {self.deadline_ms:g}"
            )
        return self

    @property
    def round_ns(self) -> int:
        return round(self.round_ms * 1e6)

    @property
    def deadline_ns(self) -> int:
        return round(self.deadline_ms * 1e6)
