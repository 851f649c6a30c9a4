"""Random draws of one AP's training as a `TapModel` describes it, and the moments of its combiners over any draws.

A combiner depends on the received taps alone. So a channel may be split into a part that is drawn with them, and a
rest that is independent of them and enters by its covariance. The less that is drawn, the less noise in a result.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints, sums_by_index
from cfemu_shared.chain.moments import mean_power_through, outer_sums, squared
from cfemu_shared.chain.statistics import Statistics
from cfemu_shared.phy.estimator import Estimator, TapModel, on_subcarriers
from cfemu_shared.protocol.table import LinkTable

# Maps UE indices to their frequency responses, of shape (P, draws, UEs, M).
Responses = Callable[[Ints], Complexes]


class Drawn(NamedTuple):
    taps: Complexes  # (read, M, draws)
    channels: Responses
    # (UEs, M, draws, taps). Only draws at waveform level have them, and only those can have ICI or ISI.
    impulse_responses: Complexes = np.empty(0, dtype=np.complex128)


class Source(Protocol):
    """Draws one AP's received taps with the channels of the ascending `ues`. Draws must be asked for in order."""

    ues: Ints

    def rest(self, links: LinkTable) -> Complexes:
        """The covariance of the part that is not drawn, of the AP's `links` to all UEs. Shape (K, P or 1, M, M)."""

    def draw(self, draws: range) -> Drawn: ...


class GaussianSource:
    """Draws the received taps from their Gaussian distribution, and gives E[H | taps]. Needs independent taps."""

    def __init__(self, model: TapModel, mmse: Estimator, subcarriers: Ints, generator: np.random.Generator) -> None:
        self.ues, self._mmse, self._subcarriers, self._generator = model.links.ue, mmse, subcarriers, generator
        self._root = np.linalg.cholesky(model.covariance)
        self.dimensions = model.power.size

    def rest(self, links: LinkTable) -> Complexes:
        return self._mmse.errors(links)[:, None]

    def draw(self, draws: range) -> Drawn:
        parts = self._generator.standard_normal((len(draws), 2 * self.dimensions))
        return self.coloured(parts.view(np.complex128) * np.sqrt(0.5))

    def basis(self, draws: range) -> Drawn:
        """Scaled unit vectors in place of random draws. Over all `dimensions`, they give exact second moments."""
        return self.coloured(_basis(draws, self.dimensions))

    def coloured(self, white: Complexes) -> Drawn:
        """The taps and channels for `white` values (draws, `dimensions`) of the covariance I."""
        taps = self._root @ np.ascontiguousarray(white.T).reshape(*self._root.shape[:2], -1)
        return Drawn(taps, lambda ues: self._mmse.frequency_responses(taps, ues, self._subcarriers))


class RicianSource:
    """Draws the phases of the direct paths. Given those, the taps and E[H | taps] are as in a `GaussianSource`."""

    def __init__(
        self, model: TapModel, scattered: Statistics, subcarriers: Ints, generator: np.random.Generator
    ) -> None:
        of_scattered = model.with_statistics(scattered)
        self._gaussian = GaussianSource(of_scattered, Estimator(of_scattered), subcarriers, generator)
        self.ues, self._model, (self._generator,) = model.links.ue, model, generator.spawn(1)
        self.dimensions = self._gaussian.dimensions + len(model.pilots)

        direct = model.statistics.direct_paths(model.pilots, model.length)
        landed = self._pilot, _ = np.nonzero(model.lands & direct.any(axis=2))
        self._lands_on, self._taps = model.lands_on[landed], direct[landed]
        self._taps *= np.sqrt(model.pilots.energy)[self._pilot, None]
        # (P, 1, `ues`, M): the frequency response of each UE's direct path, at the phase 0.
        self.direct = on_subcarriers(direct[model.first_pilots, ..., None], subcarriers, model.subcarriers)

    def rest(self, links: LinkTable) -> Complexes:
        """The error in the scattered part, and the direct path of a UE whose pilot is not heard."""
        direct = self._model.statistics.direct_paths(links, self._model.length)
        direct[self.ues] = 0
        return np.asarray(self._gaussian.rest(links) + np.einsum("kgm,kgn->kmn", direct, direct.conj())[:, None])

    def draw(self, draws: range) -> Drawn:
        turns = self._generator.random((len(draws), len(self._model.pilots)))
        return self._with_direct_paths(self._gaussian.draw(draws), np.exp(2j * np.pi * turns))

    def basis(self, draws: range) -> Drawn:
        """Scaled unit vectors in place of random draws. Over all `dimensions`, they give exact second moments."""
        vectors = _basis(draws, self.dimensions)
        white, phasors = np.split(vectors, [self._gaussian.dimensions], axis=1)
        return self._with_direct_paths(self._gaussian.coloured(white), phasors)

    def direct_taps(self, places: range) -> Complexes:
        """The received taps of one direct path alone, for each of these `places` in `ues`. Shape (read, M, places)."""
        return self._received(1.0 * (self._model.first_pilots[places, None] == np.arange(len(self._model.pilots))))

    def _with_direct_paths(self, scattered: Drawn, phasors: Complexes) -> Drawn:
        """`phasors` (draws, pilots) is exp(jψ) of each direct path."""

        def channels(ues: Ints) -> Complexes:
            places = self.ues.searchsorted(ues)
            direct = self.direct[:, :, places] * phasors[:, self._model.first_pilots[places], None]
            return scattered.channels(ues) + direct

        return Drawn(scattered.taps + self._received(phasors), channels)

    def _received(self, phasors: Complexes | Floats) -> Complexes:
        terms = self._taps[..., None] * phasors.T[self._pilot, None]
        return sums_by_index(self._lands_on, terms, len(self._model.covariance))


