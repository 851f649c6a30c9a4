"""What the receiver's FFT window makes of a path that is off the carrier, early, or later than the prefix.

A path of delay g carries the share c(g) of a symbol to its own subcarrier. The rest of its power leaks to other
subcarriers (ICI) and to other symbols (ISI). The phase that a carrier offset gives to all subcarriers of a symbol is
taken to be tracked. Everything here is for subcarrier 0: on subcarrier ν, it is rotated by exp(−j2πνg/N) like the path.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints
from cfemu_shared.pieces import in_pieces
from cfemu_shared.world.air import Air

_QPSK = np.array([1, 1j, -1, -1j])


@dataclass(frozen=True)
class FftWindow:
    """The FFT window. Sample n counts from the prefix's end, and a carrier offset rotates it by θ·(n − (N − 1)/2)."""

    air: Air

    @cached_property
    def leaks(self) -> bool:
        radio = self.air.radio
        return bool(np.any(radio.carrier_offset_hz) or self.delays[0] < 0 or self.delays[-1] > radio.cyclic_prefix)

    @cached_property
    def delays(self) -> Ints:
        """The delay g of each tap of the air's impulse responses, in samples."""
        return np.arange(self.air.taps) - self.air.lead

    def wanted_gains(self, ue: Ints) -> Complexes:
        """c(g): the mean of the carrier's rotation over the window, where that holds the symbol. (UEs, taps)."""
        size, sample = self.air.radio.subcarriers, self._sent_samples
        is_own = (-self.air.radio.cyclic_prefix <= sample) & (sample < size)

        def of_ues(rows: slice) -> Complexes:
            return _sums_of(size, self._rotation(ue[rows], sample) * is_own)[:, ::-1] / size

        return in_pieces(of_ues, len(ue), len(sample))

    def leaked_in(self, ue: Ints, count: int, generator: np.random.Generator) -> Complexes:
        """What all other data of a UE put on one subcarrier, for `count` draws of them. Shape (UEs, count, taps)."""
        size, sample = self.air.radio.subcarriers, self._sent_samples
        symbol, place = self._symbol_and_place(sample)
        # A prefix repeats the end of its symbol.
        distinct, source = np.unique(symbol * size + place % size, return_inverse=True)
        is_body = (symbol == 0) & (place >= 0)

        def of_ues(rows: slice) -> Complexes:
            ues = ue[rows]
            sent = _QPSK[generator.integers(4, size=(len(ues), count, len(distinct)), dtype=np.uint8)[..., source]]
            wanted = sent[..., is_body].sum(axis=2, keepdims=True) * self.wanted_gains(ues)[:, None]
            received = _sums_of(size, sent * self._rotation(ues, sample)[:, None])[..., ::-1]
            return np.asarray((received - wanted) / np.sqrt(size))

        return in_pieces(of_ues, len(ue), count * len(sample))

    def leaked_out(self, ue: Ints, count: int, generator: np.random.Generator) -> Complexes:
        """What one subcarrier puts on all others that a UE receives, summed with `count` draws of white weights.

        So the mean power of a sum is that of all its terms. Shape (UEs, count, taps).
        """
        size, prefix = self.air.radio.subcarriers, self.air.radio.cyclic_prefix
        sample = np.arange(self.delays[0] - prefix, self.delays[-1] + size)
        symbol, place = self._symbol_and_place(sample)
        is_body = (symbol == 0) & (place >= 0)

        def of_ues(rows: slice) -> Complexes:
            ues = ue[rows]
            weights = _QPSK[generator.integers(4, size=(len(ues), count, len(sample)), dtype=np.uint8)]
            wanted = weights[..., is_body].sum(axis=2, keepdims=True) * self.wanted_gains(ues)[:, None]
            # The receiver drops the prefixes, and the carrier has rotated a sample as far as when it was sent.
            read = self._rotation(ues, sample) * (place >= 0)
            earlier = np.exp(-1j * self._radians_a_sample(ues) * self.delays)
            received = _sums_of(prefix + size, weights * read[:, None]) * earlier[:, None]
            return np.asarray((received - wanted) / np.sqrt(size))

        return in_pieces(of_ues, len(ue), count * len(sample))

    def fourier(self, subcarriers: Ints) -> Complexes:
        """exp(−j2πνg/N). Shape (taps, subcarriers)."""
        return np.exp(-2j * np.pi * np.outer(self.delays, subcarriers) / self.air.radio.subcarriers)

    @property
    def _sent_samples(self) -> Ints:
        """The indices of the sent samples that some path carries into the window."""
        return np.arange(-self.delays[-1], self.air.radio.subcarriers - self.delays[0])

    def _symbol_and_place(self, sample: Ints) -> tuple[Ints, Ints]:
        """Each sample's OFDM symbol, and its index within that, which is negative in the prefix."""
        prefix = self.air.radio.cyclic_prefix
        symbol, place = np.divmod(sample + prefix, prefix + self.air.radio.subcarriers)
        return symbol, place - prefix

    def _radians_a_sample(self, ue: Ints) -> Floats:
        """The phase step θ from sample to sample, by each UE's carrier offset. Shape (UEs, 1)."""
        return 2 * np.pi * self.air.carrier_offset_hz(ue)[:, None] * self.air.radio.sample_ns / 1e9

    def _rotation(self, ue: Ints, sample: Ints) -> Complexes:
        return np.exp(1j * self._radians_a_sample(ue) * (sample - (self.air.radio.subcarriers - 1) / 2))


def _sums_of(length: int, values: Complexes) -> Complexes:
    """The moving sums of `length` consecutive values along the last axis."""
    running = np.cumsum(values, axis=-1)
    sums = running[..., length - 1 :].copy()
    sums[..., 1:] -= running[..., :-length]
    return sums
