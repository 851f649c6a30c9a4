"""Rates where the CPU combines and precodes over all APs of a UE."""

from collections.abc import Iterator

import numpy as np

from cfemu_cpu.instruments.spectral import refusals
from cfemu_cpu.instruments.spectral.leaks import ApDraws, Leaks, NetworkDraws, leaked_powers
from cfemu_cpu.instruments.spectral.simulation import SimulatedAp, Simulation
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_cpu.node.combiner import Cluster, Clustering
from cfemu_cpu.node.expected import Responses
from cfemu_cpu.node.powers import central_downlink_shares
from cfemu_cpu.node.stacked import inner_products
from cfemu_shared import progress
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints, pair_key, sums_by_index
from cfemu_shared.chain.estimators import MMSE
from cfemu_shared.chain.moments import Gains, SinrTerms, mean_power_through, outer_sums, squared
from cfemu_shared.chain.statistics import disturbance_covariance
from cfemu_shared.pieces import batches

# A batch of draws holds at most so many responses, and takes at most about a second for one cluster.
_VALUES_AT_ONCE = 2**24
_OPERATIONS_AT_ONCE = 2**31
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
    estimated = _membership(trained, {ap: each.estimator.links.ue for ap, each in aps.items()})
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

    def add_combiners(self, cluster: Cluster, combiners: Complexes) -> None:
        """Adds a cluster's combiners to E[conj(v)·vᵀ] of its links. Shape (P, draws, its UEs, its APs, M)."""
        links = self._trained.links.key.searchsorted(pair_key(cluster.aps, cluster.ues[:, None]))
        self._outer[links] += outer_sums(combiners) / self._draws

    def add_strong(self, cluster: Cluster, combiners: Complexes, ues: Ints, gains: Complexes) -> None:
        """Adds the `gains` (P, draws, the cluster's UEs, `ues`) of the cluster's UEs and strong interferers."""
        own = gains[:, :, np.arange(len(cluster.ues)), ues.searchsorted(cluster.ues)]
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
        floor = np.einsum("apdm,apdm->pd", by_ap.conj() @ floors, by_ap).real.reshape(signal.shape)
        rates = SinrTerms(signal.reshape(-1, ues).T, (total - signal).reshape(-1, ues).T).rates(
            floor.reshape(-1, ues).T
        )
        self.known_estimate_rates[cluster.ues] += rates * draws / self._draws


class _Responses:
    """Frequency responses of many pairs (UE, AP) in one array of shape (samples, rows, M)."""

    def __init__(self, always: Bools, sometimes: Bools, antennas: int) -> None:
        """Gives a row to each pair in the K×L masks. Those that are needed only `sometimes` get the last rows."""
        self._parts, self._antennas = (always, sometimes), antennas
        self.row = np.full(always.shape, -1)
        self._counts = np.count_nonzero(always), np.count_nonzero(always | sometimes)
        self.row.T[always.T] = np.arange(self._counts[0])
        self.row.T[sometimes.T] = np.arange(*self._counts)
        self.values: Complexes = np.empty((0, 0, antennas), dtype=np.complex128)

    def size(self, whole: bool) -> int:
        """The number of values in one sample: of all pairs if `whole`, or else of those that are always needed."""
        return int(self._counts[whole] * self._antennas)

    def start(self, samples: int, whole: bool) -> None:
        self._whole, shape = whole, (samples, self._counts[whole], self._antennas)
        if self.values.shape != shape:
            self.values = np.empty(shape, dtype=np.complex128)

    def fill(self, ap: int, responses: Responses) -> None:
        for part in self._parts[: 1 + self._whole]:
            if len(ues := np.flatnonzero(part[:, ap])):
                first, drawn = self.row[ues[0], ap], responses(ues)
                self.values.reshape(*drawn.shape[:2], -1, self._antennas)[:, :, first : first + len(ues)] = drawn


