"""Checks of the samples in the hosts' answers. A host may be someone else's program, and is blamed by its URL."""

import numpy as np

from cfemu_shared.arrays import is_ascending, is_in
from cfemu_shared.errors import HostError
from cfemu_shared.protocol.ap import Report, Training
from cfemu_shared.protocol.downlink import (
    LARGEST_SUM,
    SAMPLE,
    SUM,
    DownlinkPhase,
    Radiated,
    SoftSymbols,
    UeSignals,
    are_samples,
)
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.scenario import Radio

_NAN = np.array(np.nan, dtype="<c16").tobytes()
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


def checked_transmissions(reply: Radiated, step: DownlinkPhase, sums: int, ap_samples: int, url: str) -> bytes:
    """Checks an AP host's downlink, and gives its `iq`. NaN stands in if that was asked for, and left out."""
    aps = reply.powers.ap
    if not (is_ascending(aps) and is_in(aps, step.transmitters.ap).all()):
        raise HostError(f"the AP host at {url} answered with powers of APs that had no packet, or out of order", url)
    samples = step.iq * len(aps) * ap_samples
    for data, kind, count in ((reply.sums, SUM, sums), (reply.iq, SAMPLE, samples)):
        if data and not are_samples(data, kind, count, LARGEST_SUM):
            wrong = f"of the wrong size, with NaN, or beyond ±{LARGEST_SUM:g}"
            raise HostError(f"the AP host at {url} answered with samples {wrong}", url)
    return reply.iq or np.full(samples, np.nan, SAMPLE).tobytes()


def complete_captures(report: Report, step: Training, listening: Allocation, radio: Radio, url: str) -> None:
    """Checks the sizes of a report's captures, and puts NaN for impulse responses that the host left out."""
    rows, cir_values = len(listening.observations), radio.antennas * step.cir_taps
    if step.cir_taps and not (report.true_cirs or report.estimated_cirs):
        report.true_cirs = _NAN * cir_values * len(step.channels)
        report.estimated_cirs = _NAN * cir_values * len(listening)
    sizes = (
        (report.profiles, step.profiles * rows * radio.subcarriers),
        (report.iq, step.iq * rows * radio.antennas * radio.pilot_samples * 8),
        (report.true_cirs, len(step.channels) * cir_values * len(_NAN)),
        (report.estimated_cirs, len(listening) * cir_values * len(_NAN)),
    )
    if any(len(capture) != size for capture, size in sizes):
        raise HostError(f"the AP host at {url} answered with captures of the wrong size", url)


def require_soft_symbols(reply: SoftSymbols, signals: UeSignals, values_of_a_ue: int, url: str) -> None:
    """Checks what a UE host has made of the downlink's `signals`."""
    if not (is_ascending(reply.ue) and is_in(reply.ue, signals.ue).all()):
        raise HostError(f"the UE host at {url} answered for other UEs than it was given, or out of order", url)
    if not are_samples(reply.soft, SAMPLE, len(reply.ue) * values_of_a_ue, _LARGEST_FLOAT32):
        raise HostError(f"the UE host at {url} answered with soft symbols of the wrong size, or with NaN", url)
