"""Data that would be too large to emulate. The CPU refuses them before it asks a host, and so would the host."""

import numpy as np

from cfemu_shared import limits
from cfemu_shared.arrays import Ints, distinct
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.data import DataFormat, Timeline, Windows
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.scenario import Radio
from cfemu_shared.world.air import Air
from cfemu_shared.world.doppler import most_terms


def require_few_cycles(timeline: Timeline, slots: Ints, data_symbols: int, radio: Radio, age_ms: float = 0) -> None:
    """Refuses too much Doppler: the terms of a fading channel grow with f_D times the time from the training's end.

    The data begin `age_ms` after that.
    """
    latest_data = round(age_ms * 1e6 / radio.symbol_ns) + data_symbols
    latest_pilot = (int(slots.max(initial=0)) + 1) * radio.symbols - timeline.training_symbols
    symbols = max(timeline.training_symbols, latest_pilot, latest_data)
    highest_hz = float(timeline.doppler_hz.max(initial=0))
    if (cycles := highest_hz * symbols * radio.symbol_ns / 1e9) > limits.DOPPLER_CYCLES:
        raise InputError(
            f"radio.doppler_hz: at {highest_hz:,.0f} Hz the channel goes through {cycles:,.0f} cycles in {symbols:,} "
            f"symbols, and the limit is {limits.DOPPLER_CYCLES}. No pilot outlives half a cycle"
        )
    terms = most_terms(highest_hz * latest_data * radio.symbol_ns / 1e9)
    if (weights := terms * len(timeline.doppler_hz) * data_symbols) > limits.DATA_VALUES:
        raise InputError(
            f"radio.doppler_hz: the ageing of all UEs' data would take {weights:,} values, and the limit is "
            f"{limits.DATA_VALUES:,}: use fewer UEs or data.symbols"
        )


def require_room_for_data(air: Air, form: DataFormat, links: Allocation, windows: Windows, ues: int) -> None:
    """Refuses data whose arrays would be too large with this schedule and these channel lengths."""
    radio, aps = air.radio, len(distinct(links.ap))
    symbol_samples = radio.subcarriers + radio.cyclic_prefix
    # A window that is longer than its channel takes its room all the same.
    longest_window = int(np.maximum(windows.channel_taps, windows.taps).max(initial=0))
    taps = max(air.model.longest_channel, min(longest_window, radio.subcarriers))
    busiest = int(np.bincount(windows.ap).max(initial=0))
    streams = len(links) if form.split == "local" and form.direction != "downlink" else 0
    precoders = len(links) if form.direction != "uplink" else 0
    for what, count, most in (
        (
            "the samples of all UEs and antennas",
            (ues + aps * radio.antennas) * form.symbols * max(symbol_samples, air.taps),
            limits.DATA_SAMPLES if form.direction == "uplink" else limits.DOWNLINK_SAMPLES,
        ),
        (
            "the pilots that the APs keep",
            len(windows.observations) * radio.antennas * radio.pilot_samples,
            limits.DATA_SAMPLES,
        ),
        ("the combined streams", streams * form.symbols * radio.subcarriers, limits.DATA_SAMPLES),
        ("the precoders", precoders * radio.antennas * radio.subcarriers, limits.DATA_VALUES),
        (
            "the bits for the APs' precoders",
            (form.split == "local") * precoders * form.symbols * radio.subcarriers,
            limits.DATA_SAMPLES,
        ),
        ("the statistics of the streams", streams * ues, limits.DATA_VALUES),
        ("the channels of one AP", ues * radio.antennas * max(symbol_samples, air.taps), limits.DATA_VALUES),
        ("the estimates", len(windows) * taps * radio.antennas, limits.DATA_VALUES),
        ("the estimator of one AP", busiest * taps * radio.antennas**2, limits.DATA_VALUES // 4),
    ):
        if count > most:
            raise InputError(
                f"data: {what} would take {count:,} values, and the limit is {most:,}: "
                "use fewer UEs, APs, antennas, subcarriers or data.symbols"
            )
