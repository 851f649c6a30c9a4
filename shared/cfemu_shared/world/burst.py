"""The air during the data: the symbols of every UE, through their channels, at every AP."""

from collections.abc import Iterator

import numpy as np

from cfemu_shared import limits, streams
from cfemu_shared.arrays import Complexes, Floats, Ints, find
from cfemu_shared.fourier import fast_length, padded_fft
from cfemu_shared.pieces import along_last_axis, pieces
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Channels
from cfemu_shared.world.air import Air
from cfemu_shared.world.doppler import fading_weights

# The frequency responses of a batch of APs hold about so many values, or those of a few antennas if that is more.
_VALUES_AT_ONCE = 2**18
_ANTENNAS_AT_ONCE = 8


class Burst:
    """The received data y = Σ_k h_k ∗ x_k + w, by overlap-add. `sent` has a row for each sending UE, ascending.

    The convolution is linear, so a channel that outlasts the prefix reaches into the next symbol. Each symbol
    meets the channel as it is at the symbol's middle.
    """

    def __init__(self, air: Air, sent: Pilots) -> None:
        self._air, self._ues, radio = air, sent.ue, air.radio
        self._symbol_samples = radio.subcarriers + radio.cyclic_prefix
        self._symbols = sent.samples.shape[1] // self._symbol_samples
        self._length = fast_length(self._symbol_samples + air.taps - 1)
        blocks = air.off_carrier(sent.samples, sent.ue).reshape(len(sent.ue), self._symbols, self._symbol_samples)
        self._spectra = np.ascontiguousarray(padded_fft(blocks, self._length).transpose(2, 0, 1))
        times_s = np.arange(self._symbols) * radio.symbol_ns / 1e9
        self._weights = fading_weights(air.doppler_hz(sent.ue)[:, None] * times_s)

    def carry(self, aps: Ints, channels: Channels) -> Iterator[tuple[Ints, Complexes]]:
        """The ascending `aps` in batches, with their samples (APs, antennas, symbols·(N + N_cp))."""
        antennas = self._air.radio.antennas
        values = self._length * antennas * max(len(self._ues), self._symbols)
        step = max(_VALUES_AT_ONCE // values, min(_ANTENNAS_AT_ONCE // antennas, limits.DATA_VALUES // values), 1)
        for start in range(0, len(aps), step):
            batch = aps[start : start + step]
            yield batch, self._receive(batch, channels.between_aps(batch[0], batch[-1]).of_aps(batch))

    def _receive(self, aps: Ints, channels: Channels) -> Complexes:
        air, antennas = self._air, self._air.radio.antennas
        sender, is_sending = find(self._ues, channels.ue)
        channels, sender = channels[is_sending], sender[is_sending]
        listener = aps.searchsorted(channels.ap)
        total = np.zeros((self._length, len(aps) * antennas, self._symbols), dtype=np.complex128)
        # The terms of a fading channel are so many fixed channels, each of which gets the symbols times its weight.
        for term, weights in enumerate(self._weights if len(channels) else ()):
            taps = np.zeros((self._length, len(aps), antennas, len(self._ues)), dtype=np.complex128)
            taps[: air.taps, listener, :, sender] = air.impulse_responses(channels, term).swapaxes(1, 2)
            self._add_through(taps.reshape(*total.shape[:2], len(self._ues)), weights, total)
        blocks = along_last_axis(np.fft.ifft, total.transpose(1, 2, 0))
        received = self._overlapped(blocks).reshape(len(aps), antennas, -1)
        for piece in pieces(received.shape[-1], len(aps) * antennas):
            sample = np.arange(*piece.indices(received.shape[-1]))
            where = aps[:, None, None], np.arange(antennas)[:, None], sample
            received[..., piece] += streams.complex_gaussian(air.seed, "data-noise", air.round_index, *where)
        return received

    def _add_through(self, taps: Complexes, weights: Floats, total: Complexes) -> None:
        """Adds the weighted symbols to `total`, through the `taps` (length, rows, UEs), which are overwritten."""
        length, rows, ues = taps.shape
        columns = taps.reshape(length, rows * ues)
        for piece in pieces(rows * ues, length):
            columns[:, piece] = np.fft.fft(columns[:, piece], axis=0)
        for band in pieces(length, max(rows * ues, (rows + ues) * self._symbols)):
            sent = self._spectra[band] if len(self._weights) == 1 else self._spectra[band] * weights
            total[band] += taps[band] @ sent

    def _overlapped(self, blocks: Complexes) -> Complexes:
        """Adds up the symbols with their tails. From shape (rows, symbols, length) to (rows, samples)."""
        size, symbols = self._symbol_samples, self._symbols
        spans = -(-self._length // size)
        total = np.zeros((len(blocks), symbols + spans, size), dtype=np.complex128)
        for later in range(spans):
            piece = blocks[..., later * size : (later + 1) * size]
            total[:, later : later + symbols, : piece.shape[-1]] += piece
        lead = self._air.lead
        return total.reshape(len(blocks), -1)[:, lead : lead + symbols * size]
