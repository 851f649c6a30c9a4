"""What each scenario key needs in order to act. A test holds that every key is listed, and that the list is true.

A need is left out where the scenario alone cannot tell, so a key is reported only if it surely has no effect.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cfemu_cpu.caveats.situation import Situation
from cfemu_cpu.caveats.transport_effects import idle_control_reasons, idle_fronthaul_reasons
from cfemu_shared.scenario import Data, Transport
from cfemu_shared.scenario.blocks import COMBINER_PLACES
from cfemu_shared.world.presence import leaves_ues_down


class Need(NamedTuple):
    """A condition for a key to take effect. `otherwise` completes the sentence "KEY has no effect …"."""

    otherwise: str
    is_met: Callable[[Situation], object]


def _needs_bandwidth(s: Situation) -> bool:
    in_the_air = s.thermal_noise or bool(np.any(s.scenario.radio.carrier_offset_hz))
    return (
        s.scenario.radio.profile != "uniform"
        or s.has_paths
        or s.scenario.data is not None
        or (in_the_air and (s.sends_pilots or s.is_greedy))
    )


def _needs_antennas(s: Situation) -> bool:
    """Whether `radio.antennas` matters. Ray-traced paths set that key themselves, so it is not reported there."""
    in_reports = s.scenario.fronthaul.report_bits_per_tap or s.scenario.data
    return bool(s.sends_pilots or s.is_greedy or in_reports or s.has_paths)


def _takes_time(s: Situation) -> bool:
    return _any_takes_time(s.scenario.control.in_use(s.scenario.network.aps)) or _fronthaul_takes_time(s)


def _fronthaul_takes_time(s: Situation) -> bool:
    return _any_takes_time(s.fronthaul_paths)


def _any_takes_time(transports: Sequence[Transport]) -> bool:
    return any(each.delay_ms or each.jitter_ms or each.rate_mbps or each.retries for each in transports)


_MODELLED = Need("with measured powers or network.paths", lambda s: not s.measured)
_PILOTS = Need("in a sweep that leaves out the radio", lambda s: s.sends_pilots)
_PILOTS_OR_GREEDY = Need(_PILOTS.otherwise, lambda s: s.sends_pilots or s.is_greedy)
_PROFILE = Need('with radio.profile = "uniform"', lambda s: s.scenario.radio.profile != "uniform")
_DRAWN_TAPS = Need("where G comes from network.taps, network.paths or a profile", lambda s: s.draws_taps)
_EVOLVES = Need("without [mobility] and more than one round", lambda s: s.evolves)
_WAYPOINTS = Need("with mobility.trace", lambda s: not s.traced)
_MOVES = Need("unless UEs move", lambda s: s.moves)
_TRAVELS = Need(_MOVES.otherwise, lambda s: s.moves or any(event.position_m for event in s.scenario.events))
_SHADOWING = Need("without shadowing", lambda s: s.scenario.radio.shadowing_db)
_GEOMETRY = Need(
    "with measured powers and independent antennas, or with network.paths", lambda s: not s.measured or s.uses_places
)
_NO_PATHS = Need("with network.paths, which have their own correlation", lambda s: not s.has_paths)
_ANTENNAS = Need("at one antenna", lambda s: s.scenario.radio.antennas > 1)

_BUILT_IN = "on a built-in combiner, which has its own place"
_DATA = Need("without [data]", lambda s: s.scenario.data)
_CARRIED = Need(_PILOTS.otherwise, lambda s: s.radio)
_RECEIVER = Need(_PILOTS.otherwise, lambda s: s.radio or s.has_data_terms)
_OPEN_LOOP = Need(_PILOTS.otherwise, lambda s: s.sends_pilots or s.scenario.signals_uplink_powers)
_DATA_POWERS = Need("without [spectral_efficiency] or [data]", lambda s: s.scenario.has_data_powers)
_UPLINK = Need('with data.direction = "downlink"', lambda s: s.scenario.has_uplink)
_DOWNLINK = Need("without [spectral_efficiency], or [data] in the downlink", lambda s: s.scenario.has_downlink)
_DOWNLINK_DATA = Need("without [data] in the downlink", lambda s: s.scenario.downlink_data)
_QUANTISED = Need(
    "in the downlink of the local split, which carries bits",
    lambda s: (data := s.scenario.data) and (data.has_uplink or data.is_central),
)
_SIGNALLED_POWERS = Need(
    "unless a power is signalled: by power.uplink, by a planned power.downlink with local precoding, or from a step",
    lambda s: s.scenario.signals_uplink_powers or s.scenario.signals_downlink_powers or s.paused,
)


def _of_data(otherwise: str, is_met: Callable[[Data], object]) -> Need:
    return Need(otherwise, lambda s: s.scenario.data and is_met(s.scenario.data))


def _age_matters(s: Situation) -> bool:
    """Whether the time from the training to the downlink's first symbol can change a result."""
    data = s.scenario.downlink_data
    if data and not data.is_central:
        # It then only moves the packets against other traffic.
        return s.channels_change or any(way.rate_mbps or way.retries for way in s.fronthaul_paths)
    return bool(data and (s.channels_change or _fronthaul_takes_time(s) or data.early_ms is not None))


