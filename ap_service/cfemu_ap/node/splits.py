"""What an AP makes of its samples before they cross the fronthaul, for each functional split."""

from dataclasses import dataclass

import numpy as np

from cfemu_shared.arrays import Complexes, Ints, distinct, split_key
from cfemu_shared.chain.own import Blocks
from cfemu_shared.chain.quantisers import quantise_taps
from cfemu_shared.chain.statistics import Statistics
from cfemu_shared.errors import InputError
from cfemu_shared.phy.any_estimator import estimator_of
from cfemu_shared.phy.estimator import TapModel
from cfemu_shared.phy.local import LocalProcessor
from cfemu_shared.phy.ofdm import in_symbols, to_subcarriers
from cfemu_shared.phy.payload import Payload
from cfemu_shared.phy.receiver import delay_domain
from cfemu_shared.phy.windows import read_taps
from cfemu_shared.pieces import in_pieces
from cfemu_shared.protocol.data import DataFormat, Uplink, Windows
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.power import PowerBeliefs
from cfemu_shared.protocol.session import Waveform

# Packets hold floats of 32 bits, also of a stream that a quantiser has made larger.
_LARGEST_STREAM = 1e30


@dataclass(frozen=True)
class Heard:
    """What some APs have received in a round, what they serve, and which pilots they expect."""

    observations: Ints  # Ascending keys (AP, slot)
    pilots: Complexes  # (observations, antennas, samples)
    data: Complexes  # (APs, antennas, samples)
    links: Allocation
    windows: Windows


@dataclass(frozen=True)
class Splitter:
    """The APs' side of a functional split: from samples to fronthaul payloads. `senders` are the planned UEs."""

    form: DataFormat
    waveform: Waveform
    payload: Payload
    statistics: Statistics
    senders: Ints
    blocks: Blocks
    powers: PowerBeliefs | None = None

    def uplink(self, heard: Heard) -> Uplink:
        if self.form.split == "local":
            return Uplink(data=self.payload.to_bytes(self._streams(heard)))
        if self.form.split == "taps":
            return Uplink(
                self._reported_taps(heard).astype("<c8").tobytes(), self.payload.to_bytes(self._symbols(heard.data))
            )
        ap, _ = split_key(heard.observations)
        pilots, data = self._symbols(heard.pilots), self._symbols(heard.data)
        return Uplink(*self.payload.with_pilots(data, pilots, distinct(ap).searchsorted(ap)))

    def _reported_taps(self, heard: Heard) -> Complexes:
        """The taps for the report, quantised if `bits_per_tap` is set. Shape (read taps, antennas)."""
        taps = self._taps(heard, heard.windows)
        if not self.form.bits_per_tap:
            return taps
        expected_power = TapModel(heard.windows, self.statistics, self.waveform).power
        return quantise_taps(taps, expected_power, self.form.bits_per_tap)

    def _streams(self, heard: Heard) -> Complexes:
        """v_kᴴ·y for each link. Shape (links, symbols, 1, N)."""
        aps = distinct(heard.links.ap).tolist()
        streams = [self._combined(heard, *each) for each in zip(aps, self._symbols(heard.data), strict=True)]
        if (largest := max(np.abs(each).max() for each in streams)) > _LARGEST_STREAM:
            reason = f"gives a stream of {largest:.3g}, and a packet holds at most {_LARGEST_STREAM:g}: scale it down"
            raise InputError.of_key("data.processing", f"{self.form.processing!r} {reason}")
        return np.concatenate(streams)[:, :, None]

    def _combined(self, heard: Heard, ap: int, received: Complexes) -> Complexes:
        """The local combiners' outputs at one AP. From shape (symbols, antennas, N) to (its links, symbols, N)."""
        windows, served = heard.windows.between_aps(ap, ap), heard.links.between_aps(ap, ap).ue
        model = TapModel(windows, self.statistics, self.waveform)
        estimator = estimator_of(model, self.blocks.estimation("data.estimator", self.form.estimator))
        combining = self.blocks.combining("data.processing", self.form.processing)
        shares = self.powers.at_ap(ap, served) if self.powers else None
        local = LocalProcessor(combining, estimator, served, self.senders, shares)
        taps, (symbols, antennas, size) = self._taps(heard, windows)[..., None], received.shape

        def combine(band: slice) -> Complexes:
            return np.asarray(local.combiners(taps, np.arange(size)[band])[:, 0].conj() @ received.T[band])

        values = len(windows) * antennas + len(served) * symbols + model.length
        return in_pieces(combine, size, values).transpose(1, 2, 0)

    def _taps(self, heard: Heard, windows: Windows) -> Complexes:
        """The taps in the windows, as their mean over the pilot's symbols. Shape (read taps, antennas)."""
        pilots = heard.pilots[heard.observations.searchsorted(windows.observations)]
        observation, delay = read_taps(windows, self.waveform)
        return np.asarray(delay_domain(pilots, self.waveform).mean(axis=2)[observation, :, delay])

    def _symbols(self, samples: Complexes) -> Complexes:
        """OFDM symbols, in time for split 8 and else on subcarriers. Shape (rows, symbols, antennas, values)."""
        symbols = in_symbols(samples, self.waveform).swapaxes(1, 2)
        return symbols if self.form.split == "8" else to_subcarriers(symbols, self.waveform)
