"""The air during the data, in both directions: every sender's symbols, through their channels, at every receiver.

The convolution is linear, by overlap-add, so a channel that outlasts the prefix reaches into the next symbol. Each
symbol meets the channel as it is at the symbol's middle. The terms of a fading channel are so many fixed channels,
each with a weight for each UE and symbol.
"""

from collections.abc import Iterator

import numpy as np

from cfemu_shared import limits, streams
from cfemu_shared.arrays import Complexes, Floats, Ints, find
from cfemu_shared.fourier import fast_length, padded_fft
from cfemu_shared.pieces import along_last_axis, in_pieces, pieces
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Channels
from cfemu_shared.world.air import Air
from cfemu_shared.world.doppler import fading_weights

# The frequency responses of a batch of APs hold about so many values, or those of a few antennas if that is more.
_VALUES_AT_ONCE = 2**18
_ANTENNAS_AT_ONCE = 8
_KEPT_VALUES = 2**21

# Frequency responses that the uplink leaves for the downlink of its round, by their APs, UEs and term.
KeptResponses = dict[tuple[bytes, bytes, int], Complexes]


class _Burst:
    """So many `symbols` between the APs and the ascending `ues`. The first is on air `start_s` after the training."""

    def __init__(self, air: Air, ues: Ints, symbols: int, start_s: float, kept: KeptResponses | None = None) -> None:
        self._air, self._ues, self._symbols, self._kept, radio = air, ues, symbols, kept, air.radio
        self._symbol_samples = radio.subcarriers + radio.cyclic_prefix
        self._length = fast_length(self._symbol_samples + air.taps - 1)
        times_s = start_s + np.arange(symbols) * radio.symbol_ns / 1e9
        self._weights = fading_weights(air.doppler_hz(ues)[:, None] * times_s)

    def _batches(self, aps: Ints, channels: Channels) -> Iterator[tuple[slice, Channels]]:
        """The ascending `aps` a few at a time, with their channels to the UEs."""
        antennas = self._air.radio.antennas
        values = self._length * antennas * max(len(self._ues), self._symbols)
        step = max(_VALUES_AT_ONCE // values, min(_ANTENNAS_AT_ONCE // antennas, limits.DATA_VALUES // values), 1)
        for start in range(0, len(aps), step):
            batch = aps[start : start + step]
            theirs = channels.between_aps(batch[0], batch[-1]).of_aps(batch)
            yield slice(start, start + step), theirs[find(self._ues, theirs.ue)[1]]

    def _terms(self, aps: Ints, channels: Channels) -> Iterator[tuple[Complexes, Floats]]:
        """Each term's frequency responses (length, antennas of all `aps`, UEs), and its weights (UEs, symbols)."""
        kept = self._kept
        for term, weights in enumerate(self._weights if len(channels) else ()):
            key = aps.tobytes(), self._ues.tobytes(), term
            responses = kept[key] if kept and key in kept else self._responses(aps, channels, term)
            if kept is not None and responses.size + sum(each.size for each in kept.values()) <= _KEPT_VALUES:
                kept[key] = responses
            yield responses, weights

    def _responses(self, aps: Ints, channels: Channels, term: int) -> Complexes:
        air, ues = self._air, len(self._ues)
        taps = np.zeros((self._length, len(aps), air.radio.antennas, ues), dtype=np.complex128)
        ap, ue = aps.searchsorted(channels.ap), self._ues.searchsorted(channels.ue)
        taps[: air.taps, ap, :, ue] = air.impulse_responses(channels, term).swapaxes(1, 2)
        columns = taps.reshape(self._length, -1)
        for piece in pieces(columns.shape[1], self._length):
            np.fft.fft(columns[:, piece], axis=0, out=columns[:, piece])
        return taps.reshape(self._length, -1, ues)

    def _bands(self, antennas: int) -> Iterator[slice]:
        ues = len(self._ues)
        return pieces(self._length, max(antennas * ues, (antennas + ues) * self._symbols))

    def _spectra(self, samples: Complexes) -> Complexes:
        """Each symbol's padded FFT. From shape (rows, samples) to (length, rows, symbols)."""
        blocks = samples.reshape(len(samples), self._symbols, self._symbol_samples)
        return np.ascontiguousarray(padded_fft(blocks, self._length).transpose(2, 0, 1))

    def _samples(self, spectra: Complexes) -> Complexes:
        """Adds up the symbols with their tails. From shape (length, rows, symbols) to (rows, samples)."""
        blocks = along_last_axis(np.fft.ifft, spectra.transpose(1, 2, 0))
        size, symbols = self._symbol_samples, self._symbols
        spans = -(-self._length // size)
        total = np.zeros((len(blocks), symbols + spans, size), dtype=np.complex128)
        for later in range(spans):
            piece = blocks[..., later * size : (later + 1) * size]
            total[:, later : later + symbols, : piece.shape[-1]] += piece
        lead = self._air.lead
        return total.reshape(len(blocks), -1)[:, lead : lead + symbols * size]


class UplinkBurst(_Burst):
    """y_l = Σ_k h_kl ∗ x_k + w at the APs. `sent` has a row for each sending UE, ascending."""

    def __init__(self, air: Air, sent: Pilots, kept: KeptResponses | None = None) -> None:
        symbols = sent.samples.shape[1] // (air.radio.subcarriers + air.radio.cyclic_prefix)
        super().__init__(air, sent.ue, symbols, start_s=0, kept=kept)
        self._sent = self._spectra(air.off_carrier(sent.samples, sent.ue))

    def carry(self, aps: Ints, channels: Channels) -> Iterator[tuple[Ints, Complexes]]:
        """The ascending `aps` in batches, with their samples (APs, antennas, symbols·(N + N_cp))."""
        for batch, theirs in self._batches(aps, channels):
            yield aps[batch], self._receive(aps[batch], theirs)

    def _receive(self, aps: Ints, channels: Channels) -> Complexes:
        air, antennas = self._air, self._air.radio.antennas
        total = np.zeros((self._length, len(aps) * antennas, self._symbols), dtype=np.complex128)
        for responses, weights in self._terms(aps, channels):
            for band in self._bands(len(aps) * antennas):
                sent = self._sent[band] if len(self._weights) == 1 else self._sent[band] * weights
                total[band] += responses[band] @ sent
        received = self._samples(total).reshape(len(aps), antennas, -1)
        for piece in pieces(received.shape[-1], len(aps) * antennas):
            sample = np.arange(*piece.indices(received.shape[-1]))
            where = aps[:, None, None], np.arange(antennas)[:, None], sample
            received[..., piece] += streams.complex_gaussian(air.seed, "data-noise", air.round_index, *where)
        return received


class DownlinkBurst(_Burst):
    """Σ_l h_kl ∗ x_l at the UEs, over the APs of one host. The channels are those of the uplink."""

    def carry(self, aps: Ints, sent: Complexes, channels: Channels) -> Complexes:
        """From what the ascending `aps` have `sent` (APs, antennas, samples) to the shape (UEs, samples)."""
        total = np.zeros((self._length, len(self._ues), self._symbols), dtype=np.complex128)
        for batch, theirs in self._batches(aps, channels):
            spectra = self._spectra(sent[batch].reshape(-1, sent.shape[-1]))
            for responses, weights in self._terms(aps[batch], theirs):
                for band in self._bands(spectra.shape[1]):
                    arriving = responses[band].swapaxes(1, 2) @ spectra[band]
                    total[band] += arriving if np.all(weights == 1) else arriving * weights
        return self._samples(total)


def ap_phase_errors_rad(air: Air, aps: Ints) -> Floats:
    """The Gaussian phase by which each AP's transmitter differs from its receiver in this round, within ±π."""
    gaussian = np.sqrt(2) * streams.complex_gaussian(air.seed, "ap-phase", air.round_index, aps).real
    return np.asarray(np.angle(np.exp(1j * np.radians(air.radio.ap_phase_error_deg) * gaussian)), dtype=float)


def at_the_ues(air: Air, ues: Ints, arriving: Complexes, start_s: float) -> Complexes:
    """y: what is `arriving` (UEs, samples) from `start_s` after the training on, in each UE's receiver.

    The oscillator that lifts a UE's uplink by its carrier offset lowers what it receives by as much.
    """

    def received(rows: slice) -> Complexes:
        ue, signal = ues[rows], arriving[rows]
        if np.any(air.radio.carrier_offset_hz):
            turn = np.exp(2j * np.pi * air.carrier_offset_hz(ue) * start_s)
            signal = (air.off_carrier(signal.conj(), ue) * turn[:, None]).conj()
        sample = np.arange(signal.shape[1])
        noise = streams.complex_gaussian(air.seed, "downlink-noise", air.round_index, ue[:, None], sample)
        return np.asarray(signal + noise, dtype=np.complex64)

    return in_pieces(received, *arriving.shape)
