"""Sums of linear convolutions: for each listener, Σ h ∗ x over all that it hears.

A listener's sum is the same to the bit whichever others are computed with it, so results do not depend on the hosts.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cfemu_shared import progress
from cfemu_shared.arrays import Complexes, Ints, distinct, groups, run_starts
from cfemu_shared.fourier import fast_length, padded_fft
from cfemu_shared.pieces import pieces

# The work is done in blocks that stay in the processor's cache.
_BLOCK_SAMPLES = 2**13
_BLOCK_PRODUCTS = 2**15
# Up to this length, a matrix product takes about half the time of the FFTs.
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
        """Shape (listeners, antennas, samples + taps − 1 or more)."""
        _, antennas, taps = self.impulse_responses.shape
        if taps <= _SHORT_TAPS and antennas * taps * (self.samples + taps) <= _BLOCK_PRODUCTS:
            return self.in_time(listeners)
        return self.by_fft(listeners)

    def in_time(self, listeners: int) -> Complexes:
        """Listeners with equally many terms make one stack of matrices."""
        _, antennas, taps = self.impulse_responses.shape
        total = np.zeros((listeners, antennas, self.samples + taps - 1), dtype=np.complex128)
        counts = np.bincount(self.listener, minlength=listeners)
        first_term = counts.cumsum() - counts
        terms_at_once = max(_MULTIPLICATIONS_AT_ONCE // (antennas * taps * self.samples), 1)
        for alike in groups(counts):
            count = int(counts[alike[0]])
            step = max(_BLOCK_PRODUCTS // (max(antennas * taps, count) * (self.samples + taps)), 1)
            for start in range(0, len(alike), step):
                block = alike[start : start + step]
                terms = first_term[block, None] + np.arange(count)
                for first in range(0, count, terms_at_once):
                    progress.allow_stop()
                    total[block] += self._of_terms(terms[:, first : first + terms_at_once])
        return total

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

    def _of_terms(self, terms: Ints) -> Complexes:
        """From shape (listeners, terms) to (listeners, antennas, samples + taps − 1)."""
        listeners, (_, antennas, taps) = len(terms), self.impulse_responses.shape
        responses = self.impulse_responses[self.link[terms]].reshape(*terms.shape, antennas * taps)
        signals = self.signals(self.sender[terms.ravel()]).reshape(*terms.shape, self.samples)
        # Row g is Σ_k h_k(g)·x_k, and then zeros.
        by_tap = np.zeros((listeners, antennas * taps, self.samples + taps), dtype=np.complex128)
        np.matmul(responses.swapaxes(1, 2), signals.astype(np.complex128), out=by_tap[..., : self.samples])
        # Read as rows that are one sample shorter, row g comes g samples late.
        delayed = by_tap.reshape(listeners, antennas, -1)[..., :-taps].reshape(listeners, antennas, taps, -1)
        return np.asarray(delayed.sum(axis=2))

    def _spectra(self, senders: Ints, length: int) -> Complexes:
        return padded_fft(self.signals(senders)[:, None, :], length)


def _blocks(sorted_keys: Ints, rows: int) -> Iterator[list[int]]:
    """For each block of so many `rows`: its start, those of the runs of equal keys within it, and its end."""
    starts = run_starts(sorted_keys).tolist()
    for first in range(0, len(sorted_keys), rows):
        end = min(first + rows, len(sorted_keys))
        yield [first, *starts[bisect_right(starts, first) : bisect_left(starts, end)], end]
