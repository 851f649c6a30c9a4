"""Warnings for runs with `[data]` whose figures do not mean what they seem to."""

from collections.abc import Iterator
from typing import get_args

from cfemu_cpu.caveats.situation import Situation
from cfemu_cpu.instruments.information import LEAST_GROUP_VALUES
from cfemu_cpu.node.planner import Planner
from cfemu_shared import limits
from cfemu_shared.scenario import Data
from cfemu_shared.scenario.power import Direction

# Data whose length is within this share of the coherence block's count as filling it.
_NOTABLE_LENGTH_ERROR = 0.1
# With more bits than this, the quantisation error is like noise, whatever the symbols are.
_MOST_COARSE_BITS = 4
_ONE_NS_MS = 1e-6


def data_warnings(situation: Situation, data: Data) -> Iterator[str]:
    scenario, ages = situation.scenario, situation.data_age
    if situation.channels_change:
        yield from _block_warnings(situation, data, "Doppler" if ages else "a carrier offset")
    if data.has_downlink and data.is_central:
        yield from _round_trip_warnings(situation, data)
    is_quantised = data.quantiser != "none" and (data.has_uplink or data.is_central)
    if is_quantised and data.widths[0] <= _MOST_COARSE_BITS and data.modulation != "256qam":
        yield (
            f"with data.bits of {_MOST_COARSE_BITS} or less, the quantiser can act as a decision on {data.modulation}, "
            'and shannon_mbps then overrates Gaussian symbols: compare widths with data.modulation = "256qam"'
        )
    if data.symbols * scenario.radio.subcarriers < LEAST_GROUP_VALUES:
        yield f"the throughput is too high when it is measured on under {LEAST_GROUP_VALUES} values: raise data.symbols"
    most = limits.BLOCK_PACKETS // scenario.network.aps
    if scenario.block_symbols > most and any(
        way.rate_mbps or way.jitter_ms or way.loss for way in situation.fronthaul_paths
    ):
        yield (
            f"the fronthaul plays at most {limits.BLOCK_PACKETS:,} packets of a block, which may be only "
            f"{most:,} of its data symbols. Counts are scaled up, but a queue that keeps growing comes out too short"
        )
    if scenario.reports_taps and data.has_uplink and not data.is_central:
        yield (
            "the reports carry taps for spectral_efficiency.processing, which the local split does not need: "
            "on a slow fronthaul they hold up its packets"
        )


def _block_warnings(situation: Situation, data: Data, cause: str) -> Iterator[str]:
    """Warns if the data do not fill the coherence block: the rate falls with time, so a part misstates the whole."""
    block = situation.scenario.block_symbols
    shortest, longest = Planner(situation.scenario).training_symbols_range
    if shortest >= block:
        return
    shares = [share for share in map(data.share_of, get_args(Direction)) if share]
    least = max(shares) * (block - longest) * (1 - _NOTABLE_LENGTH_ERROR)
    most = min(shares) * (block - shortest) * (1 + _NOTABLE_LENGTH_ERROR)
    if not least <= data.symbols <= most:
        filling = f"{block - shortest:g}" if shortest == longest else f"{block:g} less the training symbols"
        remedy = f"set data.symbols to {filling}, or data.coherence_symbols to training and data"
        if data.direction == "both":
            is_even = data.downlink_share == 0.5
            remedy = f"set data.symbols to half of {filling}" if is_even else "with unequal shares, run each on its own"
        if situation.own_scheme and situation.pilot != "pool":
            remedy += ". That is without slots of your own"
        yield (
            f"with {cause}, later symbols are worse, but the throughput credits the rate of {data.symbols} symbols to "
            f"a block of {block:g}: {remedy}"
        )
    uplink_ms = data.share_of("uplink") * (block - longest) * situation.scenario.radio.symbol_ns / 1e6
    if data.direction == "both" and data.age_ms < uplink_ms * (1 - _NOTABLE_LENGTH_ERROR):
        yield (
            f"the downlink begins {data.age_ms:g} ms after the training, while the uplink's data are still on air, "
            f"which flatters it with {cause}: set data.precoder_age_ms to {uplink_ms:.3g} or more"
        )


def _round_trip_warnings(situation: Situation, data: Data) -> Iterator[str]:
    """Warns if the precoders' age leaves the reports too little time."""
    for_reports_ms = data.age_ms - data.downlink_window_ms
    if (delay_ms := max(way.delay_ms for way in situation.fronthaul_paths)) > for_reports_ms + _ONE_NS_MS:
        yield (
            f"data.precoder_age_ms leaves the reports {for_reports_ms:g} ms beside data.window_ms, and the fronthaul's "
            f"delay is up to {delay_ms:g} ms. A late report leaves its AP out. "
            "The window must cover that delay, and the age both the window and the delay"
        )
