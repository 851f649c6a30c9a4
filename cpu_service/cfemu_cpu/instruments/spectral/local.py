"""Rates where each AP combines and precodes on its own: `mr`, `l-mmse` and `lp-mmse`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cfemu_cpu.instruments.spectral import refusals
from cfemu_cpu.instruments.spectral.draws import GaussianSource
from cfemu_cpu.instruments.spectral.gains import Gains, Leaks, mean_power_through, outer_sums, squared
from cfemu_cpu.instruments.spectral.leaks import ApDraws, NetworkDraws, leaked_powers
from cfemu_cpu.instruments.spectral.listeners import Listener, Listeners, batches
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_cpu.node.weights import decoding_weights, local_downlink_shares
from cfemu_shared.arrays import Complexes, Floats, distinct
from cfemu_shared.phy.combiner import local_combiners, noise_floor

# Larger batches of gains and estimates leave the processor's cache.
_VALUES_AT_ONCE = 2**17


@dataclass(frozen=True)
class _GainMoments:
    """The moments of g = v_klᴴ·h_il, for each link (k, l), subcarrier and UE i. Different APs' g are independent."""

    mean: Complexes  # (links, P, K)
    variance: Floats  # (links, P, K)
    norm: Floats  # (links, P): E‖v_kl‖²
    mean_error: Floats  # (links, P): the variance of `mean` for i = k, where it comes from draws

    @classmethod
    def zeros(cls, links: int, subcarriers: int, ues: int) -> "_GainMoments":
        shape = (links, subcarriers, ues)
        return cls(np.zeros(shape, dtype=np.complex128), np.zeros(shape), np.zeros(shape[:2]), np.zeros(shape[:2]))

    def __getitem__(self, links: slice) -> "_GainMoments":
        """The moments of some links, as views that can be written to."""
        return _GainMoments(self.mean[links], self.variance[links], self.norm[links], self.mean_error[links])


def local_rates(trained: TrainedRound, listeners: Listeners) -> tuple[Floats, Floats]:
    """The mean of log₂(1 + SINR) in the uplink and the downlink, each (K,).

    The CPU adds up the APs' outputs with the weights of `lsfd`. An AP precodes with its combiners, and gives each
    its share of the power.
    """
    links, ues, antennas = trained.links, len(trained.sends), trained.air.radio.antennas
    samples = trained.settings.draws * len(listeners.subcarriers)
    refusals.require_time(samples * antennas * (len(links) + len(listeners.aps) * antennas) * ues)
    # The weights come from what the nodes believe, so they know of no fault.
    is_mistaken = trained.settings.lsfd != "none" and not listeners.beliefs_are_true
    real = _moments(trained, listeners, progress_span=(0, 0.5 if is_mistaken else 1))
    believed = _moments(trained, listeners, progress_span=(0.5, 1), as_believed=True) if is_mistaken else real
    uplink_weights = _uplink_weights(trained, believed)
    amplitude = np.sqrt(local_downlink_shares(links, trained.link_powers_mw) / real.norm.mean(axis=1))
    downlink_weights = np.broadcast_to(amplitude[:, None], real.norm.shape).astype(np.complex128)

    leaks = _leaks(trained, listeners, uplink_weights, downlink_weights) if trained.window.leaks else Leaks()
    uplink = _gains(trained, real, uplink_weights).uplink_rates(trained.sends, leaks)
    return uplink, _gains(trained, real, downlink_weights).downlink_rates(np.ones(ues), trained.downlink_noise, leaks)


class _Combining:
    """How one AP forms the combiners of the UEs that it serves."""

    def __init__(self, listener: Listener) -> None:
        self.listener, trained = listener, listener.scene.trained
        self._processing, serves = trained.settings.processing, trained.serves[:, listener.scene.ap]
        counted, known = trained.sends if self._processing == "l-mmse" else serves, listener.believed.ues
        self.served = np.flatnonzero(serves)
        self.suppressed = np.concatenate([self.served, known[(counted & ~serves)[known]]])
        self._floor = noise_floor(listener.believed.errors()[counted])

    def combiners(self, taps: Complexes) -> Complexes:
        """The combiners v of the served UEs, from the received `taps`. Shape (P, draws, `served`, M)."""
        estimates = self.listener.estimates(taps)(self.suppressed)
        return estimates if self._processing == "mr" else local_combiners(estimates, self._floor, len(self.served))


def _leaks(trained: TrainedRound, listeners: Listeners, uplink: Complexes, downlink: Complexes) -> Leaks:
    """The ICI and ISI powers, where the combiners have the weights `uplink` and `downlink`, each (links, P)."""
    aps = {ap: _Combining(listeners.at(ap)) for ap in listeners.aps}

    def draw(batch: range) -> Iterator[ApDraws]:
        for ap, combining in aps.items():
            source, own = combining.listener.source, trained.links.ap == ap
            drawn = source.draw(batch)
            combiners = combining.combiners(drawn.taps)
            up, down = (combiners * weights[own].T[:, None, :, None] for weights in (uplink, downlink))
            yield ApDraws(combining.served, up, down, source.ues, drawn.impulse_responses)

    network = NetworkDraws(draw, listeners.heard, trained.settings.draws, listeners.draws_at_once)
    return leaked_powers(trained, listeners.subcarriers, network)


