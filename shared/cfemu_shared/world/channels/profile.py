"""Channels whose links all have one power-delay profile."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints
from cfemu_shared.protocol.links import Channels
from cfemu_shared.scenario import Radio
from cfemu_shared.world.channels.base import Draw, taps_holding
from cfemu_shared.world.channels.rayleigh import Rayleigh


@dataclass(frozen=True)
class Profile(Rayleigh):
    """Rayleigh fading with one profile: h = √gain·z @ path_taps, with independent z ~ CN(0, 1) at each antenna."""

    radio: Radio

    @property
    @abstractmethod
    def path_taps(self) -> Floats:
        """The taps of each path. Shape (paths, taps), of total energy 1."""

    @property
    def paths(self) -> int:
        return len(self.path_taps)

    def taps_of(self, weights: Complexes) -> Complexes:
        """The taps (..., taps) that the paths give with these complex weights (..., paths)."""
        return np.asarray(weights @ self.path_taps)

    @property
    def spread_samples(self) -> float:
        """The delay spread that was asked for, in samples."""
        return self.radio.delay_spread_ns * 1e-9 * self.radio.subcarriers * self.radio.subcarrier_spacing_hz

    @cached_property
    def mean_powers(self) -> Floats:
        """The power-delay profile E|h(g)|²/gain. Shape (taps,)."""
        return np.asarray(np.sum(self.path_taps**2, axis=0))

    @property
    def window(self) -> int:
        """The length G of every link: the fewest taps from 0 that hold `profile_energy` of its power."""
        return int(taps_holding(self.radio.profile_energy, self.mean_powers))

    @property
    def longest_channel(self) -> int:
        return min(len(self.mean_powers), self.radio.subcarriers)

    @property
    def drawn_taps(self) -> int:
        return len(self.mean_powers)

    def lengths(self, seed: int, drop: int, ue: Ints, ap: Ints) -> Ints:
        return np.full(np.broadcast_shapes(ue.shape, ap.shape), self.window)

    def independent_responses(self, channels: Channels, antennas: int, draw: Draw) -> Complexes:
        link = channels.ap[:, None, None], channels.ue[:, None, None]
        weights = draw.gaussian(*link, np.arange(antennas)[:, None], np.arange(self.paths))
        return np.asarray(self.taps_of(weights) * np.sqrt(channels.gain)[:, None, None])

    def power_below(self, lengths: Ints, tap: Ints) -> Floats:
        energy = np.append(0, np.cumsum(self.mean_powers))
        return np.asarray(energy[np.clip(tap, 0, len(energy) - 1)])

    def tap_covariance(self, lengths: Ints) -> Floats:
        covariance = self.path_taps.T @ self.path_taps
        return np.broadcast_to(covariance, (len(lengths), *covariance.shape))

    @property
    def rms_delay_spread_ns(self) -> float:
        delay_ns = np.arange(len(self.mean_powers)) * self.radio.sample_ns
        mean_ns = self.mean_powers @ delay_ns
        return float(np.sqrt(self.mean_powers @ (delay_ns - mean_ns) ** 2))