class ChannelSource:
    """Draws whole channels, and the taps r = Σ √e·h(g) + noise. Any fading will do, and any pilots of a UE."""

    def __init__(self, model: TapModel, subcarriers: Ints, generator: np.random.Generator) -> None:
        self.ues, self._model, self._subcarriers, self._generator = model.links.ue, model, subcarriers, generator

    def rest(self, links: LinkTable) -> Complexes:
        rest = self._model.statistics.covariance(links)[:, None]
        rest[self.ues] = 0
        return rest

    def draw(self, draws: range) -> Drawn:
        model, generator = self._model, self._generator
        seed = int(generator.integers(2**62))
        impulse_responses = model.statistics.draws(model.pilots, model.pilots.channel_taps, len(draws), seed)
        if missing := max(model.length - impulse_responses.shape[1], 0):
            impulse_responses = np.pad(impulse_responses, [(0, 0), (0, missing), (0, 0), (0, 0)])
        parts = generator.standard_normal((*model.power.shape, len(draws), 2))
        taps = parts.view(np.complex128)[..., 0] * np.sqrt(model.noise / 2)[..., None]
        landed = pilot, _ = np.nonzero(model.lands)
        amplitude = np.sqrt(model.pilots.energy)[pilot, None, None]
        np.add.at(taps, model.lands_on[landed], amplitude * impulse_responses[landed])
        channels = on_subcarriers(impulse_responses, self._subcarriers, model.subcarriers)
        return Drawn(taps, lambda ues: channels[:, :, model.first_pilots[self.ues.searchsorted(ues)]])


def source_of(
    model: TapModel, subcarriers: Ints, generator: np.random.Generator, estimator: Estimator | None = None
) -> Source:
    """The source that draws least of the training. An `estimator` of this model is used again if it is MMSE."""
    if len(model.pilots) > len(model.links):
        # The pilots of one UE meet the same channel, so the taps are not independent.
        return ChannelSource(model, subcarriers, generator)
    if model.statistics.is_gaussian:
        mmse = estimator if type(estimator) is Estimator else Estimator(model)
        return GaussianSource(model, mmse, subcarriers, generator)
    if (scattered := model.statistics.scattered) is not None:
        return RicianSource(model, scattered, subcarriers, generator)
    return ChannelSource(model, subcarriers, generator)


def _basis(draws: range, dimensions: int) -> Complexes:
    """Some rows of √`dimensions`·I, whose rows have the sample covariance I. Shape (draws, `dimensions`)."""
    return np.asarray(np.eye(len(draws), dimensions, draws.start, dtype=np.complex128) * np.sqrt(dimensions))


class LinkMoments(NamedTuple):
    """The moments of g = v_klᴴ·h_il, for each link (k, l), subcarrier and UE i. Different APs' g are independent."""

    mean: Complexes  # (links, P, K)
    variance: Floats  # (links, P, K)
    norm: Floats  # (links, P): E‖v_kl‖²

    @classmethod
    def zeros(cls, links: int, subcarriers: int, ues: int) -> "LinkMoments":
        shape = (links, subcarriers, ues)
        return cls(np.zeros(shape, dtype=np.complex128), np.zeros(shape), np.zeros(shape[:2]))

    def put(self, links: slice, moments: "LinkMoments") -> None:
        for whole, part in zip(self, moments, strict=True):
            whole[links] = part


class LinkSums:
    """Running means over draws, for the links of one AP. Each call adds its part of a mean over so many `draws`."""

    def __init__(self, links: int, subcarriers: int, ues: int, antennas: int) -> None:
        self._mean, self._power, _ = LinkMoments.zeros(links, subcarriers, ues)
        self._outer = np.zeros((links, subcarriers, antennas, antennas), dtype=np.complex128)

    def add_combiners(self, combiners: Complexes, draws: int) -> None:
        """`combiners` has the shape (P, some draws, links, M)."""
        self._outer += outer_sums(combiners) / draws

    def add_gains(self, combiners: Complexes, ues: Ints, channels: Complexes, draws: int) -> None:
        """`channels` (P, some draws, `ues`, M) is the drawn part of these UEs' channels."""
        gains = combiners.conj() @ channels.swapaxes(2, 3)
        self._mean[..., ues] += gains.sum(axis=1).swapaxes(0, 1) / draws
        self._power[..., ues] += squared(gains).sum(axis=1).swapaxes(0, 1) / draws

    @property
    def drawn_variance(self) -> Floats:
        return self._power - squared(self._mean)

    def moments(self, rest: Complexes) -> LinkMoments:
        """The moments with the `rest` of the channels, that of a `Source`."""
        variance = self.drawn_variance + mean_power_through(self._outer, rest)
        return LinkMoments(self._mean, variance, np.trace(self._outer, axis1=2, axis2=3).real)
