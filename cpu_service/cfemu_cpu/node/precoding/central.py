"""Precoding at the CPU: x = Σ_k √(ρ_k/E‖v_k‖²)·conj(v_k)·s_k, with the uplink's combiners v at full power."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from cfemu_cpu.node.combiner import Clustering, batch_size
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
        known, estimates = estimator.known, estimator.estimates
        self._estimator, self.links = estimator, LinkTable.of(known.links.of_aps(known.aps[has_report]))
        serves, sends, noise = known.serves & has_report, known.sends(has_report[:, None]), np.ones((len(known.aps), 1))
        clusters = Clustering(known.combining, serves, sends, estimates.row >= 0, estimates.errors, noise).clusters()
        keys, size = self.links.key, known.waveform.subcarriers
        self._clusters = [
            (each, keys.searchsorted(pair_key(known.aps[each.aps], each.ues[:, None]))) for each in clusters
        ]
        operations = [each.operations for each in clusters]
        require_time((size + sampling.samples) * sum(operations))
        self._samples_at_once = batch_size(estimates.taps[0].size, max(operations))

        self.values = np.empty((size, len(self.links), estimates.taps.shape[-1]), dtype=np.complex128)
        for band in batches(range(size), self._samples_at_once):
            self.values[band.start : band.stop] = self._combiners(estimates.frequency_responses(np.array(band), size))
        own_power = squared(self.values).sum(axis=2).mean(axis=0)
        self._scale(mean_powers(self._drawn_power(sampling), own_power, sampling.own_weight), rule)

    def precoded(self, symbols: Complexes) -> Complexes:
        """The subcarriers of each AP of the `links`. From shape (K, symbols, N) to (APs, symbols, M, N)."""
        by_subcarrier, bounds = symbols.transpose(2, 0, 1), [*run_starts(self.links.ap).tolist(), len(self.links)]
        own_links = (slice(first, end) for first, end in pairwise(bounds))
        return np.stack([precoded(self.values[:, own], by_subcarrier[:, self.links.ue[own]]) for own in own_links])

    def _combiners(self, responses: Complexes) -> Complexes:
        """v of each link, from the estimates Ĥ (samples, rows, M). Shape (samples, links, M)."""
        row, values = self._estimator.estimates.row, np.empty((len(responses), *self.values.shape[1:]), np.complex128)
        for cluster, its_links in self._clusters:
            progress.allow_stop()
            combiners, _ = cluster.combiners(responses, row)
            if not cluster.combining.is_aligned:
                turn(combiners, responses, row[cluster.ues[:, None], cluster.aps])
            values[:, its_links] = combiners
        return values

    def _drawn_power(self, sampling: Sampling) -> Floats:
        """The mean of ‖v‖² over the draws. Shape (links,)."""
        estimator, total = self._estimator, np.zeros(len(self.links))
        at_once = max(self._samples_at_once // max(len(sampling.subcarriers), estimator.length), 1)
        for draws in batches(range(sampling.draws), at_once):
            progress.report(draws.start / sampling.draws)
            draw = partial(sampling.source.draw, draws=draws)
            responses = estimator.drawn_responses(draw, len(draws), sampling.subcarriers)
            total += squared(self._combiners(responses)).sum(axis=(0, 2))
        return total / sampling.samples

    def _scale(self, link_power: Floats, rule: PowerRule) -> None:
        """Gives each UE's precoder its power. One that is 0 gets none."""
        ue_power = np.asarray(np.bincount(self.links.ue, link_power)[self.links.ue], dtype=float)
        is_used, share = ue_power > 0, np.zeros(len(ue_power))
        ap_share = np.divide(link_power, ue_power, out=np.zeros_like(share), where=is_used)
        share[is_used] = rule(self.links[is_used], ap_share[is_used])
        self.values *= amplitudes(share, ue_power)[:, None]
        self.spent: Floats = share * ap_share
