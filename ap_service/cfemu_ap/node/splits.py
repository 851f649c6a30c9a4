"""What an AP makes of its samples before they cross the fronthaul, for each functional split."""

from dataclasses import dataclass

import numpy as np

from cfemu_ap.node.processing import Heard, Processing
from cfemu_shared.arrays import Complexes, distinct, split_key
from cfemu_shared.chain.quantisers import quantise_taps
from cfemu_shared.errors import InputError
from cfemu_shared.phy.estimator import TapModel
from cfemu_shared.phy.ofdm import in_symbols, to_subcarriers
from cfemu_shared.phy.payload import Payload
from cfemu_shared.pieces import in_pieces
from cfemu_shared.protocol.data import Uplink
from cfemu_shared.protocol.power import PowerBeliefs

# Packets hold floats of 32 bits, also of a stream that a quantiser has made larger.
_LARGEST_STREAM = 1e30


@dataclass(frozen=True)
class Splitter:
    """The APs' side of a functional split in the uplink: from samples to fronthaul payloads."""

    processing: Processing
    payload: Payload
    powers: PowerBeliefs | None = None

    def uplink(self, heard: Heard) -> Uplink:
        split, data = self.processing.form.split, None if heard.data is None else self._symbols(heard.data)
        if split in ("7.2", "8"):
            ap, _ = split_key(heard.observations)
            return Uplink(*self.payload.with_pilots(data, self._symbols(heard.pilots), distinct(ap).searchsorted(ap)))
        training = self._reported_taps(heard).astype("<c8").tobytes() if split == "taps" else b""
        if data is None:
            return Uplink(training)
        return Uplink(training, self.payload.to_bytes(data if split == "taps" else self._streams(heard, data)))

    def _reported_taps(self, heard: Heard) -> Complexes:
        """The taps for the report, quantised if `bits_per_tap` is set. Shape (read taps, antennas)."""
        processing = self.processing
        taps, bits = processing.taps(heard, heard.windows), processing.form.bits_per_tap
        if not bits:
            return taps
        return quantise_taps(taps, TapModel(heard.windows, processing.statistics, processing.waveform).power, bits)

    def _streams(self, heard: Heard, data: Complexes) -> Complexes:
        """v_kᴴ·y for each link. Shape (links, symbols, 1, N)."""
        aps = distinct(heard.links.ap).tolist()
        streams = [self._combined(heard, *each) for each in zip(aps, data, strict=True)]
        if (largest := max(np.abs(each).max() for each in streams)) > _LARGEST_STREAM:
            reason = f"gives a stream of {largest:.3g}, and a packet holds at most {_LARGEST_STREAM:g}: scale it down"
            raise InputError.of_key("data.processing", f"{self.processing.form.processing!r} {reason}")
        return np.concatenate(streams)[:, :, None]

    def _combined(self, heard: Heard, ap: int, received: Complexes) -> Complexes:
        """The local combiners' outputs at one AP. From shape (symbols, antennas, N) to (its links, symbols, N)."""
        windows, served = heard.windows.between_aps(ap, ap), heard.links.between_aps(ap, ap).ue
        local = self.processing.processor(windows, served, self.powers.at_ap(ap, served) if self.powers else None)
        taps, (symbols, antennas, size) = self.processing.taps(heard, windows)[..., None], received.shape

        def combine(band: slice) -> Complexes:
            return np.asarray(local.combiners(taps, np.arange(size)[band])[:, 0].conj() @ received.T[band])

        values = len(windows) * antennas + len(served) * symbols + local.estimator.length
        return in_pieces(combine, size, values).transpose(1, 2, 0)

    def _symbols(self, samples: Complexes) -> Complexes:
        """OFDM symbols, in time for split 8 and else on subcarriers. Shape (rows, symbols, antennas, values)."""
        waveform = self.processing.waveform
        symbols = in_symbols(samples, waveform).swapaxes(1, 2)
        return symbols if self.processing.form.split == "8" else to_subcarriers(symbols, waveform)