def _window_matters(s: Situation) -> bool:
    data = s.scenario.downlink_data
    sets_the_age = data and data.is_central and data.precoder_age_ms is None and s.channels_change
    return bool(_fronthaul_takes_time(s) or sets_the_age or (data and data.early_ms is not None))


def _laid_out(otherwise: str, *layouts: str) -> Need:
    return Need(otherwise, lambda s: s.scenario.fronthaul.layout in layouts)


def _shares_something(s: Situation) -> bool:
    """Whether the shared link differs from a link for each AP. Access links into it make it so."""
    fronthaul = s.scenario.fronthaul
    is_switched = any(event.link for event in s.scenario.events)
    return bool(fronthaul.rate_mbps or fronthaul.burst_length or fronthaul.per_ap or fronthaul.links or is_switched)


def _loss_follows_the_carrier(s: Situation) -> bool:
    return s.scenario.radio.reference_loss_db is None or s.scenario.radio.path_loss == "three-slope"


def _of_path_loss(model: str) -> list[Need]:
    return [_MODELLED, Need(f'unless radio.path_loss = "{model}"', lambda s: s.scenario.radio.path_loss == model)]


def _of_pool(association: str | None = None) -> list[Need]:
    """What a key of the pool baselines needs: that scheme, or a user's own, which may read any key."""

    def is_met(s: Situation) -> bool:
        scheduler = s.scenario.scheduler
        return s.own_scheme or (scheduler.scheme == "pool" and association in (None, scheduler.association))

    choice = f' and scheduler.association = "{association}"' if association else ""
    return [Need(f'without scheduler.scheme = "pool"{choice}', is_met)]


_ALWAYS = """
    seed rounds keep_rounds network.aps network.ues network.ap_positions network.ue_positions network.rx_power_dbm
    network.taps network.paths network.ap_names network.ue_names radio.subcarriers radio.cyclic_prefix radio.symbols
    radio.profile radio.tap_error_std radio.tap_error_mean scheduler.scheme timing.round_ms
    mobility.trace spectral_efficiency.coherence_symbols spectral_efficiency.ap_power_dbm
    spectral_efficiency.processing spectral_efficiency.estimator spectral_efficiency.bound data.split data.direction
    options
"""

