"""Runs the tasks of some sweeps on one engine, and puts their results in order."""

from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np

from cfemu.sweeps.engines import Engine
from cfemu.sweeps.journal import Journal
from cfemu.sweeps.study import Study
from cfemu.sweeps.tasks import Samples, split

Progress = Callable[[int, int], None]


def sample(
    studies: Sequence[Study], engine: Engine, journal: Journal | None = None, progress: Progress | None = None
) -> list[list[Samples]]:
    """Computes every independent sample, and returns them by study and by point.

    Samples are kept one by one, and not as running sums, so the order in which tasks finish changes no bit.
    `progress` is told the finished and the total rounds, first of all those that the journal holds.
    """
    owned = [(owner, task) for owner, study in enumerate(studies) for task in split(study)]
    tasks, names = [task for _, task in owned], [f"{owner}-{task.name}" for owner, task in owned]
    results = [journal.read(name, task.shape) if journal else None for name, task in zip(names, tasks, strict=True)]
    missing = [index for index, values in enumerate(results) if values is None]
    total = sum(task.size for task in tasks)
    done = total - sum(tasks[index].size for index in missing)
    if progress:
        progress(done, total)
    with closing(engine.run([tasks[index] for index in missing])) as finished:
        for position, values in finished:
            index = missing[position]
            results[index] = values
            if journal:
                journal.write(names[index], values)
            done += tasks[index].size
            if progress:
                progress(done, total)

    pieces: list[list[list[Samples]]] = [[[] for _ in study.points] for study in studies]
    for (owner, task), result in zip(owned, results, strict=True):
        for point, piece in zip(task.points, np.asarray(result).swapaxes(0, 1), strict=True):
            pieces[owner][point].append(piece)
    return [[np.concatenate(point) for point in study] for study in pieces]
