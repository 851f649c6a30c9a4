"""The settings under which the bounds that know an estimate do not hold."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from cfemu_shared.scenario.blocks import BUILT_IN
from cfemu_shared.scenario.transport import Transport

if TYPE_CHECKING:
    from cfemu_shared.scenario.model import Scenario


def settings_beyond_small_cells(scenario: "Scenario") -> Iterator[str]:
    """The settings that the bound `own-estimate` does not cover. It is for MR at one antenna, in Rayleigh fading."""
    rates, radio = scenario.spectral_efficiency, scenario.radio
    if rates and rates.processing != "mr":
        yield f"the combiner {rates.processing!r}"
    if rates and rates.lsfd != "none":
        yield "spectral_efficiency.lsfd"
    if scenario.rates_estimator not in BUILT_IN["estimator"]:
        yield f"the estimator {scenario.rates_estimator!r}"
    if fading_key := scenario.network.non_gaussian_key:
        yield fading_key
    if radio.antennas > 1:
        # An array adds up the UEs of one pilot coherently, which that rate leaves out.
        yield "several antennas"
    if radio.profile.startswith("tdl"):
        yield "a TDL profile"
    yield from (f"radio.{key}" for key in ("timing_error_samples", "carrier_offset_hz") if np.any(getattr(radio, key)))


def misleading_settings(scenario: "Scenario") -> Iterator[str]:
    """The settings that can mislead the CPU, each as the subject of "… can make that untrue"."""
    if fading_key := scenario.network.non_gaussian_key:
        yield f"{fading_key}, whose fading is not Gaussian,"
    for key in ("timing_error_samples", "carrier_offset_hz", "tap_error_std", "tap_error_mean"):
        if np.any(getattr(scenario.radio, key)):
            yield f"radio.{key}"
    latest_ms = 0.0
    in_use: dict[str, Sequence[Transport]] = {
        "control": scenario.control.in_use(scenario.network.aps),
        "fronthaul": scenario.wiring.paths(),
    }
    for name, transports in in_use.items():
        latest_ms += max(each.delay_ms + each.jitter_ms for each in transports)
        for key in ("loss", "rate_mbps"):
            if any(getattr(each, key) for each in transports):
                yield f"{name}.{key}"
    if latest_ms > scenario.timing.deadline_ms:
        yield f"a delay of up to {latest_ms:g} ms, past timing.deadline_ms,"
    if scenario.quantiser_bits_per_tap:
        yield "fronthaul.report_bits_per_tap"
    if any(event.state == "down" and event.round < scenario.rounds for event in scenario.events):
        yield "an outage in events"
    if scenario.mobility is not None and scenario.mobility.outside_trace == "down":
        yield 'mobility.outside_trace = "down"'