def _draw(
    trained: TrainedRound, simulation: Simulation, aps: dict[int, SimulatedAp], found: list[Cluster], sums: _Sums
) -> None:
    draws, count, antennas = trained.settings.draws, len(simulation.subcarriers), trained.air.radio.antennas
    strong_ues, weak_ues = [], []
    strong = np.zeros(trained.serves.shape, dtype=bool)
    for cluster in found:
        is_strong = simulation.strong(trained.gain[:, cluster.aps].sum(axis=1))
        is_strong[cluster.suppressed] = True
        strong_ues.append(np.flatnonzero(is_strong))
        weak_ues.append(np.flatnonzero(trained.sends & ~is_strong))
        strong[np.ix_(is_strong, cluster.aps)] = True
    drawn = _membership(trained, {ap: each.source.ues for ap, each in aps.items()}) & trained.sends[:, None]
    channels = _Responses(drawn & strong, drawn & ~strong, antennas)
    are_drawn = simulation.beliefs_are_true and trained.estimation is MMSE
    estimates = channels if are_drawn else _estimates(trained, aps, found)

    for whole, part in ((True, range(simulation.weak_draws)), (False, range(simulation.weak_draws, draws))):
        largest = max(channels.size(whole), estimates.size(whole), *(len(c.ues) * len(trained.sends) for c in found))
        samples = min(_VALUES_AT_ONCE // largest, _OPERATIONS_AT_ONCE // max(c.operations for c in found))
        for batch in batches(part, max(min(samples // count, simulation.draws_at_once, _DRAWS_AT_ONCE), 1)):
            channels.start(count * len(batch), whole)
            estimates.start(count * len(batch), whole)
            for ap, each in aps.items():
                trained.report_progress(batch.start / draws)
                taps, responses, _ = each.source.draw(batch)
                channels.fill(ap, responses)
                if estimates is not channels:
                    estimates.fill(ap, each.estimates(taps))
            for place, (cluster, near, far) in enumerate(zip(found, strong_ues, weak_ues, strict=True)):
                trained.report_progress((batch.start + len(batch) * place / len(found)) / draws)
                flat = cluster.combiners(estimates.values, estimates.row)
                combiners = flat.reshape(count, len(batch), *flat.shape[1:])
                sums.add_combiners(cluster, combiners)
                sums.add_strong(cluster, combiners, near, _gains(cluster, combiners, channels, near))
                if whole and len(far):
                    sums.add_interferers(cluster, far, _gains(cluster, combiners, channels, far), len(part))


def _leaks(
    trained: TrainedRound, simulation: Simulation, aps: dict[int, SimulatedAp], found: list[Cluster], scale: Floats
) -> Leaks:
    """The ICI and ISI powers at the outputs of the combiners v_k, and with the precoders √`scale`_k·v_k."""
    links, count, antennas = trained.links, len(simulation.subcarriers), trained.air.radio.antennas
    estimates = _estimates(trained, aps, found)

    def draw(batch: range) -> Iterator[ApDraws]:
        drawn = {ap: each.source.draw(batch) for ap, each in aps.items()}
        estimates.start(count * len(batch), whole=False)
        for ap, each in aps.items():
            estimates.fill(ap, each.estimates(drawn[ap].taps))
        by_link = np.zeros((count * len(batch), len(links), antennas), dtype=np.complex128)
        for cluster in found:
            progress.allow_stop()
            own_links = links.key.searchsorted(pair_key(cluster.aps, cluster.ues[:, None]))
            by_link[:, own_links] = cluster.combiners(estimates.values, estimates.row)
        for ap, each in aps.items():
            served = links.ue[links.ap == ap]
            combiners = by_link[:, links.ap == ap].reshape(count, len(batch), len(served), antennas)
            precoders = combiners * np.sqrt(scale[served, None])
            yield ApDraws(served, combiners, precoders, each.source.ues, drawn[ap].impulse_responses)

    channel_values = sum(len(each.source.ues) for each in aps.values()) * antennas * trained.air.taps
    at_once = min(
        _VALUES_AT_ONCE // (2 * channel_values + 2 * count * estimates.size(whole=False)),
        _OPERATIONS_AT_ONCE // (count * max(cluster.operations for cluster in found)),
        simulation.draws_at_once,
    )
    draws = NetworkDraws(draw, simulation.subcarriers, simulation.heard, trained.settings.draws, at_once)
    return leaked_powers(trained, draws)


def _estimates(trained: TrainedRound, aps: dict[int, SimulatedAp], found: list[Cluster]) -> _Responses:
    """An empty array for the channel estimates that any cluster's combiner needs."""
    suppressed = np.zeros(trained.serves.shape, dtype=bool)
    for cluster in found:
        suppressed[np.ix_(cluster.suppressed, cluster.aps)] = True
    estimated = _membership(trained, {ap: each.estimator.links.ue for ap, each in aps.items()})
    return _Responses(estimated & suppressed, np.zeros_like(estimated), trained.air.radio.antennas)


def _membership(trained: TrainedRound, ues_by_ap: dict[int, Ints]) -> Bools:
    matrix = np.zeros(trained.serves.shape, dtype=bool)
    for ap, ues in ues_by_ap.items():
        matrix[ues, ap] = True
    return matrix


def _gains(cluster: Cluster, combiners: Complexes, channels: _Responses, ues: Ints) -> Complexes:
    """g_ki = Σ_l v_klᴴ·h_il. Shape (P, draws, the cluster's UEs, `ues`)."""
    flat = combiners.reshape(-1, *combiners.shape[2:])
    gains = inner_products(flat, channels.values, channels.row[np.ix_(ues, cluster.aps)])
    return gains.reshape(*combiners.shape[:3], len(ues))
