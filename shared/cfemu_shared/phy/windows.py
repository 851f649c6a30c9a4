"""MMSE channel estimation for any number of APs at once, from the windows of their delay profiles."""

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
        """The spatial covariance R, over the noise power and with the UE's power in it. Shape (links, M, M)."""

    def length(self, longest_known: int) -> int:
        """The number of taps that holds every channel, and every window for a G of up to `longest_known`."""

    def tap_powers(self, links: LinkTable, lengths: Ints) -> Floats:
        """The power-delay profile of each channel, if it is taken to have this length. Shape (links, taps)."""

    def covariance_by_tap(self, links: LinkTable) -> Complexes | None:
        """R(g) of each tap. Shape (links, taps or fewer, M, M), or None if it is R times the tap's power."""

    @property
    def is_gaussian(self) -> bool:
        """Whether the fading is Gaussian, so that the covariances describe it fully. If not, use `draws`."""

    def draws(self, links: LinkTable, count: int, seed: int) -> Complexes:
        """Random draws of h(g), never those of a real round. Shape (links, taps or fewer, M, `count`)."""


def read_taps(windows: Allocation, waveform: Waveform) -> tuple[Ints, Ints]:
    """Each tap that lies in a window, once, as a row of `windows.observations` and a delay. Both ascend."""
    return split_key(window_taps(_by_observation(windows), waveform))


def in_batches(windows: Windows, values_per_window: int) -> Iterator[Windows]:
    """Splits `windows` into batches of whole APs, so that the memory for their estimators stays bounded."""
    starts = run_starts(windows.ap)
    counts = np.diff(starts, append=len(windows))
    bounds = starts[batch_starts(counts * values_per_window, _VALUES_AT_ONCE)]
    for start, end in pairwise([*bounds, len(windows)]):
        yield windows[start:end]


class WindowEstimator(Estimator):
    """The estimator of several APs' `windows`, from their `read_taps`. `links` has the first window of each link.

    `added_noise` is the quantisation noise in each observation's samples. `bits_per_tap` quantises the taps, unless 0.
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
    """The windows with each pair (AP, slot) renumbered as a slot of its own, so that many APs look like one."""
    return Allocation.of(windows, slot=windows.observations.searchsorted(pair_key(windows.ap, windows.slot)))
