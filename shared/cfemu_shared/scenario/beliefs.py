"""The settings under which an estimate may differ from what the CPU believes of it."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from cfemu_shared.scenario.transport import Transport

if TYPE_CHECKING:
    from cfemu_shared.scenario.model import Scenario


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
