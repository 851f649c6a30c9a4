"""The moments of any local combiner behind any estimator, found one AP at a time, for each link and every UE."""

from collections.abc import Iterator

import numpy as np

from cfemu_cpu.instruments.spectral import refusals
from cfemu_cpu.instruments.spectral.leaks import ApDraws, NetworkDraws
from cfemu_cpu.instruments.spectral.simulation import SimulatedAp, Simulation
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_cpu.node.expected import GaussianSource, LinkMoments, LinkSums, RicianSource
from cfemu_shared.arrays import Complexes, Floats, groups
from cfemu_shared.chain.combiners import mr_combiner
from cfemu_shared.chain.moments import Gains, SinrTerms, decoding_weights, mean_power_through, outer_sums, squared
from cfemu_shared.phy.local import LocalProcessor
from cfemu_shared.pieces import batches
from cfemu_shared.protocol.power import PowerBeliefs

# Larger batches of gains and estimates leave the processor's cache.
_VALUES_AT_ONCE = 2**17


class MomentsByAp:
    """Implements `LocalMoments`, with combiners for the powers of these `beliefs`, or else for full power."""

    def __init__(self, trained: TrainedRound, beliefs: PowerBeliefs | None = None) -> None:
        self._trained, self._simulation, self._beliefs = trained, Simulation(trained), beliefs
        simulation, links, antennas = self._simulation, trained.links, trained.air.radio.antennas
        samples = trained.settings.draws * len(simulation.subcarriers)
        refusals.require_time(samples * antennas * (len(links) + len(simulation.aps) * antennas) * len(trained.sends))
        # The weights come from what the nodes believe, so they know of no fault.
        is_mistaken = trained.settings.lsfd != "none" and not (trained.is_expected or simulation.beliefs_are_true)
        self.real, self._mean_error = self._moments(progress_span=(0, 0.5 if is_mistaken else 1))
        self._believed = self._moments(progress_span=(0.5, 1), as_believed=True)[0] if is_mistaken else self.real
        self.norm = self.real.norm

    def decoding_weights(self) -> Complexes:
        """`opt` counts all senders, and `n-opt` those that share an AP with the UE, each with its planned power."""
        trained, moments, lsfd = self._trained, self._believed, self._trained.settings.lsfd
        weights = np.ones(self.norm.shape, dtype=np.complex128)
        share = np.ones(len(trained.sends)) if (planned := trained.powers.plan.uplink) is None else planned
        for own in groups(trained.links.ue) if lsfd != "none" else ():
            ue, aps = trained.links.ue[own[0]], trained.links.ap[own]
            counted = trained.sends if lsfd == "opt" else np.asarray(trained.serves[:, aps].any(axis=1))
            mean = moments.mean[own].swapaxes(0, 1)[..., counted] * np.sqrt(share[counted])
            scattered = moments.variance[own] @ (counted * share) + moments.norm[own]
            weights[own] = decoding_weights(mean, int(counted[:ue].sum()), scattered.T).T
        return weights

    def uplink(self, weights: Complexes) -> SinrTerms:
        return self.gains(weights).uplink(self._trained.sent_shares)

    def downlink(self, weights: Complexes) -> SinrTerms:
        return self.gains(weights).downlink(np.ones(len(self._trained.sends)))

    def draws(self, uplink: Complexes, downlink: Complexes) -> NetworkDraws:
        trained, simulation = self._trained, self._simulation
        aps = [(each, self._processor(each)) for each in map(simulation.at, simulation.aps)]

        def draw(batch: range) -> Iterator[ApDraws]:
            for ap, processor in aps:
                drawn, own = ap.source.draw(batch), trained.links.ap == ap.index
                combiners = processor.combiners(drawn.taps, simulation.subcarriers)
                up, down = (combiners * weights[own].T[:, None, :, None] for weights in (uplink, downlink))
                yield ApDraws(processor.served, up, down, ap.source.ues, drawn.impulse_responses)

        return NetworkDraws(
            draw, simulation.subcarriers, simulation.heard, trained.settings.draws, simulation.draws_at_once
        )

    def gains(self, weights: Complexes) -> Gains:
        """The moments of g_ki, at full power."""
        moments, links, ues, count = self.real, self._trained.links, len(self._trained.sends), weights.shape[1]
        gains = Gains(np.zeros((ues, count)), np.zeros((ues, count, ues)))
        for own in groups(links.ue):
            ue, weight_powers = links.ue[own[0]], squared(weights[own])
            coherent = squared(np.einsum("lp,lpi->pi", weights[own].conj(), moments.mean[own]))
            gains.power[ue] = coherent + np.einsum("lp,lpi->pi", weight_powers, moments.variance[own])
            # The square of a mean over draws is too large by the variance of that mean.
            gains.signal[ue] = np.maximum(coherent[:, ue] - np.sum(weight_powers * self._mean_error[own], axis=0), 0)
        return gains

    def _processor(self, ap: SimulatedAp) -> LocalProcessor:
        trained = self._trained
        served, senders = np.flatnonzero(trained.serves[:, ap.index]), np.flatnonzero(trained.sends)
        shares = self._beliefs.at_ap(ap.index, served) if self._beliefs else None
        return LocalProcessor(trained.combining, ap.estimator, served, senders, shares)

    def _moments(self, progress_span: tuple[float, float], as_believed: bool = False) -> tuple[LinkMoments, Floats]:
        """The moments, and the variance (links, P) that the draws leave in the mean of each link's own gain."""
        trained, simulation = self._trained, self._simulation
        moments = LinkMoments.zeros(len(trained.links), len(simulation.subcarriers), len(trained.sends))
        mean_error = np.zeros(moments.norm.shape)
        is_linear = trained.combining.function is mr_combiner and trained.estimation.is_linear
        shares = np.linspace(*progress_span, len(simulation.aps), endpoint=False).tolist()
        for index, share in zip(simulation.aps, shares, strict=True):
            ap, own = simulation.at(index, as_believed), slice(*trained.links.ap.searchsorted([index, index + 1]))
            if is_linear and isinstance(ap.source, GaussianSource | RicianSource):
                moments.put(own, self._exact(ap, ap.source, share))
            else:
                drawn, mean_error[own] = self._drawn(ap, share)
                moments.put(own, drawn)
        return moments, mean_error

    def _exact(self, ap: SimulatedAp, source: GaussianSource | RicianSource, share: float) -> LinkMoments:
        """A combiner that is linear in the taps is jointly Gaussian with h, so the variance of vᴴ·h is E[vᴴ·R·v].

        A direct path d does not fade. That takes |uᴴ·d|² off the variance, where u is the combiner of its taps alone.
        """
        processor, subcarriers = self._processor(ap), self._simulation.subcarriers
        covariance = ap.statistics.covariance(ap.statistics.channels)
        mean = np.zeros((len(processor.served), len(subcarriers), len(covariance)), dtype=np.complex128)
        outer = np.zeros((*mean.shape[:2], *covariance.shape[1:]), dtype=np.complex128)
        for batch in batches(range(source.dimensions), self._simulation.draws_at_once):
            self._trained.report_progress(share)
            taps, channels, _ = source.basis(batch)
            combiners = processor.combiners(taps, subcarriers)
            outer += outer_sums(combiners) / source.dimensions
            products = np.einsum("pdkm,pdim->kpi", combiners.conj(), channels(source.ues), optimize=True)
            mean[..., source.ues] += products / source.dimensions
        variance = mean_power_through(outer, covariance[:, None])
        if isinstance(source, RicianSource):
            for places in batches(range(len(source.ues)), self._simulation.draws_at_once):
                combiners = processor.combiners(source.direct_taps(places), subcarriers)
                steady = squared(np.einsum("pikm,pim->kpi", combiners.conj(), source.direct[:, 0, places]))
                variance[..., source.ues[places]] = np.maximum(variance[..., source.ues[places]] - steady, 0)
        return LinkMoments(mean, variance, np.trace(outer, axis1=2, axis2=3).real)

    def _drawn(self, ap: SimulatedAp, share: float) -> tuple[LinkMoments, Floats]:
        trained, simulation, processor, heard = self._trained, self._simulation, self._processor(ap), ap.source.ues
        draws, with_weak, subcarriers = trained.settings.draws, simulation.weak_draws, simulation.subcarriers
        served, antennas = processor.served, trained.air.radio.antennas
        is_strong = simulation.strong(trained.gain[:, ap.index]) | trained.serves[:, ap.index]
        strong, weak = heard[is_strong[heard]], heard[(trained.sends & ~is_strong)[heard]]

        def in_batches(part: range, rated_ues: int) -> Iterator[range]:
            values = len(subcarriers) * (len(served) * rated_ues + len(processor.known) * antennas)
            return batches(part, min(simulation.draws_at_once, _VALUES_AT_ONCE // values + 1))

        sums = LinkSums(len(served), len(subcarriers), len(trained.sends), antennas)
        first, later = range(with_weak), range(with_weak, draws)
        for batch in (*in_batches(first, max(len(strong), len(weak))), *in_batches(later, len(strong))):
            trained.report_progress(share)
            taps, channels, _ = ap.source.draw(batch)
            combiners = processor.combiners(taps, subcarriers)
            sums.add_combiners(combiners, draws)
            for ues, count in ((strong, draws), (weak, with_weak)):
                if len(ues) and batch.start < count:
                    sums.add_gains(combiners, ues, channels(ues), count)
        return sums.moments(ap.rest), sums.drawn_variance[np.arange(len(served)), :, served] / (draws - 1)
