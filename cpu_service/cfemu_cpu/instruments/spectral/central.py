"""Rates where the CPU combines and precodes over all APs of a UE."""

from collections.abc import Iterable, Iterator

import numpy as np

from cfemu_cpu.instruments.spectral import refusals
from cfemu_cpu.instruments.spectral.leaks import ApDraws, Leaks, NetworkDraws, leaked_powers
from cfemu_cpu.instruments.spectral.simulation import SimulatedAp, Simulation
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_cpu.node.combiner import Cluster, Clustering, batch_size
from cfemu_cpu.node.expected import Responses
from cfemu_cpu.node.powers import central_downlink_shares
from cfemu_cpu.node.stacked import inner_products
from cfemu_shared import progress
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints, pair_key, sums_by_index
from cfemu_shared.chain.estimators import MMSE
from cfemu_shared.chain.moments import Gains, SinrTerms, mean_power_through, outer_sums, squared
from cfemu_shared.chain.statistics import disturbance_covariance
from cfemu_shared.pieces import batches

# A batch of draws holds at most so many responses.
_VALUES_AT_ONCE = 2**24
# Batches up to this size stay in the processor's cache, and larger ones are no quicker.
_DRAWS_AT_ONCE = 128


def central_rates(trained: TrainedRound, simulation: Simulation) -> tuple[Floats, Floats]:
    """The mean of log₂(1 + SINR) in the uplink and the downlink, each (K,). Both use the same combiners."""
    aps = {ap: simulation.at(ap) for ap in simulation.aps}
    found = _clusters(trained, aps)
    refusals.require_time(trained.settings.draws * len(simulation.subcarriers) * sum(c.operations for c in found))
    sums = _Sums(trained, simulation, aps)
    _draw(trained, simulation, aps, found, sums)

    gains, norm = sums.gains()
    links, noise = trained.links, sums_by_index(trained.links.ue, norm, len(trained.sends))
    shares = central_downlink_shares(links, trained.link_powers_mw, norm.mean(axis=1), len(trained.sends))
    scale = np.divide(shares, noise.mean(axis=1), out=np.zeros_like(shares), where=shares > 0)
    leaks = _leaks(trained, simulation, aps, found, scale) if trained.window.leaks else Leaks()
    downlink = gains.downlink(scale).rates(trained.downlink_noise[:, None] + leaks.downlink)
    if trained.settings.bound == "known-estimate":
        return sums.known_estimate_rates, downlink
    return gains.uplink(trained.sends).rates(noise + leaks.uplink), downlink


def _clusters(trained: TrainedRound, aps: dict[int, SimulatedAp]) -> list[Cluster]:
    estimated = _pairs(trained, ((each.estimator.links.ue, ap) for ap, each in aps.items()))
    antennas, noise = trained.air.radio.antennas, np.ones((trained.serves.shape[1], 1))
    errors = np.zeros((*trained.serves.T.shape, antennas, antennas), dtype=np.complex128)
    for ap, each in aps.items():
        errors[ap] = each.estimator.errors(each.statistics.channels)
    return Clustering(trained.combining, trained.serves, trained.sends, estimated, errors, noise).clusters()


