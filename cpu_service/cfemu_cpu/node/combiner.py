"""The MMSE combiners that the CPU forms over several APs: `mmse`, `p-mmse` and `p-rzf`."""

from dataclasses import dataclass

import numpy as np

from cfemu_cpu.node.stacked import mmse_combiners
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints
from cfemu_shared.phy.combiner import noise_floor


@dataclass(frozen=True)
class Cluster:
    """UEs that the same APs serve. They have one system of equations in common."""

    ues: Ints
    aps: Ints
    suppressed: Ints  # The UEs X whose interference is suppressed, ascending, if one of the APs estimates them.
    whitening: Complexes  # (APs, M, M): W with Wᴴ·W = Z⁻¹, where Z = I + Σ_{i∈X} C_i

    @property
    def operations(self) -> int:
        return _operations(len(self.ues), len(self.suppressed), len(self.aps) * self.whitening.shape[-1])

    def combiners(self, estimates: Complexes, row: Ints) -> Complexes:
        """v_k = (Z + Σ_{i∈X} ĥ_i·ĥ_iᴴ)⁻¹·ĥ_k, stacked over the APs. Shape (samples, ues, APs, M).

        `estimates` has shape (samples, rows, M). That of UE i at AP l is in `row[i, l]`, or −1 if there is none.
        """
        rows = row[self.suppressed[:, None], self.aps]
        return mmse_combiners(estimates, rows, self.whitening, np.searchsorted(self.suppressed, self.ues))


@dataclass(frozen=True)
class Clustering:
    """Groups UEs by their serving APs. `serves` and `estimated` are K×L, and `sends` marks the UEs that have data.

    `errors` is the error covariance C, of shape (L, K, M, M), and `noise` (L,) the power of the noise at each AP.
    """

    processing: str
    serves: Bools
    sends: Bools
    estimated: Bools
    errors: Complexes
    noise: Floats

    def cluster(self, ues: Ints, aps: Ints) -> Cluster:
        """The cluster of the `ues` that these `aps` serve. `p-rzf` leaves the error covariances C out of Z."""
        counted, suppressed = self._counted(aps)
        uncertain = np.flatnonzero(counted & (self.processing != "p-rzf"))
        floors = noise_floor(self.errors[aps, uncertain[:, None]], self.noise[aps, None, None])
        return Cluster(ues, aps, np.flatnonzero(suppressed), _whitening(floors))

    def operations(self, ues: Ints, aps: Ints) -> int:
        """About how many multiplications the combiners of such a cluster take, without forming it."""
        _, suppressed = self._counted(aps)
        return _operations(len(ues), int(np.count_nonzero(suppressed)), len(aps) * self.errors.shape[-1])

    def clusters(self) -> list[Cluster]:
        return [self.cluster(ues, aps) for ues, aps in serving_groups(self.serves)]

    def _counted(self, aps: Ints) -> tuple[Bools, Bools]:
        """The UEs X to suppress (all senders for `mmse`, else those that `aps` serve), and those with estimates."""
        counted = self.sends if self.processing == "mmse" else np.asarray(self.serves[:, aps].any(axis=1))
        return counted, counted & self.estimated[:, aps].any(axis=1)


def _whitening(floors: Complexes) -> Complexes:
    """The inverse of each matrix's Cholesky factor. At one antenna, LAPACK's overhead would be most of the time."""
    is_scalar = floors.shape[-1] == 1
    inverse = 1 / np.sqrt(floors.real) if is_scalar else np.linalg.inv(np.linalg.cholesky(floors))
    return np.asarray(inverse, dtype=np.complex128)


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
