"""Warnings for scenarios that break the assumptions of the bounds of `[spectral_efficiency]`."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cfemu_cpu.caveats.situation import Situation
from cfemu_shared.scenario import SpectralEfficiency
from cfemu_shared.scenario.network import Mobility
from cfemu_shared.world.doppler import LIGHT_MPS

# The Doppler phase over a block at which the channel differs from the trained one by 2 % of its power.
_NOTABLE_TURN_RAD = 0.2
_BOUNDS = "the bounds of [spectral_efficiency]"


def bound_warnings(situation: Situation, settings: SpectralEfficiency) -> Iterator[str]:
    scenario, radio = situation.scenario, situation.scenario.radio
    if np.any(radio.carrier_offset_hz):
        yield (
            f"{_BOUNDS} count the leak of radio.carrier_offset_hz between subcarriers, but assume that receivers "
            "track the phase by which it turns each symbol"
        )
    if np.any(radio.timing_error_samples):
        yield (
            f"{_BOUNDS} count the leak of radio.timing_error_samples between symbols, but assume that receivers "
            "track the phase by which it turns each subcarrier"
        )
    if radio.ap_phase_error_deg and scenario.downlink_data:
        yield f"radio.ap_phase_error_deg turns the downlink's data alone: {_BOUNDS} leave it out"
    if scenario.has_plain_mr and (radio.tap_error_std or radio.tap_error_mean):
        yield (
            "the Wiener factor of plain MR follows the true G, and only its windows have the error in G. "
            'For an estimator that has it too, set spectral_efficiency.estimator = "mmse"'
        )
    if situation.data_age:
        yield f"radio.doppler_hz ages the channels of the data alone: {_BOUNDS} leave it out"
    elif scenario.mobility is not None:
        speed_mps = _top_speed_mps(scenario.mobility, scenario.rounds * scenario.timing.round_ms / 1e3)
        block_s = settings.coherence_symbols * radio.symbol_ns / 1e9
        if 2 * math.pi * speed_mps * radio.carrier_hz / LIGHT_MPS * block_s > _NOTABLE_TURN_RAD:
            yield (
                f"{_BOUNDS} assume that channels do not age within a block, but at {speed_mps:.3g} m/s they do. "
                'Shorten spectral_efficiency.coherence_symbols, or send [data] with radio.doppler_hz = "speed"'
            )

    fronthauls = situation.fronthaul_paths
    if settings.is_central and any(each.delay_ms or each.jitter_ms or each.rate_mbps for each in fronthauls):
        yield (
            f"the downlink bound of {settings.processing} assumes that the CPU's precoders reach the APs at once, "
            "but the fronthaul takes time"
        )
    window_ms = scenario.data.window_ms if scenario.data else math.inf
    if any(each.loss or each.rate_mbps or each.delay_ms + each.jitter_ms > window_ms for each in fronthauls):
        yield f"{_BOUNDS} assume that the fronthaul delivers all data in time, and count its faults in signalling only"


def _top_speed_mps(mobility: Mobility, run_s: float) -> float:
    if mobility.trace is None:
        return mobility.speed_mps
    by_ue_and_time = sorted((ue, time_s, place_m) for time_s, ue, *place_m in mobility.trace)
    return max(
        (
            math.dist(start_m, end_m) / (end_s - start_s)
            for (ue, start_s, start_m), (next_ue, end_s, end_m) in pairwise(by_ue_and_time)
            if ue == next_ue and start_s < min(end_s, run_s) and end_s > 0
        ),
        default=0,
    )