class _Sums:
    """Running means, over the draws, of the gains g_ki = v_kᴴ·h_i, of their powers, and of the combiners."""

    def __init__(self, trained: TrainedRound, simulation: Simulation, aps: dict[int, SimulatedAp]) -> None:
        self._trained, self._aps, self._draws = trained, aps, trained.settings.draws
        ues, count, antennas = len(trained.sends), len(simulation.subcarriers), trained.air.radio.antennas
        self._mean = np.zeros((ues, count), dtype=np.complex128)
        self._power = np.zeros((ues, count, ues))
        self._outer = np.zeros((len(trained.links), count, antennas, antennas), dtype=np.complex128)
        self.known_estimate_rates = np.zeros(ues)
        self._floors: dict[int, Complexes] = {}
        if trained.settings.bound == "known-estimate":
            self._floors = {ap: disturbance_covariance(each.rest[trained.sends]) for ap, each in aps.items()}

    def add(self, cluster: Cluster, combiners: Complexes, ues: Ints, gains: Complexes) -> None:
        """Adds the combiners (P, draws, UEs, APs, M) and `gains` (P, draws, UEs, `ues`), the suppressed first."""
        self._outer[_links(self._trained, cluster)] += outer_sums(combiners) / self._draws
        own = gains[:, :, np.arange(len(cluster.ues)), cluster.suppressed.searchsorted(cluster.ues)]
        self._mean[cluster.ues] += own.sum(axis=1).T / self._draws
        powers = self.add_interferers(cluster, ues, gains, self._draws)
        if self._floors:
            self._add_known_estimate_rates(cluster, combiners, squared(own), powers.sum(axis=3))

    def add_interferers(self, cluster: Cluster, ues: Ints, gains: Complexes, draws: int) -> Floats:
        """Adds |g|² of the interferers `ues` to a mean over so many `draws`, and returns it."""
        powers = squared(gains)
        for ue, sums in zip(cluster.ues, powers.sum(axis=1).swapaxes(0, 1), strict=True):
            self._power[ue][:, ues] += sums / draws
        return powers

    def gains(self) -> tuple[Gains, Floats]:
        """The moments of the gains, with the undrawn part of the channels, and E‖v_kl‖² (links, P)."""
        links, every = self._trained.links, np.arange(len(self._mean))
        # The square of a mean over draws is too large by the variance of that mean.
        mean_error = (self._power[every, :, every] - squared(self._mean)) / (self._draws - 1)
        gains = Gains(np.maximum(squared(self._mean) - mean_error, 0), self._power.copy())
        for ap, each in self._aps.items():
            own = links.ap == ap
            gains.power[links.ue[own]] += mean_power_through(self._outer[own], each.rest)
        return gains, np.trace(self._outer, axis1=2, axis2=3).real

    def _add_known_estimate_rates(self, cluster: Cluster, combiners: Complexes, signal: Floats, total: Floats) -> None:
        """SINR = |vᴴĥ_k|² / (Σ_{i≠k} |vᴴĥ_i|² + vᴴ·(I + Σ_i C_i)·v), in each draw."""
        count, draws, ues, aps, antennas = combiners.shape
        floors = np.array([self._floors[ap] for ap in cluster.aps])
        by_ap = combiners.transpose(3, 0, 1, 2, 4).reshape(aps, count, draws * ues, antennas)
        floor = np.einsum("apdm,apdm->pd", by_ap.conj() @ floors, by_ap).real
        signal, total, floor = (each.reshape(-1, ues).T for each in (signal, total, floor))
        self.known_estimate_rates[cluster.ues] += SinrTerms(signal, total - signal).rates(floor) * draws / self._draws


