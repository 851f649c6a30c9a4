"""Cuts a sweep into tasks that any worker can compute on its own."""

import hashlib
import math
import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cfemu.functions.failures import TaskFailure
from cfemu.functions.function import functions_of, options_read
from cfemu.output.directions import ways_of
from cfemu.sweeps.code import Code
from cfemu.sweeps.stages import Stage, drop_key, measure, ue_columns
from cfemu.sweeps.statistics import mean_of_known
from cfemu.sweeps.study import Study, describe
from cfemu_cpu.caveats.schemes import PLAN_WARNINGS
from cfemu_cpu.instruments.record import Record
from cfemu_cpu.instruments.summary import counted_metrics
from cfemu_shared import streams
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Scenario
from cfemu_shared.users_code import is_users

# A structured array. A sample is a drop, or with mobility a whole run. It has `metrics`, with NaN for null.
# `options_read` is 1 for each option that a function has read, and `warned` for each of `PLAN_WARNINGS` that holds.
# For each pooled column it has the values of all its UEs, round by round, or none if the point lacks that column.
Samples = NDArray[np.void]

# Long enough to hide the cost of sending a task, and short enough to lose little when interrupted.
_TASK_MS = 500
_MOST_POINTS_A_TASK = 32
# Rough costs of a round, in ms: a fixed part, and one for each UE–AP pair. They only size the tasks.
_ROUND_MS: dict[Stage, tuple[float, float]] = {"association": (0.2, 3e-5), "signalling": (2, 1e-4), "radio": (4, 1e-3)}
_COMBINER_MS = 0.03


@dataclass(frozen=True)
class Task:
    """Some rounds of some points. `samples` says where its results go: drops, or one repeat with mobility.

    `ue_counts` has the number of values that a round gives of each pooled column.
    """

    name: str
    place: str
    stage: Stage
    columns: tuple[str, ...]
    option_names: tuple[str, ...]
    ue_counts: dict[str, int]
    points: tuple[int, ...]
    scenarios: tuple[Scenario, ...]
    rounds: range
    samples: range
    code: Code

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.samples), len(self.points)

    @property
    def dtype(self) -> np.dtype[np.void]:
        return self._dtype(len(self.rounds) // len(self.samples))

    @property
    def size(self) -> int:
        """The number of rounds, for the progress bar."""
        return len(self.rounds) * len(self.points)

    def require_portable(self) -> None:
        """Raises `InputError` if a function cannot be sent to a worker."""
        pickle.dumps(list(map(functions_of, self.scenarios)))

    def compute(self) -> Samples:
        """Plays the rounds, and returns their samples. Shape (samples, points)."""
        try:
            self.code.require_here()
            rounds = np.stack([self._of_round(each) for each in measure(self.stage, self.scenarios, self.rounds)])
        except (Exception, SystemExit) as error:
            if is_users(error):
                raise TaskFailure.of(error, self.place) from None
            if isinstance(error, InputError):
                raise InputError(f"at {self.place}: {error}") from None
            raise
        samples = self._as_one_sample(rounds) if self.scenarios[0].mobility else rounds
        for point, read in enumerate(map(options_read, self.scenarios)):
            samples["options_read"][:, point] = [name in read for name in self.option_names]
        return samples

    def _of_round(self, records: Sequence[Record]) -> Samples:
        """The samples of one round, shape (points,)."""
        samples = np.empty(len(records), self._dtype(rounds=1))
        counted = map(counted_metrics, records, self.scenarios)
        samples["metrics"] = np.array([[each.get(name) for name in self.columns] for each in counted], dtype=float)
        samples["warned"] = [[text in record.plan_warnings for text in PLAN_WARNINGS] for record in records]
        for column, count in self.ue_counts.items():
            if count:
                samples[column] = [record.group("ues")[column] for record in records]
        return samples

    def _as_one_sample(self, rounds: Samples) -> Samples:
        """The means of a run's metrics, and the UEs' values of all its rounds."""
        sample = np.empty(self.shape, self.dtype)
        sample["metrics"] = mean_of_known(rounds["metrics"])
        sample["warned"] = rounds["warned"].max(axis=0)
        for column in self.ue_counts:
            sample[column] = rounds[column].ravel()
        return sample

    def _dtype(self, rounds: int) -> np.dtype[np.void]:
        lengths = {"metrics": len(self.columns), "options_read": len(self.option_names), "warned": len(PLAN_WARNINGS)}
        lengths |= {column: rounds * count for column, count in self.ue_counts.items()}
        return np.dtype([(name, float, (length,)) for name, length in lengths.items()])


def split(study: Study) -> list[Task]:
    """The tasks of a study. They depend on it alone, so a sweep can resume on another engine."""
    return [task for points in _groups(study) for task in _tasks(study, points)]


def repeat_seed(seed: int, repeat: int) -> int:
    """The seed of a repeat. The first has the scenario's, and the others share none with a neighbouring seed."""
    return int(streams.generator(seed, "repeat", repeat).integers(2**63)) if repeat else seed


def _groups(study: Study) -> Iterator[tuple[int, ...]]:
    """Points that are computed together, since one drawn drop serves them all."""
    groups: dict[bytes | int, list[int]] = {}
    for index, point in enumerate(study.points):
        key = hashlib.sha256(drop_key(point.scenario).encode()).digest() if study.stage == "association" else index
        groups.setdefault(key, []).append(index)
    for group in groups.values():
        for start in range(0, len(group), _MOST_POINTS_A_TASK):
            yield tuple(group[start : start + _MOST_POINTS_A_TASK])


def _tasks(study: Study, points: tuple[int, ...]) -> Iterator[Task]:
    scenarios = tuple(study.points[index].scenario for index in points)
    first, labels = scenarios[0], study.points[points[0]].labels
    common = {
        name: label for name, label in labels.items() if all(study.points[i].labels[name] == label for i in points)
    }

    own_columns = ue_columns(study.stage, [first]) if study.pooled else ()
    ue_counts = {column: first.network.ues * (column in own_columns) for column in study.pooled.values()}
    measured = study.stage, study.columns, study.option_names, ue_counts

    def task(scenarios: tuple[Scenario, ...], rounds: range, samples: range) -> Task:
        name, place = f"{points[0]}-{samples.start}-{samples.stop}", describe(common) or "one of the points"
        return Task(name, place, *measured, points, scenarios, rounds, samples, study.code)

    if first.mobility:
        for repeat in range(study.options.repeats):
            scenario = first.model_copy(update={"seed": repeat_seed(first.seed, repeat)})
            yield task((scenario,), range(first.rounds), range(repeat, repeat + 1))
        return
    pieces = math.ceil(first.rounds * len(points) * _round_ms(study.stage, first) / _TASK_MS)
    step = math.ceil(first.rounds / pieces)
    for start in range(0, first.rounds, step):
        drops = range(start, min(start + step, first.rounds))
        yield task(scenarios, drops, drops)


def _round_ms(stage: Stage, scenario: Scenario) -> float:
    fixed_ms, pair_ms = _ROUND_MS[stage]
    pairs = scenario.network.ues * scenario.network.aps
    if stage == "radio":
        pair_ms *= scenario.radio.antennas * scenario.radio.pilot_samples / 80
        pair_ms *= 1 + (scenario.data.symbols * len(ways_of(scenario.data)) if scenario.data else 0)
    round_ms = fixed_ms + pairs * pair_ms
    if scenario.spectral_efficiency is None:
        return round_ms
    draws = 0 if scenario.has_plain_mr else scenario.spectral_efficiency.draws
    return 10 * round_ms + draws * scenario.network.ues * _COMBINER_MS
