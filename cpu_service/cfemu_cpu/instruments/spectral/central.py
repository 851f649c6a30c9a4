"""Rates where the CPU combines and precodes over all APs of a UE."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from cfemu_cpu.instruments.spectral import refusals
from cfemu_cpu.instruments.spectral.leaks import ApDraws, Leaks, NetworkDraws, leaked_powers
from cfemu_cpu.instruments.spectral.simulation import SimulatedAp, Simulation
from cfemu_cpu.instruments.spectral.trained import RoundRates, TrainedRound
from cfemu_cpu.node.combiner import Cluster, Clustering, batch_size
from cfemu_cpu.node.expected import Responses
from cfemu_cpu.node.stacked import inner_products
from cfemu_shared import progress
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints, pair_key, sums_by_index
from cfemu_shared.chain.moments import Gains, SinrTerms, mean_power_through, outer_sums, squared
from cfemu_shared.chain.statistics import disturbance_covariance
from cfemu_shared.pieces import batches
from cfemu_shared.protocol.power import PowerBeliefs

# A batch of draws holds at most so many responses.
_VALUES_AT_ONCE = 2**24
# Batches up to this size stay in the processor's cache, and larger ones are no quicker.
_DRAWS_AT_ONCE = 128


class CentralMoments:
    """The moments of the CPU's combiners, formed for the `shares` (K,) of the UEs' full powers, or else for those.

    `gains` are those at full power, `norm` (links, P) is E‖v_kl‖², and `noise` (K, P) its sum over a UE's APs.
    """

    def __init__(self, trained: TrainedRound, shares: Floats | None = None) -> None:
        self._trained, self._simulation = trained, Simulation(trained)
        simulation = self._simulation
        self._aps = aps = {ap: replace(simulation.at(ap), believed_shares=shares) for ap in simulation.aps}
        self._found = found = _clusters(trained, aps)
        refusals.require_time(trained.settings.draws * len(simulation.subcarriers) * sum(c.operations for c in found))
        sums = _Sums(trained, simulation, aps)
        are_drawn = simulation.draws_the_estimates and shares is None
        _draw(trained, simulation, aps, found, sums, are_drawn)
        (self.gains, self.norm), self.known_estimate_rates = sums.gains(), sums.known_estimate_rates
        self.noise: Floats = sums_by_index(trained.links.ue, self.norm, len(trained.sends))

    @property
    def ap_share(self) -> Floats:
        """The part of its UE's precoder that each link carries, and 0 if that precoder is 0. Shape (links,)."""
        whole = self.noise.mean(axis=1)[self._trained.links.ue]
        return np.asarray(np.divide(self.norm.mean(axis=1), whole, out=np.zeros_like(whole), where=whole > 0))

    def leaks(self, scale: Floats) -> Leaks:
        trained = self._trained
        return _leaks(trained, self._simulation, self._aps, self._found, scale) if trained.window.leaks else Leaks()


def central_rates(trained: TrainedRound, beliefs: PowerBeliefs | None) -> RoundRates:
    """The mean of log₂(1 + SINR) in both directions. Without `beliefs` of other powers, both use the same vectors."""
    precoders, links = CentralMoments(trained), trained.links
    ap_share, norm = precoders.ap_share, precoders.noise.mean(axis=1)
    # A UE whose precoder is 0 gets no power.
    is_used, shares = norm[links.ue] > 0, np.zeros(len(norm))
    gain = trained.link_powers_mw[is_used]
    shares[links.ue[is_used]] = trained.precoder_powers.at_cpu(links[is_used], gain, ap_share[is_used])
    scale = np.divide(shares, norm, out=np.zeros_like(shares), where=shares > 0)
    leaks = precoders.leaks(scale)
    downlink = precoders.gains.downlink(scale).rates(trained.downlink_noise[:, None] + leaks.downlink)

    combiners = CentralMoments(trained, beliefs.planned) if beliefs else precoders
    uplink: Floats = combiners.known_estimate_rates
    if trained.settings.bound == "uatf":
        leaks = combiners.leaks(scale) if beliefs else leaks
        uplink = combiners.gains.uplink(trained.sent_shares).rates(combiners.noise + leaks.uplink)
    return RoundRates(uplink, downlink, shares[links.ue] * ap_share)


def _clusters(trained: TrainedRound, aps: dict[int, SimulatedAp]) -> list[Cluster]:
    estimated = _pairs(trained, ((each.estimator.links.ue, ap) for ap, each in aps.items()))
    antennas, noise = trained.air.radio.antennas, np.ones((trained.serves.shape[1], 1))
    errors = np.zeros((*trained.serves.T.shape, antennas, antennas), dtype=np.complex128)
    for ap, each in aps.items():
        errors[ap] = each.errors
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
            share = trained.sent_shares[:, None, None, None]
            self._floors = {ap: disturbance_covariance(share * each.rest) for ap, each in aps.items()}

    def add(self, cluster: Cluster, combiners: Complexes, ues: Ints, gains: Complexes) -> None:
        """Adds the combiners (P, draws, UEs, APs, M) and `gains` (P, draws, UEs, `ues`), the suppressed first."""
        self._outer[_links(self._trained, cluster)] += outer_sums(combiners) / self._draws
        own = gains[:, :, np.arange(len(cluster.ues)), cluster.suppressed.searchsorted(cluster.ues)]
        self._mean[cluster.ues] += own.sum(axis=1).T / self._draws
        powers = self.add_interferers(cluster, ues, gains, self._draws)
        if self._floors:
            share = self._trained.sent_shares
            self._add_known_estimate_rates(cluster, combiners, squared(own) * share[cluster.ues], powers @ share[ues])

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
        """SINR = |vᴴĥ_k|² / (Σ_{i≠k} |vᴴĥ_i|² + vᴴ·(I + Σ_i C_i)·v), in each draw, with each UE's power."""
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
    trained: TrainedRound,
    simulation: Simulation,
    aps: dict[int, SimulatedAp],
    found: list[Cluster],
    sums: _Sums,
    are_drawn: bool,
) -> None:
    """Adds all draws to `sums`. If the estimates `are_drawn`, they are the drawn part of the channels."""
    draws, count, antennas = trained.settings.draws, len(simulation.subcarriers), trained.air.radio.antennas
    interferers, strong = [], np.zeros(trained.serves.shape, dtype=bool)
    for cluster in found:
        is_strong = simulation.strong(trained.gain[:, cluster.aps].sum(axis=1))
        near = np.concatenate([cluster.suppressed, np.setdiff1d(np.flatnonzero(is_strong), cluster.suppressed)])
        interferers.append((near, np.setdiff1d(np.flatnonzero(trained.sends), near)))
        strong[np.ix_(near, cluster.aps)] = True
    drawn = _pairs(trained, ((each.source.ues, ap) for ap, each in aps.items())) & trained.sends[:, None]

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