def _uplink_weights(trained: TrainedRound, moments: _GainMoments) -> Complexes:
    """The LSFD weights, shape (links, P). `opt` counts all senders, and `n-opt` those that share an AP with the UE."""
    links, lsfd = trained.links, trained.settings.lsfd
    weights = np.ones(moments.norm.shape, dtype=np.complex128)
    for ue in distinct(links.ue) if lsfd != "none" else ():
        own = np.flatnonzero(links.ue == ue)
        counted = trained.sends if lsfd == "opt" else np.asarray(trained.serves[:, links.ap[own]].any(axis=1))
        mean = moments.mean[own].swapaxes(0, 1)
        scattered = moments.variance[own] @ counted + moments.norm[own]
        weights[own] = decoding_weights(mean[..., counted], int(counted[:ue].sum()), scattered.T).T
    return weights


def _gains(trained: TrainedRound, moments: _GainMoments, weights: Complexes) -> Gains:
    """The moments of Σ_l conj(a_kl)·g, summed over the APs of each UE with the weights a (links, P)."""
    links, gains = trained.links, Gains.zeros(len(trained.sends), weights.shape[1])
    for ue in distinct(links.ue):
        own = np.flatnonzero(links.ue == ue)
        weight_powers = squared(weights[own])
        coherent = squared(np.einsum("lp,lpi->pi", weights[own].conj(), moments.mean[own]))
        gains.power[ue] = coherent + np.einsum("lp,lpi->pi", weight_powers, moments.variance[own])
        # The square of a mean over draws is too large by the variance of that mean.
        gains.signal[ue] = np.maximum(coherent[:, ue] - np.sum(weight_powers * moments.mean_error[own], axis=0), 0)
        gains.noise[ue] = np.sum(weight_powers * moments.norm[own], axis=0)
    return gains


def _moments(
    trained: TrainedRound, listeners: Listeners, progress_span: tuple[float, float], as_believed: bool = False
) -> _GainMoments:
    links = trained.links
    moments = _GainMoments.zeros(len(links), len(listeners.subcarriers), len(trained.sends))
    shares = np.linspace(*progress_span, len(listeners.aps), endpoint=False).tolist()
    for ap, share in zip(listeners.aps, shares, strict=True):
        listener, own = listeners.at(ap, as_believed), moments[slice(*links.ap.searchsorted([ap, ap + 1]))]
        if trained.settings.processing == "mr" and isinstance(listener.source, GaussianSource):
            _compute_for_mr(listeners, listener, listener.source, own, share)
        else:
            _draw(listeners, listener, own, share)
    return moments


def _compute_for_mr(
    listeners: Listeners, listener: Listener, source: GaussianSource, moments: _GainMoments, share: float
) -> None:
    """Fills in one AP's `moments` exactly. v and h are jointly Gaussian, so the variance of vᴴ·h is E[vᴴ·R·v]."""
    scene = listener.scene
    served, antennas = np.flatnonzero(scene.trained.serves[:, scene.ap]), scene.covariance.shape[-1]
    outer = np.zeros((*moments.norm.shape, antennas, antennas), dtype=np.complex128)
    for batch in batches(range(source.dimensions), listeners.draws_at_once):
        scene.trained.report_progress(share)
        taps, channels, _ = source.basis(batch)
        combiners = listener.estimates(taps)(served)
        outer += outer_sums(combiners) / source.dimensions
        products = np.einsum("pdkm,pdim->kpi", combiners.conj(), channels(source.ues), optimize=True)
        moments.mean[..., source.ues] += products / source.dimensions
    moments.variance[:] = mean_power_through(outer, scene.covariance[:, None])
    moments.norm[:] = np.trace(outer, axis1=2, axis2=3).real


def _draw(listeners: Listeners, listener: Listener, moments: _GainMoments, share: float) -> None:
    """Fills in one AP's `moments` from draws."""
    scene, source = listener.scene, listener.source
    trained, draws, combining = scene.trained, scene.trained.settings.draws, _Combining(listener)
    serves, antennas = trained.serves[:, scene.ap], scene.covariance.shape[-1]
    served, suppressed = combining.served, combining.suppressed
    is_strong = listeners.strong(trained.gain[:, scene.ap]) | serves
    strong, weak = source.ues[is_strong[source.ues]], source.ues[(trained.sends & ~is_strong)[source.ues]]

    outer = np.zeros((*moments.norm.shape, antennas, antennas), dtype=np.complex128)
    squares = np.zeros(moments.variance.shape)
    with_weak = listeners.weak_draws

    def in_batches(part: range, rated_ues: int) -> Iterator[range]:
        values = moments.norm.size * rated_ues + len(listeners.subcarriers) * len(suppressed) * antennas
        return batches(part, min(listeners.draws_at_once, _VALUES_AT_ONCE // values + 1))

    first, rest = range(with_weak), range(with_weak, draws)
    for batch in (*in_batches(first, max(len(strong), len(weak))), *in_batches(rest, len(strong))):
        trained.report_progress(share)
        taps, channels, _ = source.draw(batch)
        combiners = combining.combiners(taps)
        outer += outer_sums(combiners) / draws
        for ues, count in ((strong, draws), (weak, with_weak)):
            if len(ues) and batch.start < count:
                gains = combiners.conj() @ channels(ues).swapaxes(2, 3)
                moments.mean[..., ues] += gains.sum(axis=1).swapaxes(0, 1) / count
                squares[..., ues] += squared(gains).sum(axis=1).swapaxes(0, 1) / count
    drawn_variance = squares - squared(moments.mean)
    moments.variance[:] = drawn_variance + mean_power_through(outer, source.rest())
    moments.norm[:] = np.trace(outer, axis1=2, axis2=3).real
    moments.mean_error[:] = drawn_variance[np.arange(len(served)), :, served] / (draws - 1)
