"""Sums of linear convolutions: for each listener, Σ h ∗ x over all that it hears.

A listener's sum is the same to the bit whichever others are computed with it, so results do not depend on the hosts.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cfemu_shared import progress
from cfemu_shared.arrays import Complexes, Ints, distinct, ragged_range, run_starts
from cfemu_shared.fourier import fast_length, padded_fft
from cfemu_shared.pieces import pieces

# The work is done in blocks that stay in the processor's cache.
_BLOCK_SAMPLES = 2**13
_BLOCK_PRODUCTS = 2**15
_BLOCK_PARTS = 16
# Up to this length, a matrix product is quicker than the FFTs.
_SHORT_TAPS = 32
# From 2¹⁶ on, OpenBLAS spreads a product over threads, and its last bits then depend on their number.
_MULTIPLICATIONS_AT_ONCE = 2**16 - 1


@dataclass(frozen=True)
class Convolutions:
    """Term i brings the signal `sender[i]` through `impulse_responses[link[i]]` to `listener[i]`, which ascends.

    `signals` gives the rows of any senders, each of `samples` samples.
    """

    listener: Ints
    sender: Ints
    link: Ints
    impulse_responses: Complexes  # (links, antennas, taps)
    signals: Callable[[Ints], Complexes]
    samples: int

    def sums(self, listeners: int) -> Complexes:
        """Each listener's sum, by the quicker method. Shape (listeners, antennas, samples + taps − 1 or more)."""
        _, antennas, taps = self.impulse_responses.shape
        if taps <= _SHORT_TAPS and antennas * taps * (self.samples + taps) <= _BLOCK_PRODUCTS:
            return self.in_time(listeners)
        return self.by_fft(listeners)

    def in_time(self, listeners: int) -> Complexes:
        """The sums in the time domain: a matrix product for each listener, or for each part of its many terms."""
        _, antennas, taps = self.impulse_responses.shape
        terms_at_once = max(_MULTIPLICATIONS_AT_ONCE // (antennas * taps * self.samples), 1)
        counts = np.bincount(self.listener, minlength=listeners)
        # A listener that hears nobody has one empty part.
        part_counts = np.maximum(-(-counts // terms_at_once), 1)
        owner, rank = ragged_range(part_counts)
        first_terms = (counts.cumsum() - counts)[owner] + rank * terms_at_once
        by_part = self._of_parts([*first_terms.tolist(), len(self.listener)])
        return by_part if len(owner) == listeners else np.add.reduceat(by_part, run_starts(owner))

    def by_fft(self, listeners: int) -> Complexes:
        _, antennas, taps = self.impulse_responses.shape
        length = fast_length(self.samples + taps - 1)
        total = np.zeros((listeners, antennas, length), dtype=np.complex128)
        # In a shared slot several APs hear one pilot, which is then transformed only once.
        senders = distinct(self.sender)
        shared = self._spectra(senders, length) if len(senders) < len(self.sender) else None
        for block in _blocks(self.listener, max(_BLOCK_SAMPLES // (antennas * length), 1)):
            progress.allow_stop()
            rows = slice(block[0], block[-1])
            arriving = padded_fft(self.impulse_responses[self.link[rows]], length)
            if shared is None:
                arriving *= self._spectra(self.sender[rows], length)
            else:
                arriving *= shared[senders.searchsorted(self.sender[rows])]
            if rows.start and self.listener[rows.start - 1] == self.listener[rows.start]:
                # The sum that the block before has begun goes on in the same order.
                arriving[0] += total[self.listener[rows.start]]
            for start, end in pairwise(block):
                np.add.reduce(arriving[start - rows.start : end - rows.start], out=total[self.listener[start]])
        by_row = total.reshape(-1, length)
        for piece in pieces(len(by_row), length):
            np.fft.ifft(by_row[piece], out=by_row[piece])
        return total

    def _of_parts(self, bounds: list[int]) -> Complexes:
        """The sums of the terms between each two `bounds`. Shape (parts, antennas, samples + taps − 1)."""
        parts, (_, antennas, taps) = len(bounds) - 1, self.impulse_responses.shape
        sums = np.empty((parts, antennas, self.samples + taps - 1), dtype=np.complex128)
        step = max(min(_BLOCK_PRODUCTS // (antennas * taps * (self.samples + taps)), _BLOCK_PARTS), 1)
        # Row g of a part is Σ_k h_k(g)·x_k, and then zeros.
        by_tap = np.zeros((step, antennas * taps, self.samples + taps), dtype=np.complex128)
        products = list(by_tap[..., : self.samples])
        # Read as rows that are one sample shorter, row g comes g samples late.
        delayed = by_tap.reshape(step, antennas, -1)[..., :-taps].reshape(step, antennas, taps, -1)
        for first in range(0, parts, step):
            progress.allow_stop()
            block = bounds[first : first + step + 1]
            terms = slice(block[0], block[-1])
            responses = self.impulse_responses.take(self.link[terms], axis=0).reshape(-1, antennas * taps).T
            signals = self.signals(self.sender[terms]).astype(np.complex128)
            for product, (start, end) in zip(products, pairwise(bound - terms.start for bound in block), strict=False):
                np.matmul(responses[:, start:end], signals[start:end], out=product)
            np.add.reduce(delayed[: len(block) - 1], axis=2, out=sums[first : first + step])
        return sums

    def _spectra(self, senders: Ints, length: int) -> Complexes:
        return padded_fft(self.signals(senders)[:, None, :], length)


def _blocks(sorted_keys: Ints, rows: int) -> Iterator[list[int]]:
    """For each block of so many `rows`: its start, those of the runs of equal keys within it, and its end."""
    starts = run_starts(sorted_keys).tolist()
    for first in range(0, len(sorted_keys), rows):
        end = min(first + rows, len(sorted_keys))
        yield [first, *starts[bisect_right(starts, first) : bisect_left(starts, end)], end]
