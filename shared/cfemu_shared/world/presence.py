"""The rounds in which a trace has each UE: from its first row to its last."""

import weakref
from dataclasses import dataclass
from typing import Self

import numpy as np

from cfemu_shared.arrays import Bools, Floats
from cfemu_shared.scenario import Scenario

# A row that is meant for the start of a round may have been rounded either way. Unix times keep only 0.2 µs.
_SAME_INSTANT_S = 1e-6


@dataclass(frozen=True)
class Presence:
    """The first and the last round that start within each UE's rows. Both have the shape (K,).

    A UE without rows has −∞ and ∞. One whose rows all lie between two rounds has its last round before its first.
    """

    first_round: Floats
    last_round: Floats

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        first_s, last_s = _first_and_last_rows_s(scenario)
        round_s = scenario.timing.round_ms / 1e3
        slack_s = min(_SAME_INSTANT_S, round_s / 100)
        return cls(np.ceil((first_s - slack_s) / round_s), np.floor((last_s + slack_s) / round_s))

    def absent(self, start: int, stop: int) -> Bools:
        """For each UE, whether a round from `start` to before `stop` lies outside its rows."""
        return (start < self.first_round) | (self.last_round < stop - 1)


def leaves_ues_down(scenario: Scenario) -> bool:
    """Whether these settings have a UE down in some round of the run, for being outside its rows."""
    is_asked = scenario.mobility is not None and scenario.mobility.outside_trace == "down"
    return is_asked and bool(Presence.of(scenario).absent(0, scenario.rounds).any())


# Every round asks, and a trace may have a million rows. An entry lasts as long as its `[mobility]` section.
_known_s: dict[tuple[int, int], tuple[Floats, Floats]] = {}


def _first_and_last_rows_s(scenario: Scenario) -> tuple[Floats, Floats]:
    mobility, ues = scenario.mobility, scenario.network.ues
    if mobility is None or mobility.trace is None:
        return np.full(ues, -np.inf), np.full(ues, np.inf)
    key = id(mobility), ues
    if key not in _known_s:
        times_s = np.array([row[0] for row in mobility.trace])
        ue_of_row = np.array([row[1] for row in mobility.trace], dtype=np.int64)
        first_s, last_s = np.full(ues, np.nan), np.full(ues, np.nan)
        np.fmin.at(first_s, ue_of_row, times_s)
        np.fmax.at(last_s, ue_of_row, times_s)
        _known_s[key] = np.where(np.isnan(first_s), -np.inf, first_s), np.where(np.isnan(last_s), np.inf, last_s)
        weakref.finalize(mobility, _known_s.pop, key, None)
    return _known_s[key]
