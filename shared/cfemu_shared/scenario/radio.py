"""The `[radio]` and `[spectral_efficiency]` sections."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cfemu_shared import limits
from cfemu_shared.scenario.blocks import (
    COMBINER_PLACES,
    CombinerName,
    EstimatorName,
    Place,
    choices,
    combiners_at,
    with_installed_place,
)
from cfemu_shared.scenario.section import Section, broken_rule

THERMAL_NOISE_DBM_PER_HZ = -174.0
COHERENCE_SYMBOLS = 200

Lsfd = Literal["none", "n-opt", "opt"]
TimingError = Annotated[float, Field(ge=-512, le=512)]
CarrierOffset = Annotated[float, Field(ge=-1e7, le=1e7)]


class Radio(Section):
    """Propagation, the OFDM training symbols, and impairments."""

    carrier_hz: float = Field(2.4e9, ge=1e6, le=1e13, description="Carrier frequency.")
    tx_power_dbm: float = Field(20, ge=-100, le=100, description="Transmit power of a UE.")
    path_loss: Literal["log-distance", "three-slope"] = Field(
        "log-distance", description="The model of path loss. `three-slope` is [that of Ngo et al.](radio.md#path-loss)"
    )
    breakpoints_m: list[Annotated[float, Field(ge=1e-3, le=1e5)]] = Field(
        [10, 50], min_length=2, max_length=2, description="d₀ and d₁ of `three-slope`."
    )
    path_loss_exponent: float = Field(3, ge=0, le=10, description="α of the log-distance model.")
    reference_distance_m: float = Field(
        1,
        ge=1e-3,
        le=1e5,
        description="d₀ of that model. Loss is that of free space at d₀, and no distance is shorter.",
    )
    reference_loss_db: float | None = Field(
        None, ge=0, le=200, description="The loss at d₀, in place of that of free space."
    )
    shadowing_db: float = Field(3, ge=0, le=30, description="Standard deviation of log-normal shadowing.")
    shadowing_correlation_m: float = Field(
        0, ge=0, le=1e7, description="At one AP, the shadowing of UEs d apart has the correlation 2^(−d/this). 0: none."
    )
    subcarriers: int = Field(64, ge=2, le=limits.SUBCARRIERS, description="N, the OFDM size.")
    cyclic_prefix: int = Field(16, ge=1, le=limits.SUBCARRIERS, description="N_cp, in samples. At most N.")
    symbols: int = Field(1, ge=1, le=limits.SYMBOLS, description="N_sym, the OFDM symbols of one pilot.")
    snr_db: float | None = Field(
        20, ge=-100, le=1000, description="1/σ² with unit powers. `inf` or null means no noise."
    )
    power_constraint: Literal["per-subcarrier", "total"] = Field(
        "per-subcarrier", description="`total` boosts a comb until it has the energy of a full-band pilot."
    )
    pilot_energy: Literal["per-pilot", "per-ue"] = Field(
        "per-pilot", description="With `per-ue`, a UE that sends several pilots shares the energy of one among them."
    )
    tap_spread: float | None = Field(
        None, ge=0.1, le=1e6, description="s in the weights exp(−(G − N_cp/2)²/2s²) of G. N_cp if not set."
    )

    powers: Literal["unit", "absolute"] = Field(
        "unit", description="`absolute` puts path loss into the pilots, and thermal noise in place of snr_db."
    )
    subcarrier_spacing_hz: float = Field(
        120e3, ge=1, le=1e9, description="Δf. The bandwidth and the sample rate are N·Δf."
    )
    noise_figure_db: float = Field(7, ge=0, le=100, description="The receivers' noise figure, with absolute powers.")
    noise_dbm: float | None = Field(
        None, ge=-300, le=100, description="Noise power over the band, in place of thermal noise."
    )
    power_control: float = Field(
        0,
        ge=0,
        le=1,
        description="The share, in dB, of its excess over power_target_dbm at its strongest AP that a UE "
        "takes off its transmit power. Needs absolute powers.",
    )
    power_target_dbm: float = Field(-60, ge=-300, le=100, description="Target of the power control.")
    antennas: int = Field(1, ge=1, le=limits.ANTENNAS, description="M, the antennas of an AP.")
    correlation: Literal["none", "local-scattering"] = Field(
        "none", description="Spatial correlation over an AP's antennas, which stand in a line along y, λ/2 apart."
    )
    angular_spread_deg: float = Field(
        15, ge=0, le=180, description="Standard deviation of the paths' azimuth and elevation, for local scattering."
    )

    profile: Literal["uniform", "exponential", "tdl-a", "tdl-b", "tdl-c"] = Field(
        "uniform", description="Power-delay profile. With any but `uniform`, G follows from the profile."
    )
    delay_spread_ns: float = Field(
        100,
        ge=0.1,
        le=1e6,
        description="RMS delay spread that the profile is scaled to. Below a few samples the real one differs: "
        "see the metric rms_delay_spread_ns.",
    )
    profile_energy: float = Field(
        0.999, gt=0, le=1, description="G is the shortest window that holds this share of a profile's power."
    )
    timing_error_samples: TimingError | list[TimingError] = Field(
        0, description="Each UE is late by a uniform draw within ± this, or by its own entry of a list."
    )
    carrier_offset_hz: CarrierOffset | list[CarrierOffset] = Field(
        0, description="Each UE is off by a uniform draw within ± this, or by its own entry of a list."
    )
    doppler_hz: Annotated[float, Field(ge=0, le=1e7)] | Literal["speed"] = Field(
        0, description="f_D, with which channels age from the pilots to the [data]. `speed`: each UE's own, v·f/c."
    )
    ap_phase_error_deg: float = Field(
        0,
        ge=0,
        le=1000,
        description="Standard deviation of the Gaussian phase between an AP's transmitter and its receiver. "
        "It is new in each round, and turns the [downlink's data](downlink.md).",
    )
    tap_error_std: float = Field(
        0, ge=0, le=limits.SUBCARRIERS, description="Spread of the rounded Gaussian error in the known G."
    )
    tap_error_mean: int = Field(
        0,
        ge=-limits.SUBCARRIERS,
        le=limits.SUBCARRIERS,
        description="Mean of that error. A positive one makes every window longer than its channel.",
    )

    @field_validator("snr_db", mode="before")
    @classmethod
    def _no_noise(cls, value: Any) -> Any:
        return None if value in (math.inf, "inf") else value

    @field_validator("doppler_hz", mode="before")
    @classmethod
    def _number_or_speed(cls, value: Any) -> Any:
        if isinstance(value, str) and value != "speed" and not any(map(str.isdigit, value)):
            raise ValueError(f'must be a number or "speed", not {value[:60]!r}')
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cyclic_prefix > self.subcarriers:
            raise broken_rule(
                "cyclic_prefix",
                f"must be at most radio.subcarriers ({self.subcarriers}), not {self.cyclic_prefix}",
            )
        if self.breakpoints_m[0] > self.breakpoints_m[1]:
            raise broken_rule("breakpoints_m", "must ascend, but {:g} is above {:g}".format(*self.breakpoints_m))
        # The last path of a TDL profile comes at almost ten times the delay spread.
        longest_ns = 1e8 / self.subcarrier_spacing_hz
        if self.profile != "uniform" and self.delay_spread_ns > longest_ns:
            raise broken_rule(
                "delay_spread_ns",
                f"must be at most a tenth of the symbol ({longest_ns:g} ns), not {self.delay_spread_ns:g}",
            )
        if self.powers == "absolute" and self.is_set("snr_db"):
            raise broken_rule("snr_db", "has no effect with absolute powers: set radio.noise_dbm instead")
        if self.powers == "unit":
            for key in ("power_control", "noise_dbm"):
                if self.is_set(key):
                    raise broken_rule(key, 'has no effect unless radio.powers = "absolute"')
        return self

    @property
    def is_correlated(self) -> bool:
        return self.correlation != "none" and self.antennas > 1

    @property
    def noise_power_dbm(self) -> float:
        """The noise power over the band: −174 dBm/Hz + 10·log₁₀(N·Δf) + noise figure, unless it is given."""
        if self.noise_dbm is not None:
            return self.noise_dbm
        bandwidth_hz = self.subcarriers * self.subcarrier_spacing_hz
        return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_hz) + self.noise_figure_db

    @property
    def sample_ns(self) -> float:
        """T_s = 1/(N·Δf), the time between two taps."""
        return 1e9 / (self.subcarriers * self.subcarrier_spacing_hz)

    @property
    def symbol_ns(self) -> float:
        """Length of one OFDM symbol with its prefix."""
        return (self.subcarriers + self.cyclic_prefix) * self.sample_ns

    @property
    def pilot_samples(self) -> int:
        """Length of one pilot in time, prefixes included."""
        return self.symbols * (self.subcarriers + self.cyclic_prefix)


class SpectralEfficiency(Section):
    """Spectral efficiency, which each round then also reports. It needs absolute powers."""

    coherence_symbols: float = Field(
        COHERENCE_SYMBOLS, ge=1, le=1e9, description="OFDM symbols in a coherence block, training included."
    )
    ap_power_dbm: float = Field(30, ge=-100, le=100, description="Downlink power of an AP.")
    processing: CombinerName = Field("mr", description=f"The combiner and precoder: {choices('combiner')}.")
    processing_at: Place = Field("cpu", description="Where your own combiner is formed. A `cfemu.Combiner` sets it.")
    estimator: EstimatorName | None = Field(
        None, description=f"{choices('estimator')}. If not set, `wiener` for plain MR, and else `mmse`."
    )
    lsfd: Lsfd = Field(
        "none", description="Large-scale fading decoding: how the CPU weights the APs, after local processing."
    )
    bound: Literal["uatf", "known-estimate", "own-estimate"] = Field(
        "uatf",
        description="The uplink's bound. `known-estimate` needs processing at the CPU, and no faults. "
        "`own-estimate` is the rate of [small cells](processing.md#small-cells).",
    )
    method: Literal["auto", "monte-carlo"] = Field(
        "auto",
        description="`auto` uses the distribution of the estimates where that is known exactly. "
        "Elsewhere, and with `monte-carlo`, pilots are drawn through the air and the receiver.",
    )
    draws: int = Field(512, ge=16, le=100_000, description="Channel draws per round, for Monte Carlo.")

    _installed_place = model_validator(mode="before")(with_installed_place)

    @model_validator(mode="after")
    def _bound_suits_the_blocks(self) -> Self:
        if self.bound == "known-estimate" and not self.is_central:
            raise broken_rule(
                "bound",
                f'must be "uatf" for {self.processing}, as the CPU knows no estimate after local processing. '
                f'"known-estimate" is for {combiners_at("cpu")}, or your own combiner at the CPU',
            )
        if self.bound == "known-estimate" and self.estimator not in (None, "mmse"):
            raise broken_rule(
                "bound",
                f'must be "uatf" with the estimator {self.estimator!r}: "known-estimate" holds only if an estimate '
                "is the mean of its channel, as that of mmse is",
            )
        return self

    @property
    def is_central(self) -> bool:
        """Whether the CPU estimates and combines, from the taps of the reports."""
        return COMBINER_PLACES.get(self.processing, self.processing_at) == "cpu"
