"""Each UE's own values in a sweep: as arrays in its table, and as files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cfemu.output.mat import append_cells, fits_a_variable
from cfemu.sweeps.pool import missing_share
from cfemu.sweeps.study import Point, Study, samples_column
from cfemu.sweeps.tasks import Samples
from cfemu_shared.arrays import Floats
from cfemu_shared.files.spreadsheets import csv_bytes, csv_start, csv_text

_ROWS_A_PIECE = 50_000


def by_round_and_ue(values: Floats, point: Point) -> Floats:
    """A view of `values`, (samples, values a sample), as (drops, UEs), or with mobility as (repeats, rounds, UEs)."""
    rounds = point.scenario.rounds
    return values.reshape(len(values), rounds, values.shape[1] // rounds) if point.scenario.mobility else values


def left_out_warnings(study: Study, samples: Sequence[Samples]) -> list[str]:
    """Says so if some UEs lack a value, as an unserved one lacks an SINR, since the others then look better."""
    warnings = []
    for name, column in study.pooled.items():
        if percent := 100 * max(missing_share(point[column]) for point in samples):
            warnings.append(f"up to {percent:.3g} % of a point's UEs have no {column}, and are not in {name} or a CDF")
    return warnings


def write_samples_csv(path: Path, study: Study, table: pd.DataFrame) -> None:
    """Writes a row for each UE in each round of each point. Only a whole table gets the name `path`."""
    texts = [str(text) for axis in study.axes for text in (axis.name, *axis.choices)]
    partial = path.with_suffix(".partial")
    try:
        with partial.open("wb") as file:
            file.write(csv_start(texts))
            for index, piece in enumerate(_pieces(study, table)):
                file.write(csv_bytes(csv_text(piece, header=index == 0, last=study.sampled)))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def append_samples_mat(path: Path, study: Study, table: pd.DataFrame) -> list[str]:
    """Adds a cell array for each sampled column to a MAT-file. Returns a warning for each that is too large."""
    warnings = []
    for name in map(samples_column, study.sampled):
        if fits_a_variable(list(table[name])):
            append_cells(path, name, list(table[name]))
        else:
            warnings.append(f"{path.name} has no {name}, since a variable holds at most 2 GiB. They are in samples.csv")
    return warnings


def _pieces(study: Study, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    # With mobility anywhere in the grid, the drops of a point without it are the rounds of its only repeat.
    is_moving = any(point.scenario.mobility for point in study.points)
    for row, point in enumerate(study.points):
        shape = table["repeats"][row], point.scenario.rounds, point.scenario.network.ues
        arrays = {name: table[samples_column(name)][row] for name in study.sampled}
        arrays = {name: values.reshape(shape) for name, values in arrays.items() if values.size}
        rows = int(np.prod(shape)) if arrays else 0
        for first in range(0, rows, _ROWS_A_PIECE):
            repeat, round_, ue = np.unravel_index(np.arange(first, min(first + _ROWS_A_PIECE, rows)), shape)
            place = {"repeat": repeat, "round": round_} if is_moving else {"drop": round_}
            values = {name: arrays[name][repeat, round_, ue] if name in arrays else np.nan for name in study.sampled}
            # The labels as the table has them, so that the two files join.
            labels = {axis.name: table[axis.name][row] for axis in study.axes}
            yield pd.DataFrame(labels | place | {"ue": ue} | values)
