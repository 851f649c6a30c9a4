"""The whole scenario, and the rules that span its sections."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, Self

from pydantic import (
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.problems import input_error
from cfemu_shared.scenario.beliefs import misleading_settings, settings_beyond_small_cells
from cfemu_shared.scenario.blocks import BLOCK_KEYS
from cfemu_shared.scenario.copies import Copies
from cfemu_shared.scenario.data import PRECODER_DRAWS, Data
from cfemu_shared.scenario.events import Event
from cfemu_shared.scenario.fronthaul import LINKS_KEY, Fronthaul, with_link_values
from cfemu_shared.scenario.names import STAGE
from cfemu_shared.scenario.network import Mobility, Network
from cfemu_shared.scenario.paths import antennas_of, longest_spread_s
from cfemu_shared.scenario.power import UNSIGNALLED_DOWNLINK, Power
from cfemu_shared.scenario.radio import COHERENCE_SYMBOLS, Radio, SpectralEfficiency
from cfemu_shared.scenario.scheduler import Scheduler
from cfemu_shared.scenario.section import Section, as_json, broken_rule, with_value
from cfemu_shared.scenario.transport import Control, Timing
from cfemu_shared.scenario.wiring import Wiring

_KEPT_OF_AN_ENDLESS_RUN = 1000


class Scenario(Section):
    """Everything that a result depends on. The defaults are the paper's parameters."""

    seed: int = Field(1, ge=0, lt=2**63, description="Seed of every random draw.")
    rounds: int = Field(
        1,
        ge=1,
        le=limits.ENDLESS_ROUNDS,
        description="Without [mobility], each round is a new, independent drop. At most a million without "
        'keep_rounds. "endless" plays until the run is cancelled.',
    )
    keep_rounds: int | None = Field(
        None,
        ge=1,
        le=limits.KEPT_ROUNDS,
        description="The result keeps only so many of the newest rounds. If not set: all, or 1,000 of an endless run.",
    )
    network: Network = Network()
    radio: Radio = Radio()
    scheduler: Scheduler = Scheduler()
    control: Control = Control()
    fronthaul: Fronthaul = Fronthaul()
    timing: Timing = Timing()
    mobility: Mobility | None = None
    spectral_efficiency: SpectralEfficiency | None = None
    data: Data | None = None
    power: Power = Power()
    events: list[Event] = Field([], max_length=limits.EVENTS)
    options: dict[str, Any] = Field(
        {},
        description="The table [options]: values for the keyword-only parameters of "
        "[your own functions](blocks.md#options). Names keep their case.",
    )

    @property
    def given_functions(self) -> Mapping[str, Callable[..., Any]]:
        """The user's functions by the key that names each. Only a scenario in the user's own process has any."""
        return {}

    @property
    def given_blocks(self) -> Mapping[str, Callable[..., Any]]:
        """The `given_functions` that are blocks of the signal chain."""
        return {key: function for key, function in self.given_functions.items() if key in BLOCK_KEYS}

    @property
    def is_endless(self) -> bool:
        return self.rounds == limits.ENDLESS_ROUNDS

    def with_settings(self, values: Mapping[str, Any]) -> Self:
        """A copy with the values of an event's `set`. Raises `InputError` if they do not suit the rest."""
        sections: dict[str, Any] = dict(self) | {"events": []}
        if not any(key.partition(".")[0] == "options" for key in values):
            # They may be large, and no rule depends on them.
            sections["options"] = {}
        for key, value in values.items():
            name, _, inner_key = key.partition(".")
            if name in sections and sections[name] is None:
                raise InputError.of_key(key, f"needs [{name}] in the scenario: a section cannot be added in mid-run")
            if name in sections and not inner_key:
                raise InputError.of_key(key, "is a section, which cannot be replaced in mid-run: set its keys")
            section = sections.get(name)
            if isinstance(section, Section):
                section = {given: getattr(section, given) for given in section.model_fields_set - {"trace"}}
            if key == "scheduler.options":
                value = with_value((section or {}).get("options"), [], value)
            if key.startswith(f"{LINKS_KEY}.") or (key == LINKS_KEY and isinstance(value, Mapping)):
                links = (section or {}).get("links", [])
                inner_key, value = "links", with_link_values(links, key.split(".")[2:], value)
            sections[name] = with_value(section, inner_key.split("."), value)
        checked = parse_scenario(sections, context=STAGE)
        changed = {name: getattr(checked, name) for name in {"network", *(key.partition(".")[0] for key in values)}}
        if "mobility" in changed and self.mobility and self.mobility.trace:
            # No event can change a trace, and it is too long to be checked and copied for each.
            changed["mobility"] = changed["mobility"].model_copy(update={"trace": self.mobility.trace})
        return self.model_copy(update=changed)

    @property
    def wiring(self) -> Wiring:
        return Wiring(self.fronthaul, self.network.aps)

    @property
    def has_central_rates(self) -> bool:
        """Whether the CPU estimates and combines, so that the reports must carry the taps."""
        return self.spectral_efficiency is not None and self.spectral_efficiency.is_central

    @property
    def has_data_powers(self) -> bool:
        """Whether there are data in any direction, real or rated, whose power the CPU could control."""
        return self.spectral_efficiency is not None or self.data is not None

    @property
    def uplink_data(self) -> Data | None:
        """The section [data], if the UEs send any."""
        return self.data if self.data and self.data.has_uplink else None

    @property
    def downlink_data(self) -> Data | None:
        """The section [data], if the APs send any."""
        return self.data if self.data and self.data.has_downlink else None

    @property
    def has_uplink(self) -> bool:
        """Whether the UEs send data, real or rated."""
        return bool(self.spectral_efficiency or self.uplink_data)

    @property
    def has_downlink(self) -> bool:
        """Whether the APs send data, real or rated."""
        return bool(self.spectral_efficiency or self.downlink_data)

    @property
    def precodes_centrally(self) -> bool:
        """Whether the downlink's powers are for precoders at the CPU: those of the data, or else of the rates."""
        return data.is_central if (data := self.downlink_data) else self.has_central_rates

    @property
    def ap_power_dbm(self) -> float:
        """The mean power of an AP: for the downlink's data, or else for the rates."""
        if (data := self.downlink_data) and data.ap_power_dbm is not None:
            return data.ap_power_dbm
        return (self.spectral_efficiency or SpectralEfficiency()).ap_power_dbm

    @property
    def precoder_draws(self) -> int:
        """`data.precoder_draws`, with its default resolved."""
        default = self.spectral_efficiency.draws if self.spectral_efficiency else PRECODER_DRAWS
        return (self.data and self.data.precoder_draws) or default

    @property
    def signals_uplink_powers(self) -> bool:
        return self.has_uplink and self.power.uplink != "full"

    @property
    def plans_downlink_powers(self) -> bool:
        return self.has_downlink and self.power.downlink not in UNSIGNALLED_DOWNLINK

    @property
    def signals_downlink_powers(self) -> bool:
        """Whether the APs are told their links' powers. Those of its own precoders the CPU applies itself."""
        return self.plans_downlink_powers and not self.precodes_centrally

    @property
    def has_plain_mr(self) -> bool:
        """Whether the rates are those of plain MR: no LSFD, Wiener factors, and independent Rayleigh fading."""
        settings = self.spectral_efficiency
        if settings is None or self.radio.is_correlated or self.network.non_gaussian_key:
            return False
        return (settings.processing, settings.lsfd, settings.estimator or "wiener") == ("mr", "none", "wiener")

    @property
    def rates_estimator(self) -> str:
        """The estimator of [spectral_efficiency], with its default resolved."""
        named = self.spectral_efficiency.estimator if self.spectral_efficiency else None
        return named or ("wiener" if self.has_plain_mr else "mmse")

    @property
    def has_local_scattering(self) -> bool:
        """Whether local scattering correlates the antennas. Ray-traced paths bring their own correlation."""
        return self.radio.is_correlated and self.network.paths is None

    @property
    def needs_directions(self) -> bool:
        """Whether it matters from where an AP sees a UE: to local scattering, or to a direct path on an array."""
        return self.has_local_scattering or (self.network.is_rician and self.radio.antennas > 1)

    @property
    def quantiser_bits_per_tap(self) -> int:
        """Bits per quantised tap that the CPU's estimator of the rates gets. 0 if it gets none, or gets floats."""
        return self.fronthaul.quantiser_bits_per_tap if self.has_central_rates else 0

    @property
    def reports_taps(self) -> bool:
        """Whether the reports carry the taps of all pilots, for the rates or for the data."""
        if self.data is not None and self.data.sends_pilots:
            return False
        return self.has_central_rates or (self.data is not None and self.data.split == "taps")

    @property
    def block_symbols(self) -> float:
        """The coherence block, for the throughput of the data."""
        sections = (self.data, self.spectral_efficiency)
        return next((each.coherence_symbols for each in sections if each and each.coherence_symbols), COHERENCE_SYMBOLS)

    @field_validator("rounds", mode="before")
    @classmethod
    def _without_end(cls, value: Any) -> Any:
        if isinstance(value, str) and value != "endless" and not any(map(str.isdigit, value)):
            raise ValueError(f'must be a number or "endless", not {value[:60]!r}')
        return limits.ENDLESS_ROUNDS if isinstance(value, str | float) and value in ("endless", math.inf) else value

    @field_validator("options", mode="before")
    @classmethod
    def _as_json(cls, options: Any) -> Any:
        return as_json({} if options is None else options)

    @field_validator("network", "control", "fronthaul", mode="wrap")
    @classmethod
    def _unless_checked_before(cls, value: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        return value if info.context == STAGE and isinstance(value, Section) else check(value)

    @model_validator(mode="after")
    def _radio_suits_the_paths(self, info: ValidationInfo) -> Self:
        if self.network.paths is None or info.context == STAGE:
            return self
        radio, antennas = self.radio, antennas_of(self.network.paths)
        if radio.antennas != antennas and "antennas" in radio.model_fields_set:
            raise broken_rule("radio.antennas", f"is {radio.antennas}, but network.paths have {antennas}. Leave it out")
        # The model is frozen, but nobody has seen it yet.
        self.__dict__["radio"] = radio.model_copy(update={"antennas": antennas})
        if radio.profile != "uniform":
            raise broken_rule("radio.profile", "must be left out: network.paths give each link a profile of its own")
        spread_s = longest_spread_s(self.network.paths)
        if (samples := spread_s * 1e9 / radio.sample_ns) > limits.PATH_SPREAD_SAMPLES:
            raise broken_rule(
                "network.paths",
                f"the paths of one link span {spread_s:g} s, which is {samples:,.0f} samples, and the limit is "
                f"{limits.PATH_SPREAD_SAMPLES:,}. Check that the delays are in seconds",
            )
        return self

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.is_endless and self.keep_rounds is None:
            self.__dict__["keep_rounds"] = _KEPT_OF_AN_ENDLESS_RUN
        stored_rounds = min(self.rounds, self.keep_rounds or self.rounds)
        if stored_rounds > limits.ROUNDS:
            raise broken_rule("rounds", f"must be at most {limits.ROUNDS:,} without keep_rounds, not {self.rounds:,}")
        if self.rounds * self.timing.round_ns > limits.RUN_NS:
            most_ms = limits.RUN_NS // self.rounds // 10**6
            raise broken_rule("timing.round_ms", f"must be at most {most_ms:,} for so many rounds")
        if self.network.ues * self.network.aps * stored_rounds > limits.UES_TIMES_APS_TIMES_ROUNDS:
            most = limits.UES_TIMES_APS_TIMES_ROUNDS
            raise broken_rule("rounds", f"ues × aps × rounds must be at most {most:,}")
        if self.network.aps * self.radio.antennas * self.radio.pilot_samples > limits.RECEIVED_SAMPLES:
            raise broken_rule(
                "radio.subcarriers",
                f"aps × antennas × symbols × (subcarriers + cyclic_prefix) must be at most {limits.RECEIVED_SAMPLES:,}",
            )
        return self

    @model_validator(mode="after")
    def _names_existing_nodes(self) -> Self:
        ues, aps = self.network.ues, self.network.aps
        for key, named in (
            ("control.per_ap", [entry.ap for entry in self.control.per_ap]),
            ("fronthaul.per_ap", [entry.ap for entry in self.fronthaul.per_ap]),
            ("events", [event.ap or 0 for event in self.events]),
        ):
            for index, ap in enumerate(named):
                if ap >= aps:
                    raise broken_rule(f"{key}[{index}].ap", f"must be below network.aps ({aps}), not {ap}")
        for index, event in enumerate(self.events):
            if (event.ue or 0) >= ues:
                raise broken_rule(f"events[{index}].ue", f"must be below network.ues ({ues}), not {event.ue}")
        for key in ("timing_error_samples", "carrier_offset_hz"):
            values = getattr(self.radio, key)
            if isinstance(values, list) and len(values) != ues:
                raise broken_rule(f"radio.{key}", f"needs one entry for each of {ues} UEs, not {len(values)}")
        return self

    @model_validator(mode="after")
    def _fronthaul_is_a_tree(self) -> Self:
        if self.fronthaul.links or self.fronthaul.trunk or self.fronthaul.topology != "star":
            self.wiring.check()
        return self

    @model_validator(mode="after")
    def _traces_existing_ues(self, info: ValidationInfo) -> Self:
        if info.context != STAGE and self.mobility and self.mobility.trace:
            last = max(row[1] for row in self.mobility.trace)
            if last >= self.network.ues:
                raise broken_rule("mobility.trace", f"moves UE {last:g}, but network.ues is {self.network.ues}")
        return self

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        moving = self.mobility is not None and (self.mobility.speed_mps > 0 or self.mobility.trace)
        if moving and (given := self.network.powers_key):
            raise broken_rule("mobility.speed_mps", f"must be 0, with no trace: {given} cannot follow movement")
        if self.mobility is None and self.scheduler.update_every > 1:
            raise broken_rule("scheduler.update_every", "needs [mobility]: without it each round is a new drop")
        if self.network.taps and self.radio.profile != "uniform":
            raise broken_rule("network.taps", 'needs radio.profile = "uniform": other profiles set G')
        for name in ("spectral_efficiency", "data"):
            if getattr(self, name) and self.radio.powers != "absolute":
                raise broken_rule("radio.powers", f'must be "absolute" for [{name}]')
        return self

    @model_validator(mode="after")
    def _data_fit(self) -> Self:
        if self.data is None:
            return self
        ues, aps, radio = self.network.ues, self.network.aps, self.radio
        if (ue := self.data.constellation_ue or 0) >= ues:
            raise broken_rule("data.constellation_ue", f"must be below network.ues ({ues}), not {ue}")
        if isinstance(self.data.bits, list) and len(self.data.bits) != aps:
            raise broken_rule("data.bits", f"needs one entry for each of {aps} APs, not {len(self.data.bits)}")
        samples = (ues + aps * radio.antennas) * self.data.symbols * (radio.subcarriers + radio.cyclic_prefix)
        most_samples = limits.DOWNLINK_SAMPLES if self.data.has_downlink else limits.DATA_SAMPLES
        for key, what, count, most in (
            ("network.ues", "ues × aps", ues * aps, limits.DATA_LINKS),
            ("radio.antennas", "ues × aps × antennas²", ues * aps * radio.antennas**2, limits.DATA_VALUES),
            ("data.symbols", "(ues + aps × antennas) × the samples of all symbols", samples, most_samples),
        ):
            if count > most:
                raise broken_rule(key, f"with [data], {what} must be at most {most:,}, not {count:,}")
        return self

    @model_validator(mode="after")
    def _geometry_is_known(self, info: ValidationInfo) -> Self:
        network, radio = self.network, self.radio
        measured, placed = network.powers_key, network.ap_positions and network.ue_positions
        if self.has_local_scattering and measured and not placed:
            raise broken_rule(
                "radio.correlation",
                "needs the direction of each link: beside measured powers, give network.ap_positions and "
                'network.ue_positions, or set it to "none"',
            )
        if measured and not placed and (self.needs_directions or network.rician_k_db == "distance"):
            needed = "length" if network.rician_k_db == "distance" else "direction, for several antennas"
            raise broken_rule(
                "network.rician_k_db",
                f"needs each link's {needed}: beside measured powers, give network.ap_positions and "
                "network.ue_positions",
            )
        if radio.shadowing_correlation_m and not measured and network.ues > limits.CORRELATED_UES:
            raise broken_rule("radio.shadowing_correlation_m", f"allows at most {limits.CORRELATED_UES:,} UEs")
        if network.wrap_around and info.context != STAGE:
            traced = [row[2:] for row in self.mobility.trace or []] if self.mobility else []
            given = [row[:2] for row in (*(network.ap_positions or []), *(network.ue_positions or []), *traced)]
            span_m = max((max(axis) - min(axis) for axis in zip(*given, strict=True)), default=0)
            if span_m > network.area_m:
                raise broken_rule(
                    "network.area_m",
                    f"is the side that wraps around, so it must be at least the {span_m:g} m that the positions span",
                )
        return self

    @model_validator(mode="after")
    def _bound_holds(self) -> Self:
        bound = self.spectral_efficiency and self.spectral_efficiency.bound
        if bound == "own-estimate" and (setting := next(settings_beyond_small_cells(self), None)):
            raise broken_rule(
                "spectral_efficiency.bound",
                f'"own-estimate" is for MR at one antenna in Rayleigh fading, and does not cover {setting}. '
                'Use "uatf", or "known-estimate" with the processing "mmse"',
            )
        if bound == "known-estimate" and (setting := next(misleading_settings(self), None)):
            raise broken_rule(
                "spectral_efficiency.bound",
                '"known-estimate" holds only if the estimates are what the CPU believes, '
                f'and {setting} can make that untrue. Use "uatf", which needs no such belief',
            )
        return self

    @model_validator(mode="after")
    def _powers_follow_the_transmit_power(self) -> Self:
        self.__dict__["network"] = self.network.at_tx_power(self.radio.tx_power_dbm)
        return self

    @model_validator(mode="after")
    def _events_apply(self) -> Self:
        stage, in_order = self, sorted(enumerate(self.events), key=lambda pair: pair[1].round)
        if settings := [event.set for _, event in in_order if event.set]:
            try:
                reduce(Copies.after, settings, Copies.before_any_event(dict(self)))
            except InputError as error:
                raise broken_rule(**error.problems[0]) from None
        wiring = None
        for index, event in in_order:
            if event.link is not None:
                wiring = wiring if wiring and wiring.fronthaul is stage.fronthaul else stage.wiring
                if problem := wiring.unknown_link(event.link):
                    raise broken_rule(f"events[{index}].link", problem)
            if event.position_m and (given := self.network.powers_key):
                raise broken_rule(f"events[{index}].position_m", f"{given} cannot follow movement")
            try:
                stage = stage.with_settings(event.set) if event.set else stage
            except InputError as error:
                first = error.problems[0]
                raise broken_rule(f"events[{index}].set.{first['key']}", first["message"]) from None
        return self


def parse_scenario(values: Any, context: str | None = None) -> Scenario:
    """Validates plain data. Raises `InputError`, naming each bad key, its rule and the nearest known key."""
    try:
        return Scenario.model_validate(values, context=context)
    except ValidationError as error:
        raise input_error(error.errors(), Scenario) from None
