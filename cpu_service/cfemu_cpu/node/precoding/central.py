"""Precoding at the CPU: x = Σ_k √(ρ_k/E‖v_k‖²)·conj(v_k)·s_k, with the uplink's combiners v at full power."""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise

import numpy as np

from cfemu_cpu.node.combiner import Cluster, Clustering, Formed, batch_size, serving_groups
from cfemu_cpu.node.compiled import vectorised
from cfemu_cpu.node.detection.base import require_time
from cfemu_cpu.node.detection.central import turn
from cfemu_cpu.node.detection.estimates import CpuEstimator
from cfemu_cpu.node.precoding.draws import Sampling
from cfemu_shared import progress
from cfemu_shared.arrays import Bools, Complexes, Floats, pair_key, run_starts
from cfemu_shared.chain.moments import squared
from cfemu_shared.chain.precoding import amplitudes, mean_powers, precoded
from cfemu_shared.pieces import batches
from cfemu_shared.protocol.table import LinkTable

# From some links, and the part of its UE's precoder that each carries, to the power of each link's UE.
PowerRule = Callable[[LinkTable, Floats], Floats]


class CentralPrecoders:
    """The precoders over the APs that are marked in `has_report`. The others are absent, as if they served nobody.

    `values` (N, links, M) are those of the `links`, and `spent` (links,) their mean powers over that of an AP.
    """

    def __init__(self, estimator: CpuEstimator, has_report: Bools, sampling: Sampling, rule: PowerRule) -> None:
        known, size = estimator.known, estimator.known.waveform.subcarriers
        self._estimator, self.links = estimator, LinkTable.of(known.links.of_aps(known.aps[has_report]))
        formed = _clusters(estimator, has_report)
        operations = [cluster.operations for cluster, _ in formed]
        require_time((size + sampling.samples) * sum(operations))
        self._samples_at_once = batch_size(estimator.estimates.taps[0].size, max(operations))
        # Arrays over the clusters have the links by cluster, UE and AP. This is the place of each of `links` there.
        keys = [pair_key(known.aps[cluster.aps], cluster.ues[:, None]) for cluster, _ in formed]
        self._place = np.concatenate(keys, axis=None).argsort()

        self.values = self._on_the_band(formed)
        own_power = squared(self.values).sum(axis=2)
        drawn_power = self._drawn_power([cluster for cluster, _ in formed], sampling)
        self._scale(mean_powers(drawn_power, own_power, sampling.own_weight, sampling.combs), rule)

    def precoded(self, symbols: Complexes) -> Complexes:
        """The subcarriers of each AP of the `links`. From shape (K, symbols, N) to (APs, symbols, M, N)."""
        by_subcarrier, bounds = symbols.transpose(2, 0, 1), [*run_starts(self.links.ap).tolist(), len(self.links)]
        own_links = (slice(first, end) for first, end in pairwise(bounds))
        return np.stack([precoded(self.values[:, own], by_subcarrier[:, self.links.ue[own]]) for own in own_links])

    def _on_the_band(self, formed: list[Formed]) -> Complexes:
        """v of each link, from the round's own estimates. Shape (N, links, M)."""
        estimates, size = self._estimator.estimates, self._estimator.known.waveform.subcarriers
        values = np.empty((size, len(self.links), estimates.taps.shape[-1]), dtype=np.complex128)
        for band in batches(range(size), self._samples_at_once):
            own = slice(band.start, band.stop)
            responses = cache(partial(estimates.frequency_responses, np.array(band), size))
            parts = [self._turned(cluster, responses()) if v is None else v[own] for cluster, v in formed]
            by_cluster = np.concatenate([part.reshape(len(band), -1, values.shape[2]) for part in parts], axis=1)
            values[own] = by_cluster[:, self._place]
        return values

    def _turned(self, cluster: Cluster, responses: Complexes) -> Complexes:
        progress.allow_stop()
        row = self._estimator.estimates.row
        combiners, _ = cluster.combiners(responses, row)
        if not cluster.combining.is_aligned:
            turn(combiners, responses, row[cluster.ues[:, None], cluster.aps])
        return combiners

    def _drawn_power(self, clusters: list[Cluster], sampling: Sampling) -> Floats:
        """The mean of ‖v‖² over the draws. Shape (links,)."""
        estimator, row, total = self._estimator, self._estimator.estimates.row, np.zeros(len(self.links))
        for draws in batches(range(sampling.draws), estimator.draws_at_once(len(sampling.subcarriers))):
            draw = partial(sampling.source.draw, draws=draws)
            responses = estimator.drawn_responses(draw, len(draws), sampling.subcarriers)
            for samples in batches(range(len(responses)), self._samples_at_once):
                progress.report((draws.start + len(draws) * samples.start / len(responses)) / sampling.draws)
                energies = []
                for cluster in clusters:
                    progress.allow_stop()
                    energies.append(_energies(cluster.combiners(responses[samples.start : samples.stop], row)[0]))
                total += np.concatenate(energies, axis=None)
            # Or else they would stay beside those of the next batch.
            del responses
        return total[self._place] / sampling.samples

    def _scale(self, link_power: Floats, rule: PowerRule) -> None:
        """Gives each UE's precoder its power. One that is 0 gets none."""
        ue_power = np.asarray(np.bincount(self.links.ue, link_power)[self.links.ue], dtype=float)
        is_used, share = ue_power > 0, np.zeros(len(ue_power))
        ap_share = np.divide(link_power, ue_power, out=np.zeros_like(share), where=is_used)
        share[is_used] = rule(self.links[is_used], ap_share[is_used])
        self.values *= amplitudes(share, ue_power)[:, None]
        self.spent: Floats = share * ap_share


def _clusters(estimator: CpuEstimator, has_report: Bools) -> list[Formed]:
    """The UEs that have the same APs, with the combiners that the uplink has already formed for them, if any."""
    known, estimates = estimator.known, estimator.estimates
    serves, sends, noise = known.serves & has_report, known.sends(has_report[:, None]), np.ones((len(known.aps), 1))
    clustering = Clustering(known.combining, serves, sends, estimates.row >= 0, estimates.errors, noise)
    return [
        estimator.formed.get(clustering.key(ues, aps)) or Formed(clustering.whole(ues, aps))
        for ues, aps in serving_groups(serves)
    ]


@vectorised
def _energies(combiners: Complexes) -> Floats:
    """Σ‖v‖² over the samples. From shape (samples, UEs, APs, M) to (UEs, APs)."""
    total = np.zeros(combiners.shape[1:3])
    for sample, k, ap, m in np.ndindex(combiners.shape):
        total[k, ap] += combiners[sample, k, ap, m].real ** 2 + combiners[sample, k, ap, m].imag ** 2
    return total
