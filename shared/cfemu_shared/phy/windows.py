"""From the delay profiles of any number of APs to MMSE estimates, in the windows that the nodes expect."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Protocol

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints, batch_starts, pair_key, run_starts, split_key
from cfemu_shared.phy.estimator import Estimator, HeardPilots, window_taps
from cfemu_shared.phy.quantiser import tap_noise_share
from cfemu_shared.protocol.data import Windows
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.protocol.table import LinkTable

# The filters of a batch of APs hold about so many values.
_VALUES_AT_ONCE = 2**19


class Statistics(Protocol):
    """What nodes know of the channels."""

    def covariance(self, links: LinkTable) -> Complexes:
        """R over the noise, with the UE's power in it. Shape (links, M, M)."""

    def length(self, longest_known: int) -> int:
        """So many taps hold every channel, and every window for a G of up to `longest_known`."""

    def tap_powers(self, links: LinkTable, lengths: Ints) -> Floats:
        """How these channels, taken to have these lengths, spread their power. Shape (links, taps)."""

    def covariance_by_tap(self, links: LinkTable) -> Complexes | None:
        """R(g) of each tap. Shape (links, taps or fewer, M, M), or None if it is R times the tap's power."""

    @property
    def is_normal(self) -> bool:
        """Whether the covariances say all of the fading. If not, `draws` do."""

    def draws(self, links: LinkTable, count: int, seed: int) -> Complexes:
        """h(g) as it might be, and never as it is in a round. Shape (links, taps or fewer, M, `count`)."""


def read_taps(windows: Allocation, waveform: Waveform) -> tuple[Ints, Ints]:
    """Each tap that lies in a window, once, as a row of `windows.observations` and a delay. Both ascend."""
    return split_key(window_taps(_by_observation(windows), waveform))


def in_batches(windows: Windows, values_per_window: int) -> Iterator[Windows]:
    """Of whole APs, so that the memory for their estimators stays bounded."""
    starts = run_starts(windows.ap)
    counts = np.diff(starts, append=len(windows))
    bounds = starts[batch_starts(counts * values_per_window, _VALUES_AT_ONCE)]
    for start, end in pairwise([*bounds, len(windows)]):
        yield windows[start:end]


class WindowEstimator(Estimator):
    """It gets the `read_taps`, and its pilots are the rows of `windows`. `links` has the first of each link.

    `added_noise` is that of a quantiser in the samples of each observation. `bits_per_tap` are of one on the taps.
    """

    def __init__(
        self,
        windows: Windows,
        statistics: Statistics,
        waveform: Waveform,
        bits_per_tap: int = 0,
        added_noise: Floats | None = None,
    ) -> None:
        pilots = _by_observation(windows)
        tap_powers, covariance = statistics.tap_powers(windows, windows.channel_taps), statistics.covariance(windows)
        heard = HeardPilots(pilots, tap_powers, covariance, windows.energy, statistics.covariance_by_tap(windows))
        read = window_taps(pilots, waveform)
        observation, _ = split_key(read)
        # The symbols of a pilot are alike, and so are a coarse quantiser's errors: their mean removes none.
        noise = 1.0 if added_noise is None else 1 + waveform.symbols * added_noise[observation]
        super().__init__(heard, read, waveform, tap_noise_share(bits_per_tap) if bits_per_tap else 0, noise)
        _, self.rows = np.unique(windows.key, return_index=True)
        self.links = LinkTable.of(windows[self.rows])


def _by_observation(windows: Allocation) -> Allocation:
    """With a slot of its own for each AP and slot, many APs look like one."""
    return Allocation.of(windows, slot=windows.observations.searchsorted(pair_key(windows.ap, windows.slot)))
