"""`cfemu.sweep`: a grid of scenarios, to a table and its files."""

import json
import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from importlib import metadata
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cfemu.functions.failures import as_raised
from cfemu.functions.function import Rule, code_identity, user_digests
from cfemu.functions.options import unread_warnings
from cfemu.output.directions import DOWNLINK, UPLINK
from cfemu.output.notes import cap_note
from cfemu.reruns import origin_of, rerun_warnings
from cfemu.scenario import Source
from cfemu.sweeps.differences import pairing_warnings, thin_tail_warnings
from cfemu.sweeps.engines import Engine
from cfemu.sweeps.journal import Journal, claimed
from cfemu.sweeps.sampling import Progress, sample
from cfemu.sweeps.stages import RESULTS
from cfemu.sweeps.study import Scale, Study, load_study, samples_column
from cfemu.sweeps.table import capped_points, heavy_tail_notes, shown_metrics, tabulate
from cfemu.sweeps.tasks import repeat_seed
from cfemu.sweeps.ue_samples import append_samples_mat, left_out_warnings, write_samples_csv
from cfemu.terminal import warn
from cfemu_cpu.caveats import warnings_of
from cfemu_cpu.caveats.mask import mask_warnings
from cfemu_cpu.caveats.power import UNCONVERGED
from cfemu_cpu.caveats.schemes import PLAN_WARNINGS
from cfemu_cpu.node.problem import Scheme
from cfemu_cpu.results.provenance import Provenance, own_code
from cfemu_cpu.rounds.observation import observe
from cfemu_shared.errors import InputError
from cfemu_shared.scenario.saved import saved_values
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.history import World

_FILES = ("sweep.csv", "sweep.mat", "sweep.png", "sweep.pdf", "points.json", "samples.csv", "cdf.png", "cdf.pdf")


