"""Makes a `Cells` of any file, array or data frame."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cfemu.files.cells import Cells, as_cell
from cfemu.files.formats.binary import read_array
from cfemu.files.formats.delimited import read_delimited
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions

_UNSUPPORTED = (".xls", ".xlsb", ".ods", ".parquet", ".json", ".h5", ".pkl", ".gz", ".zip")


def read_table(source: Any, options: FileOptions, name: str) -> Cells:
    """`source` is a `Path`, a data frame, an array or a list of rows, given for the key `name`."""
    if hasattr(source, "columns"):
        return _of_frame(source)
    if not isinstance(source, Path):
        return _of_array("the array", source)
    suffix = source.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise InputError(f"{source}: {suffix} is not supported. Save it as .csv, .xlsx, .npy, .npz or .mat")
    if suffix in (".npy", ".npz", ".mat"):
        return _of_array(*read_array(source, options.variable, name))
    if suffix in (".xlsx", ".xlsm"):
        from cfemu.files.formats.workbook import read_workbook  # openpyxl is slow to import.

        return read_workbook(source, options)
    return read_delimited(source, options)


def _of_array(source: str, values: Any) -> Cells:
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise InputError(f"{source}: its rows differ in length. Give each the same number of cells") from None
    if array.dtype.names and array.ndim == 1:
        array = np.array([array.dtype.names, *array.tolist()], dtype=object)
    if array.ndim != 2:
        raise InputError(f"{source}: has the shape {array.shape}, but needs two dimensions: rows and columns")
    if array.dtype.kind in "iuf":
        return Cells.of_array(source, np.asarray(np.ma.filled(array.astype(np.float64), np.nan)))
    if array.dtype.kind not in "OSU":
        raise InputError(f"{source}: holds {array.dtype} values, but needs real numbers")
    return Cells.of_array(source, np.frompyfunc(as_cell, 1, 1)(array))


def _of_frame(frame: Any) -> Cells:
    """The frame as `to_csv` would lay it out, but for the labels that pandas makes up."""
    if not hasattr(frame, "index"):
        raise InputError("the data frame: must be one of pandas. Convert it, as with to_pandas()")
    has_header = list(frame.columns) != list(range(frame.shape[1]))
    # Filtering or sorting the rows leaves unnamed numbers in the index, which are not names.
    has_labels = any(frame.index.names) or frame.index.dtype.kind not in "iu"
    if not has_header and not has_labels:
        return _of_array("the data frame", frame.to_numpy())
    header = list(frame.columns)
    if has_labels:
        header = [*frame.index.names, *header]
        frame = frame.reset_index(allow_duplicates=True)
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    table = _of_array("the data frame", np.array([header, *rows] if has_header else rows, dtype=object))
    # Without an index of names, the first column may still hold them.
    return replace(table, margins=(has_header, has_labels or None))
