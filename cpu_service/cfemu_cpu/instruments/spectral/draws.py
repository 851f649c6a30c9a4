"""Four ways to draw what one AP receives in training, together with the channels that caused it.

A combiner depends on the received taps alone. So a channel may be split into a part that is drawn with them, and a
rest that is independent of them and enters by its covariance. The less that is drawn, the less noise in a result.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from cfemu_cpu.instruments.spectral.joint import JointEstimator
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_cpu.node.expected import expected_training
from cfemu_shared import streams
from cfemu_shared.arrays import Complexes, Ints, distinct, index_in, pair_key, split_key
from cfemu_shared.phy.estimator import Estimator, HeardPilots
from cfemu_shared.phy.pilots import transmit
from cfemu_shared.phy.receiver import delay_domain
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Channels
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.world.channels import as_rayleigh
from cfemu_shared.world.channels.scattering import correlation_root
from cfemu_shared.world.statistics import ChannelStatistics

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

    def rest(self) -> Complexes:
        """The covariance of the part of each channel that is not drawn. Shape (K, P or 1, M, M)."""

    def draw(self, draws: range) -> Drawn: ...


@dataclass(frozen=True)
class ApScene:
    """One AP in a round: the taps that it reads, the subcarriers that are rated, and every UE's channel statistics."""

    trained: TrainedRound
    ap: int
    read: Ints
    subcarriers: Ints
    statistics: ChannelStatistics

    @cached_property
    def covariance(self) -> Complexes:
        """The spatial covariance R of every UE's channel. Shape (K, M, M)."""
        return self.statistics.covariance(self.statistics.channels)

    def whole_channels(self) -> Complexes:
        """The covariance of H(ν). Shape (K, P, M, M)."""
        return self.trained.air.covariance_by_subcarrier(self.statistics.channels, self.covariance, self.subcarriers)


class UeEstimator:
    """An AP's MMSE `Estimator`, indexed by UE and not by pilot. If a UE sends several pilots, the first counts."""

    def __init__(self, scene: ApScene, heard: HeardPilots, quantiser_noise: float = 0) -> None:
        self._scene = scene
        self.estimator = Estimator(heard, scene.read, scene.trained.waveform, quantiser_noise)
        self.ues, self._pilot = np.unique(heard.pilots.ue, return_index=True)

    def errors(self) -> Complexes:
        """The error covariance C of each estimate, which is R for a UE that is not heard. Shape (K, M, M)."""
        errors = self._scene.covariance.copy()
        errors[self.ues] = self.estimator.errors[self._pilot]
        return errors

    def of(self, taps: Complexes) -> Responses:
        subcarriers = self._scene.subcarriers
        return lambda ues: self.estimator.frequency_responses(
            taps, self._pilot[self.ues.searchsorted(ues)], subcarriers
        )


class GaussianSource:
    """Draws the received taps from their Gaussian distribution, and gives E[H | taps]. Needs independent taps."""

    def __init__(self, scene: ApScene, true: UeEstimator) -> None:
        self.ues, self._true = true.ues, true
        self._root = np.linalg.cholesky(true.estimator.tap_covariance)
        air = scene.trained.air
        self._generator = streams.generator(air.seed, f"rates-{scene.ap}", air.round_index)

    @property
    def dimensions(self) -> int:
        return int(self._root.shape[0] * self._root.shape[1])

    def rest(self) -> Complexes:
        return self._true.errors()[:, None]

    def draw(self, draws: range) -> Drawn:
        parts = self._generator.standard_normal((len(draws), 2 * self.dimensions))
        return self._coloured(parts.view(np.complex128) * np.sqrt(0.5))

    def basis(self, draws: range) -> Drawn:
        """Scaled unit vectors in place of random draws. Over all `dimensions`, they give exact second moments."""
        vectors = np.eye(len(draws), self.dimensions, draws.start, dtype=np.complex128)
        return self._coloured(vectors * np.sqrt(self.dimensions))

    def _coloured(self, white: Complexes) -> Drawn:
        taps = self._root @ np.ascontiguousarray(white.T).reshape(*self._root.shape[:2], -1)
        return Drawn(taps, self._true.of(taps))


