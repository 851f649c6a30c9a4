"""The `[[events]]`: every change in mid-run, scripted or live."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from cfemu_shared import limits
from cfemu_shared.problems import input_error
from cfemu_shared.scenario.blocks import BLOCK_KEYS, BUILT_IN
from cfemu_shared.scenario.extent import require_bounded
from cfemu_shared.scenario.fronthaul import NodeName
from cfemu_shared.scenario.names import RERUN, STORED
from cfemu_shared.scenario.network import Position
from cfemu_shared.scenario.power import BUILT_IN_RULES
from cfemu_shared.scenario.section import Section, as_json, broken_rule

Target = Literal["ap", "fronthaul", "control"]

_FIXED_BECAUSE = {
    "it defines the run": "seed rounds keep_rounds events preset",
    "the network is built once. To move a UE, give `ue` and `position_m`": "network",
    "it sets the network's size": "radio.antennas",
    "it shapes the waveform of the pilots": """
        radio.subcarriers radio.cyclic_prefix radio.symbols radio.subcarrier_spacing_hz radio.power_constraint
        scheduler.scheme scheduler.pilot_kind scheduler.pilots scheduler.symbol_reuse
    """,
    "it decides what the metrics mean": "radio.powers radio.profile spectral_efficiency.bound data.direction",
    "it belongs to the combiner that the run began with": "spectral_efficiency.processing_at data.processing_at",
    "it is the unit of the clock": "timing.round_ms",
    "the UEs are already on their way. To move one, give `ue` and `position_m`": "mobility.start mobility.trace",
}
FIXED_KEYS = {key: reason for reason, keys in _FIXED_BECAUSE.items() for key in keys.split()}

# TOML has no null, so `inf` lifts these.
_UNLIMITED_WHEN_NULL = ("control.rate_mbps", "fronthaul.rate_mbps", "radio.snr_db")
_LISTS_BY_UE = ("radio.timing_error_samples", "radio.carrier_offset_hz")
_LONGEST_KEY = 200
_FORMS = "`ap` and `state`, `ue` and `state`, `link` and `state`, `ue` and `position_m`, or `set`"


class Change(Section):
    """An event without its round."""

    ap: int | None = Field(None, ge=0, lt=limits.APS, description="The AP to switch.")
    target: Target = Field("ap", description="The whole AP, or one of its transports.")
    ue: int | None = Field(None, ge=0, lt=limits.UES, description="The UE to switch or to move.")
    link: NodeName | None = Field(None, description="The fronthaul link to switch, by its lower node.")
    state: Literal["down", "up"] | None = Field(None, description="The new state of that AP, UE or link.")
    position_m: Position | None = Field(None, description="The UE's new place, as [x, y] or [x, y, z].")
    set: dict[str, Any] | None = Field(
        None, description='New values by dotted key, as in { "control.loss" = 0.2 }. `inf` lifts a rate.'
    )

    @model_validator(mode="before")
    @classmethod
    def _is_stamped_by_the_cpu(cls, values: Any) -> Any:
        if cls is Change and isinstance(values, Mapping) and "round" in values:
            raise broken_rule("round", "must be left out: a live change holds from the next round on")
        return values

    @model_validator(mode="before")
    @classmethod
    def _has_settings_only_in_set(cls, values: Any) -> Any:
        for key, value in values.items() if isinstance(values, Mapping) else ():
            if key not in cls.model_fields and ("." in str(key) or isinstance(value, Mapping)):
                advice = 'an event changes the scenario through `set`, as in {"set": {"control.loss": 0.2}}'
                raise broken_rule(str(key), f"unknown key; {advice}")
        return values

    @field_validator("set", mode="before")
    @classmethod
    def _by_dotted_key(cls, values: Any, info: ValidationInfo) -> Any:
        if not isinstance(values, Mapping):
            return values
        flat = dict(_flattened(values))
        if not flat:
            raise ValueError("must name a key, such as control.loss")
        for key in flat:
            if len(key) > _LONGEST_KEY:
                raise ValueError(f"has a key of {len(key):,} characters, and the limit is {_LONGEST_KEY}")
            if reason := FIXED_KEYS.get(key) or FIXED_KEYS.get(key.partition(".")[0]):
                raise broken_rule(key, f"cannot change in mid-run: {reason}")
            names = BUILT_IN[BLOCK_KEYS[key]] if key in BLOCK_KEYS else BUILT_IN_RULES.get(key)
            if names and flat[key] not in (None, *names):
                raise broken_rule(key, f"must be one of {', '.join(map(repr, names))} in mid-run")
        lifted = {key: None for key in _UNLIMITED_WHEN_NULL if _is_infinite(flat.get(key))}
        if info.context in (STORED, RERUN):
            flat |= {key: _with_numbers(flat[key]) for key in _LISTS_BY_UE if key in flat}
        return as_json(flat | lifted)

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        given = {name for name in Change.model_fields if self.is_set(name)}
        switches = ({"ap", "state"}, {"ap", "state", "target"}, {"ue", "state"}, {"link", "state"})
        if given not in (*switches, {"ue", "position_m"}, {"set"}):
            found = ", ".join(f"`{name}`" for name in Change.model_fields if name in given) or "none of them"
            raise ValueError(f"an event has {_FORMS}, but this one has {found}")
        return self

    @model_serializer(mode="wrap")
    def _only_its_own_keys(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        values = {name: value for name, value in serialise(self).items() if value is not None}
        return values if self.ap is not None else {name: values[name] for name in values if name != "target"}


class _Timed(Section):
    round: int = Field(ge=0, le=limits.ENDLESS_ROUNDS, description="The first round in which it holds.")


class Event(Change, _Timed):
    """A change from the start of a round on: it switches an AP, a UE or a link, moves a UE, or sets keys."""

    @classmethod
    def of(cls, change: Change, round_index: int) -> Self:
        return cls(round=round_index, **change.model_dump(exclude_unset=True))


def parse_change(values: Any) -> Change:
    """Validates a live change. Raises `InputError`, naming each bad key."""
    require_bounded(values)
    try:
        return Change.model_validate(values)
    except ValidationError as error:
        raise input_error(error.errors(), Change) from None


def _flattened(values: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """The values by dotted key. TOML reads `control.loss = 0.2` without quotes as a table in a table."""
    for key, value in values.items():
        if isinstance(value, Mapping) and "." not in str(key):
            yield from ((f"{key}.{name}", inner) for name, inner in value.items())
        else:
            yield str(key), value


def _with_numbers(entries: Any) -> Any:
    """The list with 1 and 0 for true and false, as earlier releases ran them in a saved event."""
    return [int(each) if isinstance(each, bool) else each for each in entries] if isinstance(entries, list) else entries


def _is_infinite(value: Any) -> bool:
    return isinstance(value, float | str) and value in (math.inf, "inf")
