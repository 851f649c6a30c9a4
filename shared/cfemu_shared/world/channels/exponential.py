"""Independent taps whose power decays exponentially."""

from functools import lru_cache

import numpy as np

from cfemu_shared.arrays import Floats, Ints
from cfemu_shared.world.channels.profile import Profile


class Exponential(Profile):
    """E|h(g)|² ∝ exp(−g·T_s/`delay_spread_ns`)."""

    @property
    def path_taps(self) -> Floats:
        return _path_taps(self.spread_samples, self.radio.subcarriers)

    @property
    def has_independent_taps(self) -> bool:
        return True

    def power_spectrum(self, subcarriers: Ints) -> Floats:
        return np.ones(len(subcarriers))


@lru_cache(maxsize=8)
def _path_taps(spread_samples: float, most_taps: int) -> Floats:
    # Cut where less than 1e-6 of the power is left.
    length = min(int(14 * spread_samples) + 1, most_taps)
    taps = np.diag(np.exp(-np.arange(length) / (2 * spread_samples)))
    return np.asarray(taps / np.linalg.norm(taps))
