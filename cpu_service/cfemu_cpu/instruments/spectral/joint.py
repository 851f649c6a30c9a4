"""The mean and covariance of channels for given taps, where taps fade together or their noise is coloured.

The known-estimate bound needs them exactly, and an estimator that works tap by tap does not give them there.
"""

from functools import lru_cache

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints, distinct, groups, is_in, pair_key, split_key
from cfemu_shared.chain.estimators import mmse_filter
from cfemu_shared.phy.pilots import window_start
from cfemu_shared.phy.receiver import delay_domain, noise_is_white
from cfemu_shared.phy.windows import read_taps, tap_noise, tap_positions
from cfemu_shared.protocol.data import Windows
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.session import Waveform


class JointEstimator:
    """E[H(ν) | r] = E[H(ν)·rᴴ]·E[r·rᴴ]⁻¹·r, with r all taps that are read, at all antennas.

    The `pilots` on the air have channels of the `tap_covariance` (pilots, taps, taps), within the prefix, and of
    the `covariance` (pilots, M, M). `explained` is the covariance of that mean, of shape (pilots, P, M, M).
    """

    def __init__(
        self,
        windows: Allocation,
        pilots: Windows,
        tap_covariance: Floats,
        covariance: Complexes,
        subcarriers: Ints,
        waveform: Waveform,
    ) -> None:
        antennas, length, read = covariance.shape[-1], tap_covariance.shape[-1], pair_key(*read_taps(windows, waveform))
        fourier = np.exp(-2j * np.pi * np.outer(subcarriers, np.arange(length)) / waveform.subcarriers)
        keys = tap_positions(pilots, length, windows.observations, waveform)
        self.explained = np.zeros((len(keys), len(subcarriers), antennas, antennas), dtype=np.complex128)
        self._parts: list[tuple[Ints, Ints, Complexes]] = []
        for rows in _overlapping(pilots, waveform):
            taps = np.flatnonzero(is_in(read, distinct(keys[rows].ravel())))
            size, antenna_covariance = len(taps) * antennas, covariance[rows]
            # The matrix that maps each channel's taps to those that are read. Shape (pilots, taps, read).
            lands = (keys[rows, :, None] == read[taps]) * np.sqrt(pilots.energy[rows])[:, None, None]
            with_read = tap_covariance[rows] @ lands
            signal = np.einsum("pab,pmn->ambn", lands.swapaxes(1, 2) @ with_read, antenna_covariance, optimize=True)
            received = signal.reshape(size, size) + np.kron(_noise(read[taps], waveform), np.eye(antennas))
            cross = np.einsum("pvb,pmn->pvmbn", fourier @ with_read, antenna_covariance).reshape(-1, size)
            filters = mmse_filter(cross.conj().T, received)
            shape = (len(rows), len(subcarriers), antennas, size)
            self.explained[rows] = filters.reshape(shape) @ cross.reshape(shape).conj().swapaxes(2, 3)
            self._parts.append((rows, taps, filters))

    def frequency_responses(self, taps: Complexes) -> Complexes:
        """The means E[H(ν) | r], from the received taps (read, M, draws). Shape (P, draws, pilots, M)."""
        draws = taps.shape[-1]
        means = np.empty((*self.explained.shape[:3], draws), dtype=np.complex128)
        for pilots, read, filters in self._parts:
            means[pilots] = (filters @ taps[read].reshape(-1, draws)).reshape(len(pilots), *means.shape[1:])
        return means.transpose(1, 3, 0, 2)


def _overlapping(pilots: Windows, waveform: Waveform) -> list[Ints]:
    """The pilots in groups that share no tap with another: a comb, a pilot of the pool, or a slot of shifts."""
    group = pilots.slot if waveform.pilot == "shift" else pair_key(pilots.slot, window_start(pilots.offset, waveform))
    return groups(group)


def _noise(read: Ints, waveform: Waveform) -> Complexes:
    """The covariance of the noise over the taps `read`, which lie in one slot. Shape (read, read)."""
    _, delay = split_key(read)
    if noise_is_white(waveform):
        return np.diag(tap_noise(delay, waveform)).astype(np.complex128)
    responses = _receiver_matrix(waveform)[:, delay]
    return responses.T @ responses.conj() / waveform.symbols


@lru_cache(maxsize=1)
def _receiver_matrix(waveform: Waveform) -> Complexes:
    """The delay profile that each sample of one symbol gives. Shape (N + N_cp, N)."""
    one_symbol = waveform.model_copy(update={"symbols": 1})
    return delay_domain(np.eye(one_symbol.samples, dtype=np.complex128), one_symbol)[:, 0]
