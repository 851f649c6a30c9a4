"""Where the pilots' windows lie in the APs' delay profiles, and which taps are therefore read."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cfemu_shared.arrays import (
    Floats,
    Ints,
    batch_starts,
    distinct,
    find,
    pair_key,
    ragged_range,
    run_starts,
    split_key,
)
from cfemu_shared.phy.pilots import window_start
from cfemu_shared.phy.receiver import noise_gain
from cfemu_shared.protocol.data import Windows
from cfemu_shared.protocol.links import Allocation, Grants
from cfemu_shared.protocol.session import Waveform

# The filters of a batch of APs hold about so many values.
_VALUES_AT_ONCE = 2**19


def tap_positions(pilots: Grants, taps: int, observations: Ints, waveform: Waveform) -> Ints:
    """Where each pilot's channel taps lie, as keys (row of `observations`, delay). Shape (pilots, taps)."""
    row, is_observed = find(observations, pair_key(pilots.ap, pilots.slot))
    delay = (window_start(pilots.offset, waveform)[:, None] + np.arange(taps)) % waveform.subcarriers
    # The delay N is never read. The later taps of a comb go there too: they do not run on into the next comb.
    delay[~is_observed] = waveform.subcarriers
    if waveform.pilot == "comb":
        delay[:, waveform.comb_size :] = waveform.subcarriers
    return pair_key(row[:, None], delay)


def read_taps(windows: Allocation, waveform: Waveform) -> tuple[Ints, Ints]:
    """Each tap that lies in a window, once, as a row of `windows.observations` and a delay. Both ascend."""
    window, tap = ragged_range(windows.taps)
    row = windows.observations.searchsorted(pair_key(windows.ap, windows.slot))
    delay = (window_start(windows.offset, waveform)[window] + tap) % waveform.subcarriers
    return split_key(distinct(pair_key(row[window], delay)))


def tap_noise(delay: Ints, waveform: Waveform) -> Floats:
    """The noise power in the taps of these delays, after the mean over the pilot's symbols."""
    tap = delay % waveform.comb_size if waveform.pilot == "comb" else np.zeros_like(delay)
    return (noise_gain(tap + 1, waveform) - noise_gain(tap, waveform)) / waveform.symbols


def in_batches(windows: Windows, values_per_window: int) -> Iterator[Windows]:
    """Splits `windows` into batches of whole APs, so that the memory for their estimators stays bounded."""
    starts = run_starts(windows.ap)
    counts = np.diff(starts, append=len(windows))
    bounds = starts[batch_starts(counts * values_per_window, _VALUES_AT_ONCE)]
    for start, end in pairwise([*bounds, len(windows)]):
        yield windows[start:end]
