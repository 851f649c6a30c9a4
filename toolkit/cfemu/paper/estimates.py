"""Means over common drops, and the intervals of their differences and ratios."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cfemu.sweeps.statistics import half_width, mean_of_known
from cfemu_shared.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    """A value, and each drop's first-order effect on it (the delta method).

    Two schemes that meet the same drops err together, and arithmetic on the effects lets that cancel.
    """

    value: float
    effects: Floats

    @classmethod
    def of(cls, samples: Floats) -> Self:
        mean = float(mean_of_known(samples))
        return cls(mean, samples - mean)

    @cached_property
    def ci95(self) -> float:
        return float(half_width(self.effects))

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value + other.value, self.effects + other.effects)

    def __sub__(self, other: "Estimate | float") -> "Estimate":
        return self + other * -1 if isinstance(other, Estimate) else Estimate(self.value - other, self.effects)

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.effects * factor)

    def __truediv__(self, other: "Estimate") -> "Estimate":
        divisor = other.value or np.nan
        ratio = self.value / divisor
        return Estimate(ratio, (self.effects - ratio * other.effects) / divisor)
