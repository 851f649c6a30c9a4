"""The `[data]` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cfemu_shared import limits
from cfemu_shared.scenario.blocks import (
    BUILT_IN,
    COMBINER_PLACES,
    CombinerName,
    EstimatorName,
    Kind,
    Place,
    QuantiserName,
    choices,
    combiners_at,
    with_installed_place,
)
from cfemu_shared.scenario.power import Direction
from cfemu_shared.scenario.radio import Lsfd
from cfemu_shared.scenario.section import Section, broken_rule

Modulation = Literal["qpsk", "16qam", "64qam", "256qam"]
Split = Literal["taps", "7.2", "8", "local"]
Rounding = Literal["nearest", "down"]
Directions = Literal["uplink", "downlink", "both"]

MOST_BITS = 24
MOST_BFP_BITS = 16
PRECODER_DRAWS = 128

Width = Annotated[int, Field(ge=1, le=MOST_BITS)]


class Data(Section):
    """The users' data, which each round then also carries over the fronthaul. They need absolute powers."""

    symbols: int = Field(
        12, ge=1, le=limits.DATA_SYMBOLS, description="OFDM symbols of data that are computed, in each direction."
    )
    modulation: Modulation = Field("qpsk", description="Gray-coded, on all subcarriers, and with no channel code.")
    split: Split = Field(
        "taps",
        description="What an AP sends: its taps and the data's subcarriers; all subcarriers; all time samples; "
        "or one combined stream for each of its UEs.",
    )
    processing: CombinerName | None = Field(
        None,
        description=f"The combiner: {choices('combiner')}. It must be formed where the split combines. "
        "If not set, `lp-mmse` with the local split, and else `p-mmse`.",
    )
    processing_at: Place = Field("cpu", description="Where your own combiner is formed. A `cfemu.Combiner` sets it.")
    estimator: EstimatorName = Field("mmse", description=f"{choices('estimator')}.")
    lsfd: Lsfd | None = Field(
        None, description="How the CPU weights the APs' streams, with the local split. `n-opt` if not set."
    )
    quantiser: QuantiserName = Field(
        "none", description=f"Of the samples: {choices('quantiser')}. `bfp` is O-RAN's block floating point."
    )
    bits: Width | list[Width] = Field(
        9, description="Bits per real value, or a list with those of each AP. At most 16 with `bfp`."
    )
    bfp_rounding: Rounding = Field("nearest", description="How mantissas are rounded. `down` drops the low bits.")
    window_ms: float = Field(
        0.5,
        ge=0,
        le=1e6,
        description="The CPU combines a symbol this long after its end. It sends one down this long before its start.",
    )
    coherence_symbols: float | None = Field(
        None,
        ge=1,
        le=1e9,
        description="OFDM symbols in a block, training included, for the throughput. "
        "If not set, those of [spectral_efficiency], or else 200.",
    )
    constellation_ue: int | None = Field(
        None, ge=0, description="The UE whose constellation the result keeps. That of the median SINR if not set."
    )
    direction: Directions = Field("uplink", description="The data go up, [down](downlink.md), or both ways.")
    downlink_share: float = Field(
        0.5, gt=0, lt=1, description="The downlink's share of the block's data symbols, with `both`."
    )
    ap_power_dbm: float | None = Field(
        None, ge=-100, le=100, description="The mean power of an AP. If not set, that of [spectral_efficiency], or 30."
    )
    precoder_age_ms: float | None = Field(
        None,
        ge=0,
        le=2e6,
        description="From the end of the training to the first downlink symbol on air. "
        "If not set, 2·`window_ms` with a central split, and 0 with `local`.",
    )
    early_ms: float | None = Field(
        None, ge=0, le=1e6, description="An AP drops a packet that comes more than this ahead of its time on air."
    )
    precoder_draws: int | None = Field(
        None,
        ge=16,
        le=100_000,
        description="The draws from which a precoder's mean power is found. "
        "If not set, those of [spectral_efficiency], or else 128.",
    )

    @field_validator("split", mode="before")
    @classmethod
    def _typed_as_a_number(cls, value: Any) -> Any:
        return f"{value:g}" if value in (7.2, 8) else value

    _installed_place = model_validator(mode="before")(with_installed_place)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        place: Place = "cpu" if self.is_central else "ap"
        if COMBINER_PLACES.get(self.combiner, self.processing_at) != place:
            split = f'data.split = "{self.split}" combines at the {"CPU" if self.is_central else "APs"}'
            if self.combiner in COMBINER_PLACES:
                raise broken_rule("processing", f"must be {combiners_at(place)}, not {self.processing}: {split}")
            raise broken_rule(
                "processing",
                f'{self.combiner!r} has at = "{self.processing_at}", but {split}. Choose another split, or give '
                f'cfemu.Combiner(function, at="{place}"), or data.processing_at = "{place}" beside a plain function',
            )
        if self.quantiser == "bfp" and (widest := max(self.widths, default=0)) > MOST_BFP_BITS:
            raise broken_rule("bits", f"must be at most {MOST_BFP_BITS} with block floating point, not {widest}")
        return self

    @property
    def is_central(self) -> bool:
        """Whether the CPU combines and precodes."""
        return self.split != "local"

    @property
    def has_uplink(self) -> bool:
        return self.direction != "downlink"

    @property
    def has_downlink(self) -> bool:
        return self.direction != "uplink"

    def share_of(self, direction: Direction) -> float:
        """The share of a block's data symbols that go in this direction."""
        if self.direction != "both":
            return float(direction == self.direction)
        return self.downlink_share if direction == "downlink" else 1 - self.downlink_share

    @property
    def age_ms(self) -> float:
        """`precoder_age_ms`, with its default resolved: a window for the reports, and one for the packets."""
        return 2 * self.window_ms * self.is_central if self.precoder_age_ms is None else self.precoder_age_ms

    @property
    def downlink_window_ms(self) -> float:
        """How long before its time on air a packet is sent. The CPU cannot precode before the training has ended."""
        return min(self.window_ms, self.age_ms) if self.is_central else self.window_ms

    @property
    def sends_pilots(self) -> bool:
        """Whether the CPU gets the received pilots themselves, and separates them."""
        return self.split in ("7.2", "8")

    @property
    def widths(self) -> list[int]:
        """The different values in `bits`, ascending."""
        return sorted(set(self.bits)) if isinstance(self.bits, list) else [self.bits]

    @property
    def widths_differ(self) -> bool:
        """Whether the APs quantise with different widths."""
        return self.quantiser != "none" and len(self.widths) > 1

    @property
    def has_variable_pilot_bits(self) -> bool:
        """Whether the size of the reports depends on the received pilots, as a user's quantiser can make it."""
        return self.sends_pilots and self.quantiser not in BUILT_IN["quantiser"]

    @property
    def own_blocks_at_aps(self) -> list[tuple[Kind, str]]:
        """The kind and the name of each block that the APs run, and that is not built in."""
        names: dict[Kind, str] = {} if self.is_central else {"combiner": self.combiner, "estimator": self.estimator}
        names["quantiser"] = self.quantiser
        return [(kind, name) for kind, name in names.items() if name not in BUILT_IN[kind]]

    @property
    def combiner(self) -> str:
        return self.processing or ("p-mmse" if self.is_central else "lp-mmse")

    @property
    def has_linear_combiner(self) -> bool:
        """Whether v is linear in the received taps, which gives its moments a closed form."""
        return self.combiner == "mr" and self.estimator in BUILT_IN["estimator"]

    @property
    def weighting(self) -> Lsfd:
        return self.lsfd or "n-opt"