def sweep(
    scenario: Source = "paper",
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    scheme: Rule | Scheme | str | None = None,
    drops: int | None = None,
    repeats: int | None = None,
    radio: bool | None = None,
    metrics: Sequence[str] | None = None,
    samples: bool | str | Sequence[str] | None = None,
    baseline: Any = None,
    x: str | None = None,
    x_scale: Scale | None = None,
    y_scale: Scale | None = None,
    out: str | os.PathLike[str] | None = None,
    fresh: bool = False,
    workers: int | None = None,
    dask: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Runs a scenario at every point of `grid`. Returns a row per point, with means and `<metric>_ci95`.

    `<metric>_heavy_tail` marks a mean that a few samples carry, whose interval cannot be trusted.

    `grid` maps dotted keys to lists of values. A list of tables that each have a `label` changes several
    keys together. `drops` sets `rounds`: 100 if neither is given. With mobility the rounds are correlated,
    so a point is `repeats` (10) independent runs. `metrics` are plotted against the axis `x`, and the radio
    is skipped if none of them needs it, or if `radio` is False. `x_scale` and `y_scale` are "linear", "log"
    or "auto", the default, with which an axis that spans decades is logarithmic.

    `samples=True` keeps each UE's rates and throughputs, and names such as "sinr_db" keep those columns of the UEs.
    The column `<name>_samples` then has an array for each point, of shape (drops, UEs), or with mobility
    (repeats, rounds, UEs). `out` gets them as `samples.csv` and in the `.mat` file, with a plot of their CDFs.

    `baseline` is a value of an axis, or `{key: value}`. Each point is paired, drop by drop, with the one that has
    this value and is otherwise the same, which gives `<metric>_diff` and `<metric>_diff_ci95`.

    A function may be a value of `scheduler.scheme`, or of a block's or a power rule's key, in the grid. It may also
    be the `scheme` of all points.

    `out` is a folder for CSV, `.mat` and the plot. A sweep resumes from it, unless `fresh` is set.
    The work goes to `workers` processes, one a core by default, or to the Dask scheduler at the address
    `dask`. `progress` is told the finished and the total rounds. Raises `InputError` for bad input.

    >>> table = sweep("paper", {"scheduler.scheme": ["aps", "ci"]}, drops=5, radio=False)
    >>> table["control_bits_per_link"].tolist()
    [6.0, 2.0]
    """
    engine = Engine(workers, dask)
    fixed = {} if scheme is None else {"scheduler.scheme": scheme}
    plot = {"metrics": metrics, "x": x, "x_scale": x_scale, "y_scale": y_scale}
    size = {"drops": drops, "repeats": repeats, "radio": radio}
    study = load_study(scenario, fixed, grid=grid, samples=samples, baseline=baseline, **size, **plot)
    if out is None and (x_scale or y_scale):
        warn("x_scale and y_scale have no effect without out, since no plot is drawn")
    with as_raised(), engine:
        table = run_study(study, engine, None if out is None else Path(out), fresh, progress)
    warn(heavy_tail_notes(study, table))
    return table


def run_study(study: Study, engine: Engine, out: Path | None, fresh: bool, progress: Progress | None) -> pd.DataFrame:
    warnings = warnings_of([point.scenario for point in study.points], radio=study.stage == "radio")
    if any(point.scenario.keep_rounds for point in study.points):
        warnings.append("keep_rounds has no effect in a sweep, whose figures are of all rounds")
    warnings += _rerun_warnings(study) + pairing_warnings(study)
    warn(warnings)
    if out is None:
        return _computed(study, engine, None, progress, warnings)
    with claimed(out):
        journal = Journal(out, [study])
        if fresh:
            journal.discard()
            for other in journal.others():
                shutil.rmtree(other)
            # The old table must not pass for that of this sweep, if this one is interrupted.
            for name in _FILES:
                (out / name).unlink(missing_ok=True)
        if others := journal.others():
            code = "the code of cfemu or of your scheme, a power rule or a block of yours"
            how = f" ({code}, or NumPy's version, has changed since)"
            raise InputError(
                f"{out} holds a different sweep{how if journal.is_same_study(others[0]) else ''}: "
                "choose another --out, or replace it with --fresh"
            )
        table = _computed(study, engine, journal, progress, warnings)
        _write_files(out, study, table, warnings)
    return table


def _rerun_warnings(study: Study) -> list[str]:
    """Why a sweep around a saved result may not give its numbers. Points that share their code share its digests."""
    reruns = [point.scenario for point in study.points if origin_of(point.scenario).run]
    codes = list(map(code_identity, reruns))
    digests = {code: user_digests(each) for code, each in dict(zip(codes, reruns, strict=True)).items()}
    now = (Provenance.of(each, digests[code]) for code, each in zip(codes, reruns, strict=True))
    return list(dict.fromkeys(text for texts in map(rerun_warnings, reruns, now) for text in texts))


def _computed(
    study: Study, engine: Engine, journal: Journal | None, progress: Progress | None, warnings: list[str]
) -> pd.DataFrame:
    """The sweep's table. `warnings` gains those that only the finished rounds can give."""
    (samples,) = sample([study], engine, journal, progress)
    was_read = np.any([point["options_read"].any(axis=0) for point in samples], axis=0)
    found = unread_warnings(study.option_names, set(compress(study.option_names, was_read)))
    was_warned = np.any([point["warned"].any(axis=0) for point in samples], axis=0)
    found += [text for text in compress(PLAN_WARNINGS, was_warned) if text not in warnings]
    table = tabulate(study, samples, journal.out if journal else None)
    if not table["links"].any():
        found += mask_warnings(observe(World(Script(study.points[0].scenario)).move_to(0), 0))
    for way in (UPLINK, DOWNLINK):
        if capped := capped_points(table, way):
            found.append(f"at {capped} of {len(table)} points {cap_note(way)}")
    if "power_unconverged" in table and table["power_unconverged"].any():
        found.append(UNCONVERGED)
    found += left_out_warnings(study, samples)
    found += thin_tail_warnings(study, samples, table, shown_metrics(study, table))
    warn(found)
    warnings += found
    return table


def _write_files(out: Path, study: Study, table: pd.DataFrame, warnings: list[str]) -> None:
    from cfemu.output.figures import save_figure
    from cfemu.output.tables import write_csv, write_mat
    from cfemu.sweeps.cdf import draw_cdfs
    from cfemu.sweeps.plot import draw

    numbers = table.drop(columns=list(map(samples_column, study.sampled)))
    write_csv(out / "sweep.csv", numbers, last=_optional_columns(study))
    write_mat(out / "sweep.mat", numbers)
    save_figure(draw(study, table), out / "sweep")
    if study.sampled:
        too_large = append_samples_mat(out / "sweep.mat", study, table)
        warn(too_large)
        warnings += too_large
        save_figure(draw_cdfs(study, table, out), out / "cdf")
        write_samples_csv(out / "samples.csv", study, table)
    points = [
        {
            "labels": {name: str(label) for name, label in point.labels.items()},
            "seeds": [repeat_seed(point.scenario.seed, repeat) for repeat in range(repeats)],
            "scenario": saved_values(point.scenario),
            "defaults": Provenance.of(point.scenario).defaults,
        }
        for point, repeats in zip(study.points, table["repeats"], strict=True)
    ]
    with (out / "points.json").open("w", encoding="utf-8") as file:
        head = {"version": metadata.version("cfemu"), "code": asdict(study.code), "warnings": warnings}
        json.dump(head | {"provenance": own_code(), "points": points}, file)


def _optional_columns(study: Study) -> list[str]:
    """The columns that only an option adds: the percentiles of other values than the results, and the differences."""
    asked = [name for name, column in study.pooled.items() if column not in RESULTS]
    differences = [f"{name}_diff" for name in (*study.columns, *study.pooled) if study.baseline]
    return [name + suffix for name in (*asked, *differences) for suffix in ("", "_ci95")]
