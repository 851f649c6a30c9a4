"""The `[power]` section."""

from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from cfemu_shared.scenario.names import NO_ENTRY_POINTS, checked_name
from cfemu_shared.scenario.section import Section

Direction = Literal["uplink", "downlink"]

UPLINK_KEY, DOWNLINK_KEY = "power.uplink", "power.downlink"
# An AP or the CPU applies these where it forms the precoders, so they need no message.
UNSIGNALLED_DOWNLINK = ("equal", "fractional")
BUILT_IN_RULES = {
    UPLINK_KEY: ("full", "fractional", "max-min", "sum-se"),
    DOWNLINK_KEY: (*UNSIGNALLED_DOWNLINK, "max-min"),
}
# An exact power counts as a float of so many bits.
EXACT_BITS = 32


class Power(Section):
    """[Power control](power.md) by the CPU. It needs [spectral_efficiency] or [data]."""

    uplink: str = Field(
        "full",
        description="The rule for the UEs' data: `full`, `fractional`, `max-min`, `sum-se`, or "
        "[a function](power.md#your-own-rule). Pilots keep their power.",
    )
    uplink_exponent: float = Field(-0.5, ge=-2, le=2, description="υ of the uplink's `fractional`.")
    downlink: str = Field(
        "fractional", description="The rule for the APs' power: `equal`, `fractional`, `max-min`, or a function."
    )
    downlink_exponent: float | None = Field(
        None,
        ge=-2,
        le=2,
        description="υ of the downlink's `fractional`. If not set, 0.5 with local precoding, and −0.5 at the CPU.",
    )
    bits: int | None = Field(
        None, ge=1, le=EXACT_BITS, description="Bits of a signalled power. If not set, it is exact, and counts as 32."
    )
    range_db: float = Field(60, ge=0.1, le=200, description="The levels of `bits` reach this far below the limit.")

    @property
    def width(self) -> int:
        """The bits that a message spends on one power."""
        return self.bits or EXACT_BITS

    def exponent_of_downlink(self, is_central: bool) -> float:
        return (-0.5 if is_central else 0.5) if self.downlink_exponent is None else self.downlink_exponent

    @field_validator("uplink", "downlink")
    @classmethod
    def _known(cls, name: str, info: ValidationInfo) -> str:
        direction = info.field_name
        return checked_name(name, BUILT_IN_RULES[f"power.{direction}"], NO_ENTRY_POINTS, f"my_{direction}", info)
