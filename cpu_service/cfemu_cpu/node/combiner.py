"""The combiners that the CPU forms over all APs of a UE."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_cpu.node.stacked import mmse_combiners
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints
from cfemu_shared.chain.combiners import Combining, mmse_combiner
from cfemu_shared.chain.statistics import disturbance_covariance
from cfemu_shared.pieces import in_pieces


@dataclass(frozen=True)
class Cluster:
    """UEs that the same APs serve. They have one system of equations in common."""

    combining: Combining
    ues: Ints
    aps: Ints
    suppressed: Ints  # The UEs X whose interference is suppressed, ascending, if one of the APs estimates them.
    covariance: Complexes  # (APs, M, M): the blocks of Z = σ²·I + Σ_{i∈X} C_i

    @property
    def operations(self) -> int:
        return _operations(len(self.ues), len(self.suppressed), len(self.aps) * self.covariance.shape[-1])

    def combiners(self, estimates: Complexes, row: Ints) -> Complexes:
        """The combiners v of the cluster's UEs, stacked over its APs. Shape (samples, ues, APs, M).

        `estimates` has shape (samples, rows, M). That of UE i at AP l is in `row[i, l]`, or −1 if there is none.
        """
        rows, wanted = row[self.suppressed[:, None], self.aps], np.searchsorted(self.suppressed, self.ues)
        if self.combining.function is mmse_combiner:
            return mmse_combiners(estimates, rows, self._whitening, wanted)
        inputs = self.covariance[..., 0].size
        covariance = np.einsum("ab,amn->ambn", np.eye(len(self.aps)), self.covariance).reshape(inputs, inputs)

        def of_samples(samples: slice) -> Complexes:
            stacked = estimates[samples].take(rows, axis=1) * (rows >= 0)[..., None]
            return self.combining.function(stacked.reshape(*stacked.shape[:2], inputs), covariance, wanted)

        combiners = in_pieces(of_samples, len(estimates), inputs * (inputs + len(rows)))
        return np.ascontiguousarray(combiners).reshape(len(estimates), len(wanted), len(self.aps), -1)

    @cached_property
    def _whitening(self) -> Complexes:
        """W with Wᴴ·W = Z⁻¹ at each AP. At one antenna, LAPACK's overhead would be most of the time."""
        blocks = self.covariance
        inverse = 1 / np.sqrt(blocks.real) if blocks.shape[-1] == 1 else np.linalg.inv(np.linalg.cholesky(blocks))
        return np.asarray(inverse, dtype=np.complex128)


@dataclass(frozen=True)
class Clustering:
    """Groups UEs by their serving APs. `serves` and `estimated` are K×L, and `sends` marks the UEs that have data.

    `errors` is the error covariance C, of shape (L, K, M, M), and `noise` (L, M or 1) the noise at each antenna.
    """

    combining: Combining
    serves: Bools
    sends: Bools
    estimated: Bools
    errors: Complexes
    noise: Floats

    def cluster(self, ues: Ints, aps: Ints) -> Cluster:
        """The cluster of the `ues` that these `aps` serve."""
        counted, suppressed = self._counted(aps)
        uncertain = np.flatnonzero(counted & self.combining.counts_errors)
        covariance = disturbance_covariance(self.errors[aps, uncertain[:, None]], self.noise[aps])
        return Cluster(self.combining, ues, aps, np.flatnonzero(suppressed), covariance)

    def operations(self, ues: Ints, aps: Ints) -> int:
        """About how many multiplications the combiners of such a cluster take, without forming it."""
        _, suppressed = self._counted(aps)
        return _operations(len(ues), int(np.count_nonzero(suppressed)), len(aps) * self.errors.shape[-1])

    def clusters(self) -> list[Cluster]:
        return [self.cluster(ues, aps) for ues, aps in serving_groups(self.serves)]

    def _counted(self, aps: Ints) -> tuple[Bools, Bools]:
        """The UEs X to suppress (all senders, or those that `aps` serve), and those with estimates."""
        counted = np.asarray(self.serves[:, aps].any(axis=1)) if self.combining.is_partial else self.sends
        return counted, counted & self.estimated[:, aps].any(axis=1)


def _operations(ues: int, suppressed: int, inputs: int) -> int:
    """About how many multiplications one set of combiners takes."""
    smaller, larger = sorted((suppressed, inputs))
    return smaller * larger * (smaller + ues)


def serving_groups(serves: Bools) -> list[tuple[Ints, Ints]]:
    """The UEs that have the same APs, and those APs. `serves` is K×L."""
    by_aps: dict[bytes, list[int]] = {}
    for ue in np.flatnonzero(serves.any(axis=1)).tolist():
        by_aps.setdefault(serves[ue].tobytes(), []).append(ue)
    return [(np.array(ues), np.flatnonzero(serves[ues[0]])) for ues in by_aps.values()]
