"""The summary of a run: the mean of each metric over the rounds, and percentiles pooled over all UEs."""

from collections import deque

import numpy as np

from cfemu_cpu.instruments.bottleneck import Blame, with_blame_of
from cfemu_cpu.instruments.planned import CHURN
from cfemu_cpu.instruments.record import Metrics, Record
from cfemu_shared.arrays import Floats, percentile, percentile_of_lowest
from cfemu_shared.protocol.table import Model
from cfemu_shared.scenario import Scenario

# Each is a percentile of this column of the UEs' rows, over all kept rounds together.
POOLED = {"se_uplink_p5_pooled": "se_uplink", "se_downlink_p5_pooled": "se_downlink"}
POOLED_PERCENT = 5


def counted_metrics(record: Record, scenario: Scenario) -> Metrics:
    """A round's metrics as they enter a mean. Round 0 of an evolving network has no round before it to differ from."""
    if scenario.mobility and record.round == 0:
        return record.metrics | dict.fromkeys(CHURN)
    return record.metrics


class Summary(Model):
    """The sum and the count of each metric's values that are not null, the pooled percentiles, and the bottlenecks."""

    totals: dict[str, tuple[float, int]] = {}  # noqa: RUF012 (pydantic copies defaults)
    pooled: dict[str, float] = {}  # noqa: RUF012
    blames: list[Blame] = []  # noqa: RUF012
    downlink_blames: list[Blame] = []  # noqa: RUF012

    def add(self, metrics: Metrics) -> None:
        for name, value in metrics.items():
            total, count = self.totals.get(name, (0.0, 0))
            self.totals[name] = (total, count) if value is None else (total + value, count + 1)

    @property
    def values(self) -> Metrics:
        return {name: total / count if count else None for name, (total, count) in self.totals.items()} | self.pooled


class Summariser:
    """Keeps a run's `summary` up to date, from its rounds in order.

    To go on from the `summary` of earlier rounds, it must first `recall` those that the run still keeps.
    """

    def __init__(self, scenario: Scenario, summary: Summary | None = None) -> None:
        self._scenario = scenario
        self.summary = summary or Summary()
        self._tails = {
            name: _Newest(scenario.keep_rounds)
            if scenario.keep_rounds
            else _LowTail(scenario.rounds * scenario.network.ues)
            for name in POOLED
            if scenario.spectral_efficiency
        }

    def add(self, record: Record) -> None:
        metrics = counted_metrics(record, self._scenario)
        # A run that an older release began gets no mean of a metric that its first rounds lack.
        names = self.summary.totals or metrics
        self.summary.add({name: metrics.get(name) for name in names})
        self.summary.blames = with_blame_of(record, self.summary.blames)
        self.summary.downlink_blames = with_blame_of(record, self.summary.downlink_blames, "downlink")
        self.recall(record)
        self.summary.pooled = {name: tail.percentile() for name, tail in self._tails.items()}

    def recall(self, record: Record) -> None:
        """Takes the rates of a round that `summary` has counted already."""
        for name, tail in self._tails.items():
            tail.add(record.group("ues")[POOLED[name]])


class _Newest:
    """The percentile over the newest rounds. That over all rounds would need ever more memory."""

    def __init__(self, rounds: int) -> None:
        self._rounds: deque[Floats] = deque(maxlen=rounds)

    def add(self, values: Floats) -> None:
        self._rounds.append(values)

    def percentile(self) -> float:
        return percentile(np.concatenate(self._rounds), POOLED_PERCENT)


class _LowTail:
    """The exact percentile of up to `most_values` values, from only those that can still decide it."""

    def __init__(self, most_values: int) -> None:
        self._room = most_values * POOLED_PERCENT // 100 + 2
        self._lowest: Floats = np.empty(0)
        self._count = 0

    def add(self, values: Floats) -> None:
        values = np.sort(values)
        self._lowest = np.insert(self._lowest, self._lowest.searchsorted(values), values)[: self._room]
        self._count += len(values)

    def percentile(self) -> float:
        return percentile_of_lowest(self._lowest, self._count, POOLED_PERCENT)
