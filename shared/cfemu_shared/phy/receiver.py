"""The receiver. It sees the summed signal and the AP's allocation, and never a true channel."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints, pair_key
from cfemu_shared.fourier import padded_fft
from cfemu_shared.phy.ofdm import in_symbols, to_subcarriers
from cfemu_shared.phy.pilots import base_pilot, comb_amplitude, window_start
from cfemu_shared.pieces import along_last_axis, in_pieces
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.session import Waveform


@dataclass(frozen=True)
class Separation:
    """What APs make of their samples. "Rows" are `links.observations`: each AP in each slot in which it listens."""

    links: Allocation
    delay_domain: Complexes  # (rows, antennas, N_sym, N)
    impulse_responses: Complexes  # (links, antennas, N_sym, longest window)

    def frequency_responses(self) -> Complexes:
        """Ĥ(ν) = Σ_g ĥ(g)·exp(−j2πνg/N). Shape (links, antennas, N_sym, N)."""
        return padded_fft(self.impulse_responses, self.delay_domain.shape[-1])


def separate(received: Complexes, links: Allocation, waveform: Waveform) -> Separation:
    """The channel of each of the sorted `links`, from the sums `received` (rows, antennas, samples)."""
    response = delay_domain(received, waveform)
    row = np.searchsorted(links.observations, pair_key(links.ap, links.slot))
    return Separation(links, response, cut_windows(response, row, links.offset, links.taps, waveform))


def delay_domain(received: Complexes, waveform: Waveform) -> Complexes:
    """Drops the prefixes and returns IFFT(FFT(y)/X). From shape (..., N_sym·(N + N_cp)) to (..., N_sym, N)."""
    symbols = in_symbols(received, waveform)
    return along_last_axis(lambda each: delays_of(to_subcarriers(each, waveform), waveform), symbols)


def delays_of(subcarriers: Complexes, waveform: Waveform) -> Complexes:
    """IFFT(Y/X), in which the channels lie side by side. Both have shape (..., N).

    Combs are transformed one by one, and comb c is laid out from tap c·P on, so that the same windows serve
    both kinds of pilot.
    """
    size = waveform.subcarriers
    spectrum = subcarriers * base_pilot(size).conj()
    if waveform.pilot != "comb":
        return np.fft.ifft(spectrum)

    combs, width = waveform.combs, waveform.comb_size
    lead = spectrum.shape[:-1]
    pilots = spectrum[..., : combs * width].reshape(*lead, width, combs).swapaxes(-1, -2)
    taps = np.fft.ifft(pilots) if combs * width == size else pilots @ _comb_inverse(size, combs).T
    # Comb c starts at subcarrier c, which rotates tap g by exp(−j2πcg/N).
    unturn = np.exp(2j * np.pi * np.outer(np.arange(combs), np.arange(width)) / size)
    response = np.zeros_like(spectrum)
    response[..., : combs * width] = (taps * unturn / comb_amplitude(waveform)).reshape(*lead, combs * width)
    return response


def cut_windows(response: Complexes, row: Ints, offset: Ints, taps: Ints, waveform: Waveform) -> Complexes:
    """Each link's impulse response: ĥ(g) = r(n + g) for g < G, and 0 from there on.

    `response` has shape (rows, antennas, N_sym, N), and link i lies in `response[row[i]]`.
    Returns shape (links, antennas, N_sym, longest window).
    """
    size = waveform.subcarriers
    taps = _usable_taps(taps, waveform)
    tap, start = np.arange(taps.max(initial=1)), window_start(offset, waveform)

    def of_links(links: slice) -> Complexes:
        windows = response[row[links, None], :, :, (start[links, None] + tap) % size]
        is_inside = tap < taps[links, None]
        return np.asarray(windows.transpose(0, 2, 3, 1) * is_inside[:, None, None, :])

    return in_pieces(of_links, len(row), response.shape[1] * response.shape[2] * len(tap))


def noise_gain(taps: Ints, waveform: Waveform) -> Floats:
    """The expected MSE of each link over σ², when noise is the only error.

    G/N for a shifted pilot; G/P for a comb of P subcarriers, or G/N when it is boosted.
    """
    size = waveform.subcarriers
    taps = _usable_taps(taps, waveform)
    if waveform.pilot != "comb":
        return taps / size
    if noise_is_white(waveform):
        return taps / (waveform.comb_size * comb_amplitude(waveform) ** 2)
    per_tap = np.sum(np.abs(_comb_inverse(size, waveform.combs)) ** 2, axis=1)
    return np.asarray(np.append(0, np.cumsum(per_tap))[taps] / comb_amplitude(waveform) ** 2)


def noise_is_white(waveform: Waveform) -> bool:
    """Whether the noise is independent from tap to tap. It is not for combs that leave a part of the band empty."""
    return waveform.pilot != "comb" or waveform.subcarriers % waveform.combs == 0


def _usable_taps(taps: Ints, waveform: Waveform) -> Ints:
    return np.minimum(taps, waveform.comb_size if waveform.pilot == "comb" else waveform.subcarriers)


@lru_cache(maxsize=4)
def _comb_inverse(size: int, combs: int) -> Complexes:
    """The matrix from a comb's P subcarriers to P taps, when the combs do not fill the band and no IFFT does it."""
    index = np.arange(size // combs)
    transform: Complexes = np.asarray(np.exp(-2j * np.pi * np.outer(index * combs, index) / size), dtype=complex)
    return np.linalg.inv(transform)
