"""What an AP must hear of the data, and make of it, by the pilots that it received.

Its fading is the host's own draw. But the pilots give it away, up to the noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu.testing.check.data.scene import SLOTS, Scene
from cfemu_shared.arrays import Complexes, Floats, Ints


def in_symbols(samples: Complexes, scene: Scene) -> Complexes:
    """Cuts samples (..., antennas, samples) into OFDM symbols (..., symbols, antennas, N + N_cp)."""
    return samples.reshape(*samples.shape[:-1], -1, scene.symbol_samples).swapaxes(-2, -3)


def on_subcarriers(symbols: Complexes, scene: Scene) -> Complexes:
    """Removes the prefix and takes the FFT, from shape (..., N + N_cp) to (..., N)."""
    return np.fft.fft(symbols[..., scene.shape["cyclic_prefix"] :], norm="ortho")


@dataclass(frozen=True)
class Hearing:
    """What one AP knows from `pilots`, the subcarriers that it received, of shape (slots, N_sym, antennas, N)."""

    scene: Scene
    pilots: Complexes

    def channel(self, ue: int) -> Complexes:
        """The UE's impulse response h(g), at the power of the data. Shape (antennas, taps)."""
        return np.asarray(self._window(ue) / np.sqrt(self.scene.ues[ue].energy))

    def channel_noise(self, ue: int) -> float:
        """The variance by which each tap of `channel` is off."""
        return self._tap_noise / self.scene.ues[ue].energy

    def data(self, sent: dict[int, Complexes]) -> Complexes:
        """The received y without noise, if the UEs send these samples. Shape (symbols, antennas, N + N_cp)."""
        arriving = [[np.convolve(row, taps)[: len(row)] for taps in self.channel(ue)] for ue, row in sent.items()]
        return in_symbols(np.sum(arriving, axis=0), self.scene)

    def read_taps(self) -> tuple[Complexes, Floats]:
        """The taps that the AP reports, in wire order with shape (taps, antennas), and the expected power of each."""
        power = {(own.slot, tap): self._tap_power(ue) for ue, own in self.scene.ues.items() for tap in self._taps(ue)}
        read = sorted(power)
        return np.array([self._profiles[slot, :, tap] for slot, tap in read]), np.array([power[key] for key in read])

    def combiner(self, ue: int, suppressed: dict[int, float]) -> Complexes:
        """The combiner v(ν) against the `suppressed` UEs at their shares of power, or else MR. Shape (N, antennas)."""
        matrix = identity = np.eye(self.scene.antennas, dtype=np.complex128)
        for other, share in suppressed.items():
            estimate = self._estimate(other)
            matrix = matrix + share * (estimate[:, :, None] * estimate[:, None].conj() + self._error(other) * identity)
        wanted = np.sqrt(suppressed.get(ue, 1)) * self._estimate(ue)
        return np.asarray(np.linalg.solve(matrix, wanted[..., None])[..., 0])

    @property
    def _size(self) -> int:
        return int(self.scene.shape["subcarriers"])

    @property
    def _combs(self) -> int:
        return self._size // int(self.scene.shape["cyclic_prefix"])

    @cached_property
    def _profiles(self) -> Complexes:
        """The delay profiles, shape (slots, antennas, N). The scene's combs fill the band, and are boosted."""
        size, combs, nu = self._size, self._combs, np.arange(self._size)
        divided = self.pilots.mean(axis=1) * np.exp(1j * np.pi * nu * (nu + size % 2) / size)
        if self.scene.shape["pilot"] != "comb":
            return np.fft.ifft(divided)
        waves = np.exp(2j * np.pi * np.outer(nu, np.arange(size // combs)) / size) * np.sqrt(combs) / size
        return np.concatenate([divided[..., comb::combs] @ waves[comb::combs] for comb in range(combs)], axis=-1)

    def _taps(self, ue: int) -> Ints:
        """The taps of the UE's window in the delay profile."""
        own, shape = self.scene.ues[ue], self.scene.shape
        start = own.offset if shape["pilot"] == "shift" else own.offset % self._combs * shape["cyclic_prefix"]
        return np.asarray((start + np.arange(own.taps)) % self._size)

    def _window(self, ue: int) -> Complexes:
        return np.asarray(self._profiles[SLOTS.index(self.scene.ues[ue].slot)][:, self._taps(ue)])

    @property
    def _tap_noise(self) -> float:
        return 1 / (self._size * int(self.scene.shape["symbols"]))

    def _tap_power(self, ue: int) -> float:
        """The expected power q of a received tap. Antennas are independent here, and no two channels share a tap."""
        own = self.scene.ues[ue]
        return self._tap_noise + own.energy * own.gain / own.taps

    def _estimate(self, ue: int) -> Complexes:
        """The MMSE estimate Ĥ(ν). Shape (N, antennas)."""
        return np.fft.fft(self.channel(ue) * (1 - self._tap_noise / self._tap_power(ue)), self._size).T

    def _error(self, ue: int) -> float:
        """The covariance C of the estimation error, as a multiple of I."""
        return self.scene.ues[ue].gain * self._tap_noise / self._tap_power(ue)
