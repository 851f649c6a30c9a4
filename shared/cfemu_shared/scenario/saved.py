"""A scenario as results and stores hold it, in a form that other releases can read."""

from typing import Any

from pydantic import BaseModel

from cfemu_shared.errors import InputError
from cfemu_shared.problems import known_fields, submodel
from cfemu_shared.scenario.events import Event
from cfemu_shared.scenario.fronthaul import LINKS_KEY
from cfemu_shared.scenario.model import Scenario, parse_scenario
from cfemu_shared.scenario.names import STORED
from cfemu_shared.scenario.section import Section

_TRANSPORT = "delay_ms jitter_ms rate_mbps queue_ms loss burst_length retries timeout_ms"
# The keys of the last release whose client refuses all others, by section. Never add one.
_ALWAYS_SAVED = {
    "": """
        seed rounds keep_rounds network radio scheduler control fronthaul timing mobility spectral_efficiency data
        events
    """,
    "network.": """
        aps ues area_m wrap_around ap_height_m ap_positions ue_positions rx_power_dbm rx_power_for_tx_dbm taps paths
        ap_names ue_names
    """,
    "radio.": """
        carrier_hz tx_power_dbm path_loss_exponent reference_distance_m reference_loss_db shadowing_db
        shadowing_correlation_m subcarriers cyclic_prefix symbols snr_db power_constraint pilot_energy tap_spread powers
        subcarrier_spacing_hz noise_figure_db noise_dbm power_control power_target_dbm antennas correlation
        angular_spread_deg profile delay_spread_ns profile_energy timing_error_samples carrier_offset_hz doppler_hz
        tap_error_std tap_error_mean
    """,
    "scheduler.": """
        scheme beta threshold_dbm placement update_every guard_taps symbol_reuse pilots association pilot_assignment
        strongest_aps gain_share options pilot_kind
    """,
    "control.": f"{_TRANSPORT} per_ap signalling",
    "control.per_ap.": f"ap {_TRANSPORT}",
    "fronthaul.": f"{_TRANSPORT} per_ap shared report_bits_per_tap",
    "fronthaul.per_ap.": f"ap {_TRANSPORT}",
    "timing.": "round_ms deadline_ms",
    "mobility.": "speed_mps start trace shadowing_distance_m shadowing_step_m tap_change_distance_m",
    "spectral_efficiency.": "coherence_symbols ap_power_dbm processing lsfd bound method draws",
    "data.": """
        symbols modulation split processing lsfd quantiser bits bfp_rounding window_ms coherence_symbols
        constellation_ue
    """,
    "events.": "round ap target ue state position_m set",
}
_OLD_KEYS = {prefix + name for prefix, names in _ALWAYS_SAVED.items() for name in names.split()}
_FIELDS = dict(known_fields(Scenario))


def saved_values(scenario: Scenario) -> dict[str, Any]:
    """The scenario as plain values: all keys, except the newer ones that have their defaults."""
    return scenario.model_dump(mode="json", exclude=_new_defaults(scenario, ""))


def saved_json(scenario: Scenario) -> str:
    """The `saved_values` of the scenario, as JSON."""
    return scenario.model_dump_json(exclude=_new_defaults(scenario, ""))


def known_values(values: Any) -> tuple[Any, list[str]]:
    """A saved scenario without the keys of a newer release, and those keys.

    That is enough to show a result. To run it would simulate something else.
    """
    unknown: list[str] = []
    return _known(values, Scenario, "", unknown), list(dict.fromkeys(unknown))


def shown_scenario(values: Any) -> tuple[Scenario, list[str]]:
    """A saved scenario, validated without the keys of a newer release, and those keys."""
    known, unknown = known_values(values)
    try:
        return parse_scenario(known, context=STORED), unknown
    except InputError as error:
        raise InputError(f"the run has a setting that this cfemu does not know, so upgrade it: {error}") from None


def _new_defaults(section: Section, prefix: str) -> dict[Any, Any]:
    """The newer keys that have their defaults, in the form of pydantic's `exclude`."""
    left_out: dict[Any, Any] = {}
    for name, value in section:
        key = prefix + name
        if key not in _OLD_KEYS and not section.is_set(name):
            left_out[name] = True
        elif isinstance(value, Section):
            left_out[name] = _new_defaults(value, f"{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], Section):
            left_out[name] = {index: _new_defaults(entry, f"{key}.") for index, entry in enumerate(value)}
    return left_out


def _known(value: Any, model: type[BaseModel] | None, prefix: str, unknown: list[str]) -> Any:
    if model and isinstance(value, list):
        entries = [_known(entry, model, prefix, unknown) for entry in value]
        return [entry for entry in entries if entry is not None]
    if not model or not isinstance(value, dict):
        return value
    fields = model.model_fields
    new = [f"{prefix}{name}" for name in value if name not in fields]
    unknown += new
    if model is Event:
        # What is left of a new kind of event would mean nothing, or something else.
        return None if new else _known_event(value, unknown)
    return {
        name: _known(inner, submodel(fields[name].annotation), f"{prefix}{name}.", unknown)
        for name, inner in value.items()
        if name in fields
    }


def _known_event(event: dict[str, Any], unknown: list[str]) -> dict[str, Any] | None:
    if not isinstance(event.get("set"), dict):
        return event
    settings = {}
    for key, value in event["set"].items():
        if key in _FIELDS:
            settings[key] = _known(value, submodel(_FIELDS[key].annotation), f"{key}.", unknown)
        elif key.startswith(("options.", "scheduler.options.", f"{LINKS_KEY}.")):
            settings[key] = value
        else:
            unknown.append(key)
    return event | {"set": settings} if settings else None
