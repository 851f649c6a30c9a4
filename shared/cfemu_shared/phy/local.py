"""Local processing at one AP, from its taps to its combiners. The CPU runs it too, to learn their statistics."""

import numpy as np

from cfemu_shared.arrays import Complexes, Ints, index_in, is_in
from cfemu_shared.phy.combiner import local_combiners, noise_floor
from cfemu_shared.phy.windows import Statistics, WindowEstimator
from cfemu_shared.protocol.data import Windows
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario.radio import Processing


class LocalProcessor:
    """One AP's estimator and combiner. It serves the UEs `served`, and expects data of `senders`. Both ascend."""

    def __init__(
        self,
        processing: Processing,
        windows: Windows,
        served: Ints,
        senders: Ints,
        statistics: Statistics,
        waveform: Waveform,
    ) -> None:
        self._processing, self._ap, self._served, self._statistics = processing, int(windows.ap[0]), served, statistics
        self.estimator = WindowEstimator(windows, statistics, waveform)
        self.estimated = self.estimator.links.ue
        counted = np.union1d(senders, served) if processing == "l-mmse" else served
        others = self.estimated[is_in(self.estimated, counted) & ~is_in(self.estimated, served)]
        self._suppressed = np.concatenate([served, others])
        self._floor = noise_floor(self.errors(counted))

    def errors(self, ues: Ints) -> Complexes:
        """The error covariance C, which is R for a UE that is not estimated. Shape (len(ues), M, M)."""
        errors = self._statistics.covariance(LinkTable(ap=np.full(len(ues), self._ap), ue=ues))
        known = is_in(ues, self.estimated)
        errors[known] = self.estimator.errors[self._rows(ues[known])]
        return errors

    def estimates(self, taps: Complexes, ues: Ints, subcarriers: Ints) -> Complexes:
        """The channel estimates Ĥ(ν), from `taps` (read, M, draws). Shape (subcarriers, draws, len(ues), M)."""
        return self.estimator.frequency_responses(taps, self._rows(ues), subcarriers)

    def combiners(self, taps: Complexes, subcarriers: Ints) -> Complexes:
        """The MR or local MMSE combiners v of the served UEs. Shape (subcarriers, draws, served, M)."""
        estimates = self.estimates(taps, self._suppressed, subcarriers)
        return estimates if self._processing == "mr" else local_combiners(estimates, self._floor, len(self._served))

    def _rows(self, ues: Ints) -> Ints:
        return self.estimator.rows[index_in(ues, self.estimated)]
