"""OFDM modulation and demodulation, for pilots and data alike. Both transforms are unitary."""

import numpy as np

from cfemu_shared.arrays import Complexes
from cfemu_shared.pieces import along_last_axis
from cfemu_shared.protocol.session import Waveform


def to_samples(spectra: Complexes, waveform: Waveform) -> Complexes:
    """Takes the IFFT, and adds the cyclic prefix. From shape (..., N) to (..., N + N_cp), as the wire's complex64."""
    body = np.fft.ifft(spectra, norm="ortho")
    return np.concatenate([body[..., -waveform.cyclic_prefix :], body], axis=-1, dtype=np.complex64)


def in_symbols(samples: Complexes, waveform: Waveform) -> Complexes:
    """Splits samples into OFDM symbols. From shape (..., symbols·(N + N_cp)) to (..., symbols, N + N_cp)."""
    symbols = samples.shape[-1] // waveform.symbol_samples
    return samples.reshape(*samples.shape[:-1], symbols, waveform.symbol_samples)


def to_subcarriers(symbols: Complexes, waveform: Waveform) -> Complexes:
    """Drops the prefix, and takes the FFT. From shape (..., N + N_cp) to (..., N)."""
    return along_last_axis(lambda each: np.fft.fft(each[..., waveform.cyclic_prefix :], norm="ortho"), symbols)
