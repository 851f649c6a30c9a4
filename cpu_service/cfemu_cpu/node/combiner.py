"""The combiners that the CPU forms over all APs of a UE."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfemu_cpu.node.lanes import LANES
from cfemu_cpu.node.stacked import inner_products, mmse_combiners
from cfemu_shared import limits
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints
from cfemu_shared.chain.combiners import Combining, mmse_combiner
from cfemu_shared.chain.statistics import disturbance_covariance
from cfemu_shared.errors import InputError
from cfemu_shared.pieces import in_pieces, pieces


class Cluster(NamedTuple):
    """UEs that the same APs serve. They have one system of equations in common."""

    combining: Combining
    ues: Ints
    aps: Ints
    suppressed: Ints  # The UEs X whose interference is suppressed, ascending, if one of the APs estimates them.
    covariance: Complexes  # (APs, M, M): the blocks of Z = σ²·I + Σ_{i∈X} C_i

    @property
    def operations(self) -> int:
        return int(_operations(self.combining, len(self.ues), len(self.suppressed), self.covariance[..., 0].size))

    def combiners(self, estimates: Complexes, row: Ints, probed: Ints | None = None) -> tuple[Complexes, Complexes]:
        """The combiners v (samples, ues, APs, M), and vᴴ·ĥ_i of any `probed` UEs, which begin with the suppressed.

        `estimates` has shape (samples, rows, M). That of UE i at AP l is in `row[i, l]`, or −1, a row of zeros.
        """
        rows = row[self.suppressed if probed is None else probed, self.aps[:, None]]
        wanted, count = self.suppressed.searchsorted(self.ues), len(self.suppressed)
        if self.combining.function is mmse_combiner:
            return mmse_combiners(estimates, rows, self.covariance, wanted, count, probed is not None)

        if (inputs := self.covariance[..., 0].size) > limits.OWN_COMBINER_ANTENNAS:
            raise InputError(
                f"processing: a UE's APs have {inputs:,} antennas, and the limit for a combiner of your own is "
                f"{limits.OWN_COMBINER_ANTENNAS:,}: use fewer APs for each UE"
            )
        covariance = np.einsum("ab,amn->ambn", np.eye(len(self.aps)), self.covariance).reshape(inputs, inputs)

        def of_samples(samples: slice) -> Complexes:
            stacked = estimates[samples].take(rows.T[:count], axis=1).reshape(-1, count, inputs)
            return self.combining.function(stacked, covariance, wanted)

        flat = in_pieces(of_samples, len(estimates), inputs * (inputs + count))
        combiners = np.ascontiguousarray(flat).reshape(len(estimates), len(wanted), len(self.aps), -1)
        return combiners, inner_products(combiners, estimates, rows[:, :0] if probed is None else rows)


class Formed(NamedTuple):
    """A cluster, and if they are known its `combiners` (N, UEs, APs, M) on all subcarriers."""

    cluster: Cluster
    combiners: Complexes | None = None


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

    def clusters(self) -> list[Cluster]:
        return [self.whole(ues, aps) for ues, aps in serving_groups(self.serves)]

    def whole(self, ues: Ints, aps: Ints) -> Cluster:
        """The cluster of the `ues` with all their `aps`."""
        return next(self.subsets(ues, aps, np.ones((1, len(aps)), dtype=bool)))

    def key(self, ues: Ints, aps: Ints) -> tuple[bytes, ...]:
        """Equal for clusters that have the same combiners, given the same estimates and noise."""
        return ues.tobytes(), aps.tobytes(), self.sends.tobytes()

    def subsets(self, ues: Ints, aps: Ints, chosen: Bools) -> Iterator[Cluster]:
        """The cluster of the `ues` for each set of their `aps` in `chosen` (sets, APs), as if no other served them.

        Without an AP, a partial combiner suppresses fewer UEs. That changes Z at all others, so no solve is shared.
        """
        for sets, counted, suppressed in self._counted(aps, chosen):
            near = np.flatnonzero(counted.any(axis=0) & self.combining.counts_errors)
            errors = counted[:, near] @ self.errors[aps, near[:, None]].reshape(len(near), self.errors[aps, 0].size)
            covariance = disturbance_covariance(errors.reshape(1, *sets.shape, *self.errors.shape[2:]), self.noise[aps])
            for kept, known, blocks in zip(sets, suppressed, covariance, strict=True):
                yield Cluster(self.combining, ues, aps[kept], known.nonzero()[0], blocks.compress(kept, axis=0))

    def operations(self, ues: Ints, aps: Ints, chosen: Bools) -> Floats:
        """About how many multiplications the combiners of each of these clusters take, without forming them."""
        suppressed = np.concatenate([marks.sum(axis=1) for _, _, marks in self._counted(aps, chosen)])
        return _operations(self.combining, len(ues), suppressed, chosen.sum(axis=1) * self.errors.shape[-1])

    def most_operations(self, ues: Ints, aps: Ints) -> float:
        """An upper bound on `operations` for any set of these `aps`: that with all of them, and every UE suppressed."""
        return float(_operations(self.combining, len(ues), len(self.sends), len(aps) * self.errors.shape[-1]))

    def _counted(self, aps: Ints, chosen: Bools) -> Iterator[tuple[Bools, Bools, Bools]]:
        """Some sets at a time, with their UEs X (all senders, or those that they serve), and those with estimates."""
        for piece in pieces(len(chosen), len(self.sends) + len(aps) * self.errors[0, 0].size):
            sets = chosen[piece]
            counted = sets @ self.serves.T[aps] if self.combining.is_partial else np.tile(self.sends, (len(sets), 1))
            yield sets, counted, counted & (sets @ self.estimated.T[aps])


def _operations(combining: Combining, ues: int, suppressed: Ints | int, inputs: Ints | int) -> Floats:
    """The multiplications of one sample. Ours solve the smaller of two systems, and a user's is taken to solve A×A."""
    size = np.minimum(suppressed, inputs) if combining.function is mmse_combiner else inputs
    return np.asarray(1.0 * size * np.maximum(suppressed, inputs) * (size + ues))


def batch_size(values: int, operations: float, most_values: int = 2**23) -> int:
    """How many samples of so many `values` and `operations` fit into memory, and take a cluster about a second."""
    samples = min(most_values // values, max(int(2**31 / operations), LANES))
    return samples - samples % LANES or max(samples, 1)


def equal_rows(marks: Bools) -> list[Ints]:
    """The indices of the rows that are equal, in groups. Rows without a mark are left out."""
    by_marks: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(marks.any(axis=1)).tolist():
        by_marks.setdefault(marks[row].tobytes(), []).append(row)
    return [np.array(rows) for rows in by_marks.values()]


def serving_groups(serves: Bools) -> list[tuple[Ints, Ints]]:
    """The UEs that have the same APs, and those APs. `serves` is K×L."""
    return [(ues, serves[ues[0]].nonzero()[0]) for ues in equal_rows(serves)]
