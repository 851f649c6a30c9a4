"""Independent taps whose power decays exponentially."""

from functools import cached_property

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints
from cfemu_shared.world.channels.profile import Profile


class Exponential(Profile):
    """The exponential power-delay profile: E|h(g)|² ∝ exp(−g·T_s/`delay_spread_ns`)."""

    @property
    def path_taps(self) -> Floats:
        return np.diag(self._amplitudes)

    @cached_property
    def mean_powers(self) -> Floats:
        return self._amplitudes**2

    @property
    def paths(self) -> int:
        return len(self._amplitudes)

    def taps_of(self, weights: Complexes) -> Complexes:
        """The taps for these path weights. Each path is one tap, so no matrix is needed."""
        return np.asarray(weights * self._amplitudes)

    @property
    def are_independent(self) -> bool:
        return True

    def power_spectrum(self, subcarriers: Ints) -> Floats:
        return np.ones(len(subcarriers))

    @cached_property
    def _amplitudes(self) -> Floats:
        # Cut where less than 1e-6 of the power is left.
        length = min(int(14 * self.spread_samples) + 1, self.radio.subcarriers)
        amplitudes = np.exp(-np.arange(length) / (2 * self.spread_samples))
        return np.asarray(amplitudes / np.linalg.norm(amplitudes))
