"""Tables as files for spreadsheets and for MATLAB. Neither file holds the frame's index."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cfemu.output.mat import NAME_LENGTH, Value, mat_bytes
from cfemu_shared.files.spreadsheets import csv_bytes, csv_start, csv_text

_MATLAB_KEYWORD = re.compile(
    "break|case|catch|classdef|continue|else|elseif|end|for|function|global|if|otherwise|parfor|persistent"
    "|return|spmd|switch|try|while"
)
_NUMERIC = ("empty", "boolean", "integer", "floating", "mixed-integer-float")


def write_csv(path: Path, frame: pd.DataFrame, last: Collection[str] = ()) -> None:
    text = csv_text(frame, last=last)
    path.write_bytes(csv_start([text]) + csv_bytes(text))


def write_mat(
    path: Path, frame: pd.DataFrame | Mapping[str, pd.DataFrame], provenance: Mapping[str, Any] | None = None
) -> None:
    """Writes a MAT-file with a variable per column: doubles with NaN for null, or a cell array of text.

    Of several named frames, each becomes a struct of its columns, ready for `struct2table`.
    A result's `provenance` becomes one more struct.
    """
    variables: dict[str, Value]
    if isinstance(frame, pd.DataFrame):
        variables = _columns(frame)
    else:
        variables = dict(zip(_matlab_names(list(frame)), map(_columns, frame.values()), strict=True))
    if provenance:
        variables["provenance"] = _from_json(provenance)
    path.write_bytes(mat_bytes(variables))


def _from_json(value: Any) -> Value:
    if isinstance(value, Mapping):
        return dict(zip(_matlab_names(list(value)), map(_from_json, value.values()), strict=True))
    return np.array([value], dtype=float) if isinstance(value, int | float) else str(value)


def _columns(frame: pd.DataFrame) -> dict[str, Value]:
    names = _matlab_names([str(name) for name in frame.columns])
    return {name: _column(frame.iloc[:, index]) for index, name in enumerate(names)}


def _column(values: "pd.Series[Any]") -> Value:
    # Integers become doubles too, since MATLAB rounds whatever is computed with an integer.
    if pd.api.types.infer_dtype(values) in _NUMERIC:
        return values.to_numpy(dtype=float, na_value=np.nan)
    return ["" if null else str(cell) for cell, null in zip(values, values.isna(), strict=True)]


def _matlab_names(names: list[str]) -> list[str]:
    """Valid and distinct MATLAB names: `scheduler.beta` becomes `scheduler_beta`."""
    taken: list[str] = []
    for name in names:
        stem = re.sub(r"\W", "_", name, flags=re.ASCII)
        if not stem[:1].isalpha() or _MATLAB_KEYWORD.fullmatch(stem):
            stem = f"x{stem}"
        candidate, uses = stem[:NAME_LENGTH], 1
        while candidate in taken:
            uses += 1
            candidate = f"{stem[: NAME_LENGTH - len(str(uses)) - 1]}_{uses}"
        taken.append(candidate)
    return taken
