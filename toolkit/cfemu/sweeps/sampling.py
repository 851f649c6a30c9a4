"""Runs the tasks of some sweeps on one engine, and puts their results in order."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from cfemu.sweeps.engines import Engine
from cfemu.sweeps.journal import Journal
from cfemu.sweeps.spill import spilled_floats
from cfemu.sweeps.study import Study
from cfemu.sweeps.tasks import Samples, Task, split

Progress = Callable[[int, int], None]


def sample(
    studies: Sequence[Study], engine: Engine, journal: Journal | None = None, progress: Progress | None = None
) -> list[list[Samples]]:
    """Computes every independent sample, and returns them by study and by point.

    Samples are kept one by one, and not as running sums, so the order in which tasks finish changes no bit.
    `progress` is told the finished and the total rounds, first of all those that the journal holds.
    """
    tasks_of = list(map(split, studies))
    samples = [_room(tasks, journal.out if journal else None) for tasks in tasks_of]
    missing, done, total = [], 0, 0
    for owner, tasks in enumerate(tasks_of):
        for task in tasks:
            name = f"{owner}-{task.name}"
            total += task.size
            if journal and (values := journal.read(name, task)) is not None:
                _place(values, task, samples[owner])
                done += task.size
            else:
                missing.append((owner, name, task))
    if progress:
        progress(done, total)
    with closing(engine.run([task for _, _, task in missing])) as finished:
        for index, values in finished:
            owner, name, task = missing[index]
            _place(values, task, samples[owner])
            if journal:
                journal.write(name, values)
            done += task.size
            if progress:
                progress(done, total)
    return samples


def _room(tasks: Sequence[Task], scratch: Path | None) -> list[Samples]:
    """An empty array for the samples of each point. They are parts of one, which lies on disk if it is large."""
    last_tasks = {point: task for task in tasks for point in task.points}
    shapes = [(task.samples.stop, task.dtype) for _, task in sorted(last_tasks.items())]
    starts_bytes = np.cumsum([0, *(count * dtype.itemsize for count, dtype in shapes)])
    room = spilled_floats(starts_bytes[-1] // 8, scratch)
    return [np.ndarray(*shape, buffer=room, offset=start) for shape, start in zip(shapes, starts_bytes, strict=False)]


def _place(values: Samples, task: Task, points: Sequence[Samples]) -> None:
    """Copies a task's `values` to its points. A journal's may have more columns than the study asks for."""
    for index, point in enumerate(task.points):
        for field in task.dtype.names or ():
            points[point][field][task.samples.start : task.samples.stop] = values[field][:, index]