NEEDS: dict[str, list[Need]] = {key: [] for key in _ALWAYS.split()} | {
    "network.area_m": [
        _GEOMETRY,
        Need("where no position or waypoint is drawn", lambda s: s.draws_positions or s.scenario.network.wrap_around),
    ],
    "network.wrap_around": [_GEOMETRY],
    "network.ap_height_m": [_GEOMETRY, Need("where network.ap_positions has heights", lambda s: not s.has_ap_heights)],
    "network.rx_power_for_tx_dbm": [Need("without network.rx_power_dbm", lambda s: s.scenario.network.rx_power_dbm)],
    "radio.carrier_hz": [
        Need(_MODELLED.otherwise, lambda s: not s.measured or s.ages_by_speed),
        Need("with radio.reference_loss_db", lambda s: _loss_follows_the_carrier(s) or s.ages_by_speed),
    ],
    "radio.reference_loss_db": _of_path_loss("log-distance"),
    "radio.shadowing_correlation_m": [_MODELLED, _SHADOWING],
    "radio.correlation": [_NO_PATHS, _ANTENNAS, _PILOTS],
    "radio.angular_spread_deg": [
        _NO_PATHS,
        Need('with radio.correlation = "none"', lambda s: s.scenario.radio.correlation != "none"),
        _ANTENNAS,
        _PILOTS,
    ],
    "radio.pilot_energy": [
        Need(
            "on a pool, where a UE sends one pilot anyway",
            lambda s: s.pilot != "pool" or s.own_scheme or s.is_stepped or s.evolves,
        ),
        _PILOTS,
    ],
    "network.rician_k_db": [_PILOTS],
    "radio.path_loss": [_MODELLED],
    "radio.breakpoints_m": _of_path_loss("three-slope"),
    "radio.path_loss_exponent": _of_path_loss("log-distance"),
    "radio.reference_distance_m": _of_path_loss("log-distance"),
    "radio.shadowing_db": [_MODELLED],
    "radio.tx_power_dbm": [
        Need(
            "with measured powers: give network.path_loss_db in their place",
            lambda s: s.powers_follow_tx or s.scenario.has_downlink,
        )
    ],
    "radio.snr_db": [_PILOTS],
    "radio.powers": [_PILOTS],
    "radio.noise_dbm": [_PILOTS_OR_GREEDY],
    "radio.power_control": [_OPEN_LOOP],
    "radio.timing_error_samples": [_PILOTS],
    "radio.carrier_offset_hz": [_PILOTS],
    "radio.doppler_hz": [
        _DATA,
        _CARRIED,
        Need(_MOVES.otherwise, lambda s: s.moves or s.scenario.radio.doppler_hz != "speed"),
    ],
    "radio.ap_phase_error_deg": [_DOWNLINK_DATA, _CARRIED],
    "radio.antennas": [Need(_PILOTS.otherwise, _needs_antennas)],
    "radio.power_constraint": [Need("on pilots that are not combs", lambda s: s.pilot == "comb"), _PILOTS],
    "radio.tap_spread": [_DRAWN_TAPS],
    "radio.subcarrier_spacing_hz": [
        Need("without thermal noise, a profile, paths, a carrier offset or [data]", _needs_bandwidth)
    ],
    "radio.noise_figure_db": [
        Need("with unit powers, or with radio.noise_dbm", lambda s: s.thermal_noise),
        _PILOTS_OR_GREEDY,
    ],
    "radio.power_target_dbm": [
        Need("without radio.power_control", lambda s: s.scenario.radio.power_control),
        _OPEN_LOOP,
    ],
    "radio.delay_spread_ns": [_PROFILE],
    "radio.profile_energy": [Need(_PROFILE.otherwise, lambda s: _PROFILE.is_met(s) or s.has_paths)],
    "scheduler.beta": [
        Need("on a scheme without the knapsack", lambda s: s.scenario.scheduler.uses_knapsack or s.own_scheme)
    ],
    "scheduler.threshold_dbm": [
        Need(
            "on a scheme that ignores the mask: it only counts links_below_threshold",
            lambda s: s.uses_mask or (s.scenario.radio.powers == "unit" and s.radio),
        )
    ],
    "scheduler.placement": [
        _EVOLVES,
        Need(_MOVES.otherwise, lambda s: s.moves or s.own_scheme or s.scenario.events),
        Need(
            "on a scheme that has neither windows to place nor coloured slots",
            lambda s: s.pilot == "shift" or (s.pilot == "comb" and s.shares_slots),
        ),
    ],
    "scheduler.update_every": [_EVOLVES],
    "scheduler.guard_taps": [
        Need("on combs, or on a pool of pilots", lambda s: s.scenario.scheduler.uses_knapsack or s.own_scheme)
    ],
    "scheduler.association": _of_pool(),
    "scheduler.pilot_assignment": _of_pool(),
    "scheduler.strongest_aps": _of_pool("strongest"),
    "scheduler.gain_share": _of_pool("gain-share"),
    "scheduler.symbol_reuse": [Need("on a pool of pilots, which all APs share anyway", lambda s: s.pilot != "pool")],
    "scheduler.pilots": [Need("on a scheme without a pool of pilots", lambda s: s.pilot == "pool" or s.own_scheme)],
    "scheduler.options": [Need("on the built-in schemes", lambda s: s.own_scheme or s.is_stepped)],
    "scheduler.pilot_kind": [
        Need("on a scheme that is built in or installed, which has its own", lambda s: s.scenario.scheduler.is_external)
    ],
    "scheduler.allow_overlap": [
        Need("on the built-in schemes", lambda s: s.own_scheme or s.is_stepped),
        Need("on a pool, whose pilots any UEs may share", lambda s: s.pilot != "pool"),
    ],
    "control.signalling": [_EVOLVES],
    "fronthaul.shared": [
        _laid_out("in a tree or a chain", "shared"),
        Need("without a rate or bursty loss", _shares_something),
    ],
    "fronthaul.topology": [_laid_out("where fronthaul.links gives the whole tree", "tree", "chain")],
    "fronthaul.group_size": [_laid_out("unless fronthaul.topology makes a tree or chains", "tree", "chain")],
    "fronthaul.discard": [_DATA, Need("where the fronthaul takes no time", _fronthaul_takes_time), _CARRIED],
    "fronthaul.report_bits_per_tap": [
        Need(
            "with a data.split that sends no taps",
            lambda s: s.scenario.data is None or s.scenario.reports_taps or s.scenario.has_central_rates,
        )
    ],
    "timing.deadline_ms": [Need("where messages take no time", _takes_time)],
    "mobility.speed_mps": [_WAYPOINTS, Need("in a run of one round", lambda s: s.evolves or s.ages_by_speed)],
    "mobility.start": [
        _WAYPOINTS,
        _MODELLED,
        Need("with network.ue_positions", lambda s: s.scenario.network.ue_positions is None),
    ],
    "mobility.outside_trace": [
        Need("without mobility.trace", lambda s: s.traced),
        Need("where every round lies within the rows of every UE", lambda s: leaves_ues_down(s.scenario)),
    ],
    "mobility.shadowing_distance_m": [_EVOLVES, _TRAVELS, _SHADOWING],
    "mobility.shadowing_step_m": [_EVOLVES, _TRAVELS, _SHADOWING],
    "mobility.tap_change_distance_m": [_EVOLVES, _TRAVELS, _DRAWN_TAPS],
    "spectral_efficiency.lsfd": [Need("with processing at the CPU", lambda s: not s.scenario.has_central_rates)],
    "spectral_efficiency.processing_at": [
        Need(_BUILT_IN, lambda s: (rates := s.scenario.spectral_efficiency) and rates.processing not in COMBINER_PLACES)
    ],
    "data.processing_at": [_of_data(_BUILT_IN, lambda data: data.combiner not in COMBINER_PLACES), _RECEIVER],
    "spectral_efficiency.method": [Need("with network.paths, which have no closed form", lambda s: not s.has_paths)],
    "spectral_efficiency.draws": [Need("where the closed form is exact", lambda s: s.may_need_monte_carlo)],
    **{f"data.{key}": [_CARRIED] for key in ("symbols", "modulation", "coherence_symbols", "constellation_ue")},
    **{f"data.{key}": [_RECEIVER] for key in ("processing", "estimator")},
    "data.lsfd": [
        _of_data("with a split that combines at the CPU", lambda data: not data.is_central),
        _of_data(_UPLINK.otherwise, lambda data: data.has_uplink),
        _RECEIVER,
    ],
    "data.quantiser": [_QUANTISED],
    "data.bits": [_of_data("without a quantiser", lambda data: data.quantiser != "none"), _QUANTISED],
    "data.bfp_rounding": [
        _of_data('unless data.quantiser = "bfp"', lambda data: data.quantiser == "bfp"),
        _QUANTISED,
        _CARRIED,
    ],
    "data.window_ms": [Need("where the fronthaul takes no time", _window_matters), _CARRIED],
    "data.downlink_share": [
        _of_data('unless data.direction = "both"', lambda data: data.direction == "both"),
        _CARRIED,
    ],
    "data.ap_power_dbm": [_DOWNLINK_DATA, _RECEIVER],
    "data.precoder_age_ms": [
        _DOWNLINK_DATA,
        _CARRIED,
        Need("where channels do not change, and no report or packet depends on it", _age_matters),
    ],
    "data.early_ms": [
        _DOWNLINK_DATA,
        _CARRIED,
        _of_data(
            "unless it is shorter than the window, since no packet is sent sooner",
            lambda data: (data.early_ms or 0) < data.downlink_window_ms,
        ),
    ],
    "data.precoder_draws": [
        _DOWNLINK_DATA,
        _CARRIED,
        Need(
            "where the closed form is exact",
            lambda s: s.may_lack_closed_form or not (s.scenario.data and s.scenario.data.has_linear_combiner),
        ),
    ],
    "power.uplink": [_DATA_POWERS, _UPLINK],
    "power.uplink_exponent": [
        _DATA_POWERS,
        _UPLINK,
        Need('unless power.uplink = "fractional"', lambda s: s.scenario.power.uplink == "fractional"),
    ],
    "power.downlink": [_DOWNLINK],
    "power.downlink_exponent": [
        _DOWNLINK,
        Need('unless power.downlink = "fractional"', lambda s: s.scenario.power.downlink == "fractional"),
    ],
    "power.bits": [_DATA_POWERS, _SIGNALLED_POWERS],
    "power.range_db": [_DATA_POWERS, Need("without power.bits", lambda s: s.scenario.power.bits), _SIGNALLED_POWERS],
}


def idle_reasons(situation: Situation) -> Iterator[tuple[str, str | None]]:
    """Each key that differs from its default, and why it has no effect, or None if it may have one."""
    scenario = situation.scenario
    for key, needs in NEEDS.items():
        section_name, _, name = key.rpartition(".")
        section = getattr(scenario, section_name) if section_name else scenario
        if section is not None and section.is_set(name):
            yield key, next((need.otherwise for need in needs if not need.is_met(situation)), None)
    yield from idle_control_reasons(situation)
    yield from idle_fronthaul_reasons(situation)
