"""Draws of one AP's training through the emulated air and receiver, for all that a `TapModel` does not describe."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cfemu_cpu.instruments.spectral.joint import JointEstimator
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_cpu.node.expected import Drawn
from cfemu_shared.arrays import Complexes, Ints
from cfemu_shared.phy.pilots import transmit
from cfemu_shared.phy.receiver import delay_domain
from cfemu_shared.phy.windows import read_taps
from cfemu_shared.protocol.data import Windows
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.world.statistics import ChannelStatistics


@dataclass(frozen=True)
class ApScene:
    """One AP in a round: the `windows` that it reads, the `pilots` that really reach it, and its channels."""

    trained: TrainedRound
    windows: Allocation
    pilots: Windows
    subcarriers: Ints
    statistics: ChannelStatistics

    def whole_channels(self) -> Complexes:
        """The covariance of H(ν). Shape (K, P, M, M)."""
        channels = self.statistics.channels
        prompt = self.statistics.subcarrier_covariances(channels, self.subcarriers)
        return np.asarray(prompt * self.trained.air.timing_spectra(channels.ue, self.subcarriers)[..., None, None])


class WaveformSource:
    """Draws whole channels, and sends the pilots as time-domain samples through the air and the receiver.

    A channel is then the gain from a subcarrier of the data to itself, Σ_g h(g)·c(g)·exp(−j2πνg/N).
    """

    def __init__(self, scene: ApScene, antennas: int | None = None) -> None:
        """Of `antennas` that fade independently, fewer than the AP has will do."""
        self._scene, trained, statistics = scene, scene.trained, scene.statistics
        self.ues, first = np.unique(scene.pilots.ue, return_index=True)
        heard = statistics.channels.ue.searchsorted(self.ues)
        self._channels, self._antennas = statistics.channels[heard], antennas or trained.air.radio.antennas
        radio = trained.air.radio.model_copy(update={"antennas": self._antennas})
        self._air = replace(trained.air, radio=radio, bearings=statistics.bearings)
        self._amplitude = np.sqrt(scene.pilots.energy[first])[:, None, None]
        self._wanted_gains = trained.window.wanted_gains(self.ues)[:, None] if trained.window.leaks else 1
        self._read = read_taps(scene.windows, trained.waveform)

    def rest(self, links: LinkTable) -> Complexes:
        rest = self._scene.whole_channels()
        rest[self.ues] = 0
        return rest

    def draw(self, draws: range, quantised: Callable[[Complexes], Complexes] | None = None) -> Drawn:
        """`quantised` gives what a quantiser leaves of the received pilots (observations, M, draws, samples)."""
        scene, trained, antennas, count = self._scene, self._scene.trained, self._antennas, len(draws)
        # Each draw is one more set of antennas, under a round index that no round of the run has.
        air = replace(self._air, round_index=-1 - (trained.air.round_index * trained.settings.draws + draws.start))
        impulse_responses = air.impulse_responses(self._channels, draws=count)

        # Kept for every AP, the samples would take more memory than all the rest.
        pilots = Pilots(scene.pilots.slot, scene.pilots.ue, transmit(scene.pilots.offset, trained.waveform))
        received = air.receive(scene.windows.observations, pilots, self._channels, self._amplitude * impulse_responses)
        if quantised:
            received = quantised(received.reshape(len(received), antennas, count, -1)).reshape(received.shape)
        observation, delay = self._read
        taps = delay_domain(received, trained.waveform).mean(axis=2)[observation, :, delay]

        wanted, fourier = impulse_responses * self._wanted_gains, trained.window.fourier(scene.subcarriers)

        def channels(ues: Ints) -> Complexes:
            responses = wanted[self.ues.searchsorted(ues)] @ fourier
            return np.asarray(responses.reshape(len(ues), antennas, count, fourier.shape[1]).transpose(3, 2, 0, 1))

        by_draw = impulse_responses.reshape(len(self.ues), antennas, count, air.taps)
        return Drawn(taps.reshape(len(delay), antennas, count), channels, by_draw)


class JointMmseSource(WaveformSource):
    """Draws the received taps through the air, and gives E[H | taps], even if the taps are correlated."""

    def __init__(self, scene: ApScene) -> None:
        super().__init__(scene)
        _, self._pilot = np.unique(scene.pilots.ue, return_index=True)
        trained, pilots = scene.trained, scene.pilots
        tap_covariance = trained.gaussian_taps.tap_covariance(pilots.channel_taps)
        covariance = scene.statistics.covariance(pilots)
        self._estimator = JointEstimator(
            scene.windows, pilots, tap_covariance, covariance, scene.subcarriers, trained.waveform
        )

    def rest(self, links: LinkTable) -> Complexes:
        rest = self._scene.whole_channels()
        rest[self.ues] -= self._estimator.explained[self._pilot]
        return rest

    def draw(self, draws: range, quantised: Callable[[Complexes], Complexes] | None = None) -> Drawn:
        drawn = super().draw(draws, quantised)
        means = self._estimator.frequency_responses(drawn.taps)
        return drawn._replace(channels=lambda ues: means[:, :, self._pilot[self.ues.searchsorted(ues)]])