class ModelSource:
    """Draws whole channels from a non-Gaussian model, and the taps that the nodes expect to receive through them."""

    def __init__(self, scene: ApScene, believed: UeEstimator, windows: LinkTable) -> None:
        self._scene, self._estimator, self._windows = scene, believed.estimator, windows
        self.ues, self._pilot = np.unique(windows.ue, return_index=True)
        air = scene.trained.air
        self._generator = streams.generator(air.seed, f"rates-{scene.ap}", air.round_index)

    def rest(self) -> Complexes:
        rest = self._scene.covariance[:, None].copy()
        rest[self.ues] = 0
        return rest

    def draw(self, draws: range) -> Drawn:
        scene = self._scene
        taps, channels = expected_training(
            self._estimator, self._windows, scene.statistics, scene.subcarriers, len(draws), self._generator
        )
        return Drawn(taps, lambda ues: channels[:, :, self._pilot[self.ues.searchsorted(ues)]])


class WaveformSource:
    """Draws whole channels, and sends the pilots as time-domain samples through the air and the receiver.

    A channel is then the gain from a subcarrier of the data to itself, Σ_g h(g)·c(g)·exp(−j2πνg/N).
    """

    def __init__(self, scene: ApScene, heard: HeardPilots) -> None:
        self._scene, trained, pilots = scene, scene.trained, heard.pilots
        self.ues, first = np.unique(pilots.ue, return_index=True)
        self._channels = scene.statistics.channels[self.ues]
        self._root: Complexes = np.eye(trained.air.radio.antennas, dtype=np.complex128)
        if trained.drop.model.has_independent_antennas:
            self._root = correlation_root(scene.covariance[self.ues] / self._channels.gain[:, None, None])
        self._amplitude = np.sqrt(heard.energy[first])[:, None, None]
        self._pilots = pilots
        self._wanted_gains = trained.window.wanted_gains(self.ues)[:, None] if trained.window.leaks else 1

    def rest(self) -> Complexes:
        rest = self._scene.whole_channels()
        rest[self.ues] = 0
        return rest

    def draw(self, draws: range) -> Drawn:
        scene, air = self._scene, self._scene.trained.air
        antennas, count = air.radio.antennas, len(draws)
        # Each draw is one more set of antennas, under a round index that no round of the run has.
        radio = air.radio.model_copy(update={"antennas": antennas * count})
        air = replace(air, radio=radio, round_index=-1 - (air.round_index * scene.trained.settings.draws + draws.start))
        drawn = air.impulse_responses(self._channels)
        by_antenna = drawn.reshape(len(self.ues), antennas, count * drawn.shape[-1])
        impulse_responses = (self._root @ by_antenna).reshape(drawn.shape)

        slot, delay = split_key(scene.read)
        slots = distinct(slot)
        observations = pair_key(np.full(len(slots), scene.ap), slots)
        # Kept for every AP, the samples would take more memory than all the rest.
        pilots = Pilots(self._pilots.slot, self._pilots.ue, transmit(self._pilots.offset, scene.trained.waveform))
        received = air.receive(observations, pilots, self._channels, self._amplitude * impulse_responses)
        profiles = delay_domain(received, scene.trained.waveform).mean(axis=2)
        taps = profiles[index_in(slot, slots), :, delay].reshape(len(delay), antennas, count)

        wanted, fourier = impulse_responses * self._wanted_gains, scene.trained.window.fourier(scene.subcarriers)

        def channels(ues: Ints) -> Complexes:
            responses = wanted[self.ues.searchsorted(ues)] @ fourier
            return np.asarray(responses.reshape(len(ues), antennas, count, fourier.shape[1]).transpose(3, 2, 0, 1))

        return Drawn(taps, channels, impulse_responses.reshape(len(self.ues), antennas, count, air.taps))


class JointMmseSource:
    """Draws the received taps as `WaveformSource` does, and gives E[H | taps], even if the taps are correlated."""

    def __init__(self, scene: ApScene, heard: HeardPilots) -> None:
        self._scene, self._air = scene, WaveformSource(scene, heard)
        self.ues, self._pilot = np.unique(heard.pilots.ue, return_index=True)
        trained, pilots = scene.trained, heard.pilots
        lengths = trained.drop.taps(pilots.ue, pilots.ap)
        channels = Channels.of(pilots, taps=lengths, gain=heard.energy)
        tap_covariance = as_rayleigh(trained.drop.model).tap_covariance(channels)
        self._estimator = JointEstimator(heard, tap_covariance, scene.read, scene.subcarriers, trained.waveform)

    def rest(self) -> Complexes:
        rest = self._scene.whole_channels()
        rest[self.ues] -= self._estimator.explained[self._pilot]
        return rest

    def draw(self, draws: range) -> Drawn:
        drawn = self._air.draw(draws)
        means = self._estimator.frequency_responses(drawn.taps)
        return drawn._replace(channels=lambda ues: means[:, :, self._pilot[self.ues.searchsorted(ues)]])
