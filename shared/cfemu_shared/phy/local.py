"""Local processing at one AP, from its taps to its combiners. The CPU runs it too, to learn their statistics."""

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints, index_in, is_in
from cfemu_shared.chain.combiners import Combining
from cfemu_shared.chain.statistics import disturbance_covariance
from cfemu_shared.phy.estimator import Estimator
from cfemu_shared.protocol.table import LinkTable


class LocalProcessor:
    """One AP's estimator and combiner. It serves the UEs `served`, and expects data of `senders`. Both ascend.

    It takes each UE's data to have one of the `shares` (K,) of its pilot's power, or else all of it.
    """

    def __init__(
        self, combining: Combining, estimator: Estimator, served: Ints, senders: Ints, shares: Floats | None = None
    ) -> None:
        self.combining, self.estimator, self.served = combining, estimator, served
        counted, estimated = served if combining.is_partial else np.union1d(senders, served), estimator.links.ue
        self.known = estimated[is_in(estimated, counted)]
        uncertain = counted if combining.counts_errors else counted[:0]
        errors = estimator.errors(LinkTable(ap=np.full(len(uncertain), estimator.links.ap[0]), ue=uncertain))
        self._amplitude = None
        if shares is not None and combining.heeds_powers:
            errors, self._amplitude = errors * shares[uncertain, None, None], np.sqrt(shares[self.known, None])
        self._covariance, self._wanted = disturbance_covariance(errors), index_in(served, self.known)

    def combiners(self, taps: Complexes, subcarriers: Ints) -> Complexes:
        """The combiners v of the served UEs, from `taps` (read, M, draws). Shape (subcarriers, draws, served, M)."""
        estimates = self.estimator.frequency_responses(taps, self.known, subcarriers)
        if self._amplitude is not None:
            estimates = estimates * self._amplitude
        return self.combining.function(estimates, self._covariance, self._wanted)

    def precoders(self, taps: Complexes, subcarriers: Ints) -> Complexes:
        """The `combiners`, turned so that vᴴ·ĥ_k is real and positive. The APs' signals then add up at the UE."""
        combiners = self.combiners(taps, subcarriers)
        if self.combining.is_aligned:
            return combiners
        gain = np.vecdot(combiners, self.estimator.frequency_responses(taps, self.served, subcarriers))
        return np.asarray(combiners * np.exp(1j * np.angle(gain))[..., None])
