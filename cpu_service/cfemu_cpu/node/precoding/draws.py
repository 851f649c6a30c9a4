"""The draws from which a node finds the mean power E‖v‖² of its precoders. They stand for many coherence blocks."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cfemu_shared.arrays import Complexes, Ints
from cfemu_shared.phy.estimator import TapModel

# Several subcarriers of one draw are nearly as good as several draws, and take less time.
_SUBCARRIERS = 4


class TapSource(Protocol):
    """The taps that APs receive in the windows of a `model`, over the fading and the noise."""

    def draw(self, model: TapModel, draws: range) -> Complexes:
        """Some draws of the taps. Shape (read, M, draws)."""

    def root(self, model: TapModel) -> Complexes | None:
        """A square root of each tap's covariance, if that is known. Shape (read, M, M)."""


@dataclass(frozen=True)
class Sampling:
    """So many `draws` from a `source`, each on a comb of `subcarriers`. The band has so many `combs`."""

    source: TapSource
    draws: int
    subcarriers: Ints
    combs: int

    @classmethod
    def of(cls, source: TapSource, samples: int, size: int, is_flat: bool, start: float) -> "Sampling":
        """About so many `samples`, spread over `size` subcarriers from the share `start` of a step on."""
        count = 1 if is_flat else min(_SUBCARRIERS, size)
        subcarriers = ((np.arange(count) + start) * size / count).astype(np.int64)
        return cls(source, -(-samples // count), subcarriers, -(-size // count))

    @property
    def samples(self) -> int:
        return self.draws * len(self.subcarriers)

    @property
    def own_weight(self) -> float:
        """The weight of the round's own channel, as one more draw."""
        return 1 / (self.draws + 1)
