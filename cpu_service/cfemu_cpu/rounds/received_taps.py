"""The taps that the APs really receive over many coherence blocks, with the pilots that the UEs now send.

A node that averages the power of its precoders learns that power also where its beliefs are wrong: after a lost
grant, or with a timing error. So it is the world that makes these draws, and the node's estimator that takes them.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cfemu_cpu.instruments.spectral import TrainedRound
from cfemu_cpu.instruments.spectral.draws import ApScene, WaveformSource
from cfemu_cpu.rounds.data import DataRound
from cfemu_shared import streams
from cfemu_shared.arrays import Complexes, Floats, distinct
from cfemu_shared.phy.estimator import TapModel
from cfemu_shared.phy.ofdm import in_symbols, to_samples, to_subcarriers
from cfemu_shared.phy.windows import read_taps, tap_noise
from cfemu_shared.pieces import in_pieces
from cfemu_shared.protocol.data import Windows
from cfemu_shared.protocol.links import Grants
from cfemu_shared.scenario.blocks import BUILT_IN
from cfemu_shared.world.statistics import ChannelStatistics


@dataclass(frozen=True)
class ReceivedTaps:
    """Implements `TapSource`: from the taps' Gaussian distribution if they have one, and else through the air.

    A fine quantiser of the pilots adds Gaussian noise. A coarse one does not, so the draws pass through it.
    """

    trained: TrainedRound
    data: DataRound
    is_coarse: bool

    def draw(self, model: TapModel, draws: range) -> Complexes:
        air, aps = self.trained.air, distinct(model.pilots.ap).tolist()
        generator = streams.generator(air.seed, f"precoders-{aps[0]}-{draws.start}", air.round_index)
        # These have the power 2. Single precision is quicker, and ample for a mean over draws.
        white = generator.standard_normal((*model.power.shape, 2 * len(draws)), dtype=np.float32).view(np.complex64)
        if model.statistics.is_gaussian and (root := self.root(model)) is not None:
            root = root * np.sqrt(0.5)
            return np.asarray(root * white if root.shape[-1] == 1 else root @ white)
        taps = np.concatenate([self._through_the_air(model.pilots.between_aps(ap, ap), draws) for ap in aps])
        return taps if self.is_coarse else np.asarray(taps + np.sqrt(self._distortion(model) / 2)[..., None] * white)

    def root(self, model: TapModel) -> Complexes | None:
        if self.is_coarse or not self.trained.has_closed_form:
            return None
        if self._are_as_expected:
            return np.linalg.cholesky(model.covariance)
        sent, waveform = self._sent(model.pilots), self.trained.waveform
        real = TapModel(model.pilots, self.data.statistics, waveform, pilots=sent, length=model.length).covariance
        return np.linalg.cholesky(real + self._distortion(model)[..., None] * np.eye(real.shape[-1]))

    @cached_property
    def _are_as_expected(self) -> bool:
        radio = self.trained.air.radio
        return self.trained.has_expected_pilots and not (radio.tap_error_std or radio.tap_error_mean)

    def _sent(self, windows: Windows) -> Windows:
        """The pilots that really reach the APs of these `windows`."""
        trained = self.trained
        heard = (trained.expectation.audible(trained.pilots, ap) for ap in distinct(windows.ap).tolist())
        return trained.as_sent(Grants.concat(heard))

    def _distortion(self, model: TapModel) -> Floats:
        """What a quantiser of the pilots adds to the noise of each tap. Shape (read, M or 1)."""
        _, delay = read_taps(model.pilots, self.trained.waveform)
        return np.maximum(model.noise - tap_noise(delay, self.trained.waveform)[:, None], 0)

    def _through_the_air(self, windows: Windows, draws: range) -> Complexes:
        """The taps of one AP, from pilots that pass through drawn channels and the receiver."""
        ap, air, sent, whole = int(windows.ap[0]), self.trained.air, self._sent(windows), self.data.statistics
        bearings = whole.bearings and whole.bearings.between_aps(ap, ap)
        statistics = ChannelStatistics(whole.model, whole.channels.between_aps(ap, ap), bearings)
        source = WaveformSource(ApScene(self.trained, windows, sent, np.empty(0, dtype=np.int64), statistics))
        values = (len(sent) + len(windows.observations)) * air.radio.antennas * (air.taps + air.radio.pilot_samples)
        quantised = partial(self._quantised, ap) if self.is_coarse else None
        return in_pieces(lambda piece: source.draw(draws[piece], quantised).taps.T, len(draws), values).T

    def _quantised(self, ap: int, pilots: Complexes) -> Complexes:
        """What the CPU restores of one AP's received pilots. Shapes (observations, M, draws, samples)."""
        waveform, payload = self.trained.waveform, self.data.payload_at(int(self.data.widths[ap]))
        settings, symbols = self.data.settings, in_symbols(pilots, waveform).transpose(2, 0, 3, 1, 4)
        by_draw = symbols if settings.split == "8" else to_subcarriers(symbols, waveform)
        # The AP fits the gain of a user's quantiser to each call, and so to each draw.
        calls = by_draw.reshape(1, -1, *by_draw.shape[2:]) if settings.quantiser in BUILT_IN["quantiser"] else by_draw
        sent = b"".join(payload.with_pilots(None, rows, np.zeros(len(rows), dtype=np.int64))[0] for rows in calls)
        restored = payload.decode(payload.in_rows(sent, waveform.symbols)).samples
        restored = restored if settings.split == "8" else to_samples(restored, waveform)
        return restored.reshape(symbols.shape).transpose(1, 3, 0, 2, 4).reshape(pilots.shape)
