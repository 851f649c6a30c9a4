"""Turns a claim into inequalities, and judges each by its 95 % interval."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

from cfemu.paper.estimates import Estimate

Verdict = Literal["fails", "undecided", "holds"]

# One reading for all of the text's vague words: "the same", "nearly constant", "almost coincide" and
# "linear" mean within this share, and "substantially" and "clear" mean beyond it.
NEARLY = 0.05

_WORST_FIRST = ("fails", "undecided", "holds")


@dataclass(frozen=True)
class Condition:
    """The condition that `estimate` lies strictly between `low` and `high`. A `relative` one is a share."""

    where: str
    estimate: Estimate
    low: float = -math.inf
    high: float = math.inf
    relative: bool = False

    @property
    def margin(self) -> float:
        """How far inside its bounds the value lies; negative if outside."""
        return min(self.estimate.value - self.low, self.high - self.estimate.value)

    @property
    def verdict(self) -> Verdict:
        margin, width = self.margin, self.estimate.ci95
        # Any comparison with NaN is false, which leaves an unknown value or interval undecided.
        return "holds" if margin > width else "fails" if margin < -width else "undecided"

    def __str__(self) -> str:
        scale, unit = (100, " %") if self.relative else (1, "")
        need = f"above {scale * self.low:g}" if self.high == math.inf else f"below {scale * self.high:g}"
        need = f"within ±{scale * self.high:g}" if self.low == -self.high else need
        found = f"{scale * self.estimate.value:{'+' if self.relative else ''}.3g} ± {scale * self.estimate.ci95:.2g}"
        return f"{self.where}: {found}{unit} (needs {need}{unit})"


@dataclass(frozen=True)
class JudgedClaim:
    """A claim, in our words, and the conditions that it implies."""

    topic: str
    claim: str
    conditions: Sequence[Condition]

    @cached_property
    def worst(self) -> Condition:
        return min(self.conditions, key=lambda condition: (_WORST_FIRST.index(condition.verdict), condition.margin))

    @property
    def verdict(self) -> Verdict:
        return self.worst.verdict

    def count(self, verdict: Verdict) -> int:
        return sum(condition.verdict == verdict for condition in self.conditions)


def exceeds(where: str, one: Estimate, other: Estimate, by: float = 0) -> Condition:
    """The condition that `one` is above the positive `other` by more than the share `by`."""
    return Condition(where, one / other - 1, low=by, relative=True)


def near(where: str, one: Estimate, other: Estimate, within: float = NEARLY) -> Condition:
    return Condition(where, one / other - 1, -within, within, relative=True)


def rises(where: str, axis: str, curve: Mapping[int, Estimate], by: float = 0) -> Iterator[Condition]:
    """The conditions that a positive curve rises at every step."""
    for (start, before), (end, after) in pairwise(curve.items()):
        yield exceeds(f"{where}, {axis} from {start} to {end}", after, before, by)


def falls(where: str, axis: str, curve: Mapping[int, Estimate]) -> Iterator[Condition]:
    for (start, before), (end, after) in pairwise(curve.items()):
        yield Condition(f"{where}, {axis} from {start} to {end}", after / before - 1, high=0, relative=True)