class _Responses:
    """Frequency responses of the `pairs` (K×L) in one array (samples, rows, M). Others have the `row` −1, of zeros."""

    def __init__(self, pairs: Bools, antennas: int) -> None:
        self._ues, self.size = [each.nonzero()[0] for each in pairs.T], int(pairs.sum()) * antennas
        self.row = np.where(pairs.T, pairs.T.cumsum().reshape(pairs.T.shape) - 1, -1).T
        self.values: Complexes = np.zeros((0, self.size // antennas + 1, antennas), dtype=np.complex128)

    def fill(self, ap: int, responses: Responses) -> None:
        if len(ues := self._ues[ap]):
            first, drawn = self.row[ues[0], ap], responses(ues)
            if len(self.values) != (samples := len(drawn) * drawn.shape[1]):
                self.values = np.zeros((samples, *self.values.shape[1:]), dtype=np.complex128)
            self.values.reshape(*drawn.shape[:2], *self.values.shape[1:])[:, :, first : first + len(ues)] = drawn

    def gains(self, combiners: Complexes, aps: Ints, ues: Ints) -> Complexes:
        """g_ki = Σ_l v_klᴴ·h_il. Shape (samples, combiners, `ues`)."""
        return inner_products(combiners, self.values, self.row[ues, aps[:, None]])


def _draw(
    trained: TrainedRound, simulation: Simulation, aps: dict[int, SimulatedAp], found: list[Cluster], sums: _Sums
) -> None:
    draws, count, antennas = trained.settings.draws, len(simulation.subcarriers), trained.air.radio.antennas
    interferers, strong = [], np.zeros(trained.serves.shape, dtype=bool)
    for cluster in found:
        is_strong = simulation.strong(trained.gain[:, cluster.aps].sum(axis=1))
        near = np.concatenate([cluster.suppressed, np.setdiff1d(np.flatnonzero(is_strong), cluster.suppressed)])
        interferers.append((near, np.setdiff1d(np.flatnonzero(trained.sends), near)))
        strong[np.ix_(near, cluster.aps)] = True
    drawn = _pairs(trained, ((each.source.ues, ap) for ap, each in aps.items())) & trained.sends[:, None]
    are_drawn = simulation.beliefs_are_true and trained.estimation is MMSE

    for whole, part in ((True, range(simulation.weak_draws)), (False, range(simulation.weak_draws, draws))):
        channels = _Responses(drawn & (strong | whole), antennas)
        estimates = channels if are_drawn else _estimates(trained, aps, found)
        values = max(channels.size, estimates.size, *(len(c.ues) * len(trained.sends) for c in found))
        at_once = max(batch_size(values, max(c.operations for c in found), _VALUES_AT_ONCE) // count, 1)
        for batch in batches(part, min(at_once, simulation.draws_at_once, _DRAWS_AT_ONCE)):
            for ap, each in aps.items():
                trained.report_progress(batch.start / draws)
                taps, responses, _ = each.source.draw(batch)
                channels.fill(ap, responses)
                if not are_drawn:
                    estimates.fill(ap, each.estimates(taps))
            for place, (cluster, (near, far)) in enumerate(zip(found, interferers, strict=True)):
                trained.report_progress((batch.start + len(batch) * place / len(found)) / draws)
                shape = count, len(batch), len(cluster.ues)
                combiners, gains = cluster.combiners(estimates.values, estimates.row, near if are_drawn else None)
                gains = gains if are_drawn else channels.gains(combiners, cluster.aps, near)
                sums.add(cluster, combiners.reshape(*shape, -1, antennas), near, gains.reshape(*shape, -1))
                if whole and len(far):
                    gains = channels.gains(combiners, cluster.aps, far)
                    sums.add_interferers(cluster, far, gains.reshape(*shape, -1), len(part))


def _leaks(
    trained: TrainedRound, simulation: Simulation, aps: dict[int, SimulatedAp], found: list[Cluster], scale: Floats
) -> Leaks:
    """The ICI and ISI powers at the outputs of the combiners v_k, and with the precoders √`scale`_k·v_k."""
    links, count, antennas = trained.links, len(simulation.subcarriers), trained.air.radio.antennas
    estimates = _estimates(trained, aps, found)

    def draw(batch: range) -> Iterator[ApDraws]:
        drawn = {ap: each.source.draw(batch) for ap, each in aps.items()}
        for ap, each in aps.items():
            estimates.fill(ap, each.estimates(drawn[ap].taps))
        by_link = np.zeros((count * len(batch), len(links), antennas), dtype=np.complex128)
        for cluster in found:
            progress.allow_stop()
            by_link[:, _links(trained, cluster)], _ = cluster.combiners(estimates.values, estimates.row)
        for ap, each in aps.items():
            served = links.ue[links.ap == ap]
            combiners = by_link[:, links.ap == ap].reshape(count, len(batch), len(served), antennas)
            precoders = combiners * np.sqrt(scale[served, None])
            yield ApDraws(served, combiners, precoders, each.source.ues, drawn[ap].impulse_responses)

    values = sum(len(each.source.ues) for each in aps.values()) * antennas * trained.air.taps + count * estimates.size
    at_once = min(batch_size(values // count, max(c.operations for c in found)) // count, simulation.draws_at_once)
    draws = NetworkDraws(draw, simulation.subcarriers, simulation.heard, trained.settings.draws, at_once)
    return leaked_powers(trained, draws)


def _estimates(trained: TrainedRound, aps: dict[int, SimulatedAp], found: list[Cluster]) -> _Responses:
    """An empty array for the channel estimates that any cluster's combiner needs."""
    suppressed = _pairs(trained, ((cluster.suppressed[:, None], cluster.aps) for cluster in found))
    estimated = _pairs(trained, ((each.estimator.links.ue, ap) for ap, each in aps.items()))
    return _Responses(estimated & suppressed, trained.air.radio.antennas)


def _pairs(trained: TrainedRound, ues_and_aps: Iterable[tuple[Ints, Ints | int]]) -> Bools:
    marks = np.zeros(trained.serves.shape, dtype=bool)
    for ues, aps in ues_and_aps:
        marks[ues, aps] = True
    return marks


def _links(trained: TrainedRound, cluster: Cluster) -> Ints:
    """The places of a cluster's links among all. Shape (its UEs, its APs)."""
    return trained.links.key.searchsorted(pair_key(cluster.aps, cluster.ues[:, None]))
