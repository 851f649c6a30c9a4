"""The values of all UEs in all samples of a point, as one distribution. Memory need not hold them."""

from pathlib import Path

import numpy as np

from cfemu.sweeps.spill import spilled_floats
from cfemu_shared.arrays import Floats
from cfemu_shared.pieces import pieces


class Pool:
    """Pools `values` of shape (samples, values a sample), without those that are NaN.

    A sorted copy gives the percentiles. If it is large, it lies in a temporary file in `scratch`.
    """

    def __init__(self, values: Floats, scratch: Path | None = None) -> None:
        self._values = values
        room, count = spilled_floats(values.size, scratch), 0
        for samples in pieces(*values.shape):
            piece = values[samples]
            known = piece[~np.isnan(piece)]
            room[count : count + len(known)] = known
            count += len(known)
        self._ascending = room[:count]
        self._ascending.sort()

    def __len__(self) -> int:
        return len(self._ascending)

    def percentile(self, percent: float) -> float:
        """The same number as `np.percentile`, which would copy all values. NaN if there is none."""
        if not len(self):
            return np.nan
        rank, fraction = divmod((len(self) - 1) * (float(np.clip(percent, 0, 100)) / 100), 1)
        return float(np.quantile(self._ascending[int(rank) : int(rank) + 2], fraction))

    def steps(self, most: int, low_percent: float = 0, high_percent: float = 100) -> tuple[Floats, Floats]:
        """Up to `most` values between two percentiles, evenly spaced in rank, and the CDF that each rank reaches."""
        low, high = np.clip([low_percent, high_percent], 0, 100) / 100 * (len(self) - 1)
        ranks = np.unique(np.linspace(np.floor(low), np.ceil(high), most).round().astype(int))
        return self._ascending[ranks], (ranks + 1) / len(self)

    def counts(self, levels: Floats, groups: int) -> Floats:
        """How many values of each group are at most each of the ascending `levels`. Shape (groups, levels).

        Sample i belongs to the group i mod `groups`.
        """
        counts = np.zeros((groups, len(levels)))
        for samples in pieces(*self._values.shape):
            piece = self._values[samples]
            sample, place = np.nonzero(piece <= levels[-1])
            np.add.at(counts, ((samples.start + sample) % groups, levels.searchsorted(piece[sample, place])), 1)
        return counts.cumsum(axis=1)


def missing_share(values: Floats) -> float:
    """The share of `values`, (samples, values a sample), that is NaN."""
    return sum(int(np.isnan(values[samples]).sum()) for samples in pieces(*values.shape)) / max(1, values.size)
