"""Random draws of one AP's training as a `TapModel` describes it, and the moments of its combiners over any draws.

A combiner depends on the received taps alone. So a channel may be split into a part that is drawn with them, and a
rest that is independent of them and enters by its covariance. The less that is drawn, the less noise in a result.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints
from cfemu_shared.chain.moments import mean_power_through, outer_sums, squared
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
        return self._coloured(parts.view(np.complex128) * np.sqrt(0.5))

    def basis(self, draws: range) -> Drawn:
        """Scaled unit vectors in place of random draws. Over all `dimensions`, they give exact second moments."""
        vectors = np.eye(len(draws), self.dimensions, draws.start, dtype=np.complex128)
        return self._coloured(vectors * np.sqrt(self.dimensions))

    def _coloured(self, white: Complexes) -> Drawn:
        taps = self._root @ np.ascontiguousarray(white.T).reshape(*self._root.shape[:2], -1)
        return Drawn(taps, lambda ues: self._mmse.frequency_responses(taps, ues, self._subcarriers))


class ChannelSource:
    """Draws whole channels, and the taps r = Σ √e·h(g) + noise. Any fading will do, also if it is not Gaussian."""

    def __init__(self, model: TapModel, subcarriers: Ints, generator: np.random.Generator) -> None:
        self.ues, self._model, self._subcarriers, self._generator = model.links.ue, model, subcarriers, generator

    def rest(self, links: LinkTable) -> Complexes:
        rest = self._model.statistics.covariance(links)[:, None]
        rest[self.ues] = 0
        return rest

    def draw(self, draws: range) -> Drawn:
        model, generator = self._model, self._generator
        impulse_responses = model.statistics.draws(model.pilots, len(draws), seed=int(generator.integers(2**62)))
        parts = generator.standard_normal((*model.power.shape, len(draws), 2))
        taps = parts.view(np.complex128)[..., 0] * np.sqrt(model.noise / 2)[..., None]
        landed = pilot, _ = np.nonzero(model.lands)
        amplitude = np.sqrt(model.pilots.energy)[pilot, None, None]
        np.add.at(taps, model.lands_on[landed], amplitude * impulse_responses[landed])
        channels = on_subcarriers(impulse_responses, self._subcarriers, model.subcarriers)
        return Drawn(taps, lambda ues: channels[:, :, model.first_pilots[self.ues.searchsorted(ues)]])


def expected_source(model: TapModel, estimator: Estimator, subcarriers: Ints, generator: np.random.Generator) -> Source:
    """The source that draws least of the training, as the nodes with this `estimator` expect it."""
    if not model.statistics.is_gaussian:
        return ChannelSource(model, subcarriers, generator)
    return GaussianSource(
        model, estimator if type(estimator) is Estimator else Estimator(model), subcarriers, generator
    )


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
