"""The `[data]` section."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cfemu_shared import limits
from cfemu_shared.scenario.blocks import (
    COMBINER_PLACES,
    CombinerName,
    EstimatorName,
    Place,
    QuantiserName,
    choices,
    combiners_at,
    with_installed_place,
)
from cfemu_shared.scenario.radio import Lsfd
from cfemu_shared.scenario.section import Section, broken_rule

Modulation = Literal["qpsk", "16qam", "64qam", "256qam"]
Split = Literal["taps", "7.2", "8", "local"]
Rounding = Literal["nearest", "down"]

MOST_BITS = 24
MOST_BFP_BITS = 16


class Data(Section):
    """Uplink data, which each round then also carries over the fronthaul. They need absolute powers."""

    symbols: int = Field(12, ge=1, le=limits.DATA_SYMBOLS, description="OFDM symbols of data after the training.")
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
    bits: int = Field(9, ge=1, le=MOST_BITS, description="Bits per real value. At most 16 with `bfp`.")
    bfp_rounding: Rounding = Field("nearest", description="How mantissas are rounded. `down` drops the low bits.")
    window_ms: float = Field(0.5, ge=0, le=1e6, description="The CPU combines a symbol this long after its end.")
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
        if self.quantiser == "bfp" and self.bits > MOST_BFP_BITS:
            raise broken_rule("bits", f"must be at most {MOST_BFP_BITS} with block floating point, not {self.bits}")
        return self

    @property
    def is_central(self) -> bool:
        """Whether the CPU combines."""
        return self.split != "local"

    @property
    def sends_pilots(self) -> bool:
        """Whether the CPU gets the received pilots themselves, and separates them."""
        return self.split in ("7.2", "8")

    @property
    def combiner(self) -> str:
        return self.processing or ("p-mmse" if self.is_central else "lp-mmse")

    @property
    def weighting(self) -> Lsfd:
        return self.lsfd or "n-opt"
