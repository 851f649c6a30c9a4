"""The flat form, for learners that take one vector and give one: all of its real numbers lie in −1 … 1."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from cfemu.gym.observations import Observation


class FlatObservations:
    """Turns the observations of a dict space into float32 vectors.

    The parts follow in the alphabetical order of their keys, and a matrix row by row. Each value x becomes
    2·(x − low)/(high − low) − 1 with the bounds of its space, since raw values in dBm would saturate a network's units.
    """

    def __init__(self, parts: spaces.Dict) -> None:
        # Sorted here, since a trained policy relies on the order, whatever Gymnasium does with a dict's keys.
        self._keys = sorted(parts.keys())
        bounds = spaces.flatten_space(spaces.Tuple(parts[key] for key in self._keys))
        assert isinstance(bounds, spaces.Box)
        self._low, self._high = bounds.low.astype(float), bounds.high.astype(float)
        self.space = symmetric_box(len(self._low))

    def vector_of(self, observation: Observation) -> NDArray[np.float32]:
        values = np.concatenate([observation[key].ravel() for key in self._keys])
        return np.asarray(2 * (values - self._low) / (self._high - self._low) - 1, dtype=np.float32)


def symmetric_box(size: int) -> spaces.Space[Any]:
    return spaces.Box(-1, 1, (size,), np.float32)
