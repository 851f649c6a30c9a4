"""Makes a `Cells` of any file, array or data frame."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu.files.cells import Cells, as_cell
from cfemu.files.formats.binary import is_vector, read_array, shape_of
from cfemu.files.formats.delimited import read_delimited
from cfemu.files.formats.maps import read_geojson, read_gpx
from cfemu.terminal import warn
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import DELAYS, FileOptions

_FORMATS = {
    ".npy": "an array",
    ".npz": "named arrays",
    ".mat": "named arrays",
    ".xlsx": "a workbook",
    ".xlsm": "a workbook",
    ".gpx": "GPX",
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
}
# The options that only some formats have.
_FORMATS_OF_OPTION = {
    "sheet": ("a workbook",),
    "variable": ("named arrays",),
    "index": ("an array", "named arrays"),
    "encoding": ("text", "GPX", "GeoJSON"),
    "delimiter": ("text",),
    "skip_rows": ("text", "a workbook"),
    "decimal": ("text", "a workbook", "a data frame", "GPX", "GeoJSON"),
}


def read_table(source: Any, options: FileOptions, key: str) -> Cells:
    """The cells of `source`: a `Path`, a data frame, an array or a list of rows, given for the scenario's `key`."""
    if hasattr(source, "columns"):
        _check_options("the data frame", "a data frame", options)
        return _of_frame(source)
    if not isinstance(source, Path):
        _check_options("the array", "an array", options)
        return _of_stack("the array", source, options, key)
    kind = _FORMATS.get(source.suffix.lower(), "text")
    _check_options(str(source), kind, options)
    if kind == "text":
        return read_delimited(source, options, key)
    if kind == "GPX":
        return read_gpx(source, options, key)
    if kind == "GeoJSON":
        return read_geojson(source, options, key)
    if kind == "a workbook":
        from cfemu.files.formats.workbook import read_workbook  # openpyxl is slow to import.

        return read_workbook(source, options)
    variable, array = read_array(source, options.variable, key)
    description = f"{source}, variable {variable!r}" if variable else str(source)
    return replace(_of_stack(description, array, options, key), variable=variable)


def _check_options(source: str, kind: str, options: FileOptions) -> None:
    idle = [name for name in options.given if kind not in _FORMATS_OF_OPTION.get(name, [kind])]
    if "index" in idle:
        raise InputError(f"{source}: the option index chooses a slice of an array, not of {kind}. Remove it")
    warn(f"{source}: the option {name} has no effect on {kind}. Remove it" for name in idle)


def _of_stack(source: str, values: Any, options: FileOptions, key: str) -> Cells:
    """The table in an array that may have one more axis, for its set-ups."""
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise InputError(f"{source}: its rows differ in length. Give each the same number of cells") from None
    if key == DELAYS and array.ndim < 2 and not array.dtype.names:
        array = array.reshape(-1, 1)
    if not (np.iscomplexobj(array) and key.endswith("_positions")):
        return _of_array(source, _slice(source, array, options.index, axes=2))
    if options.transpose:
        raise InputError(f"{source}: holds x + iy, which may be a row or a column. Remove the option transpose")
    if options.index is None and is_vector(array):
        array = array.ravel()
    elif array.ndim == 3 and 1 in array.shape[:2]:
        array = array.reshape(array.shape[0] * array.shape[1], array.shape[2])
    points = _slice(source, array, options.index, axes=1)
    table = _of_array(source, np.column_stack([points.real, points.imag]))
    return replace(table, titles={"column 1": "real part", "column 2": "imaginary part"})


def _slice(source: str, array: NDArray[Any], index: int | None, axes: int) -> NDArray[Any]:
    """The slice `index` of the last axis, if the array has one more than the `axes` of one set-up."""
    if array.ndim > axes + 1:
        raise InputError(
            f"{source}: is {shape_of(array)}, which has too many axes. Save one set-up, or a stack of them"
        )
    if array.ndim <= axes:
        if index is not None:
            raise InputError(f"{source}: is {shape_of(array)}, which is one set-up. Remove the option index")
        return array
    count = array.shape[-1]
    if (index is None and count != 1) or (index or 0) >= count:
        raise InputError(
            f"{source}: is {shape_of(array)}, a stack of {count} set-ups along its last axis. "
            f"Choose one with the option index = 0, or up to {count - 1}"
        )
    return array[..., index or 0]


def _of_array(source: str, array: NDArray[Any]) -> Cells:
    if array.dtype.names and array.ndim == 1:
        array = np.array([array.dtype.names, *array.tolist()], dtype=object)
    if array.ndim != 2:
        raise InputError(f"{source}: has the shape {array.shape}, but needs two dimensions: rows and columns")
    if array.dtype.kind in "iuf":
        return Cells.of_array(source, np.asarray(np.ma.filled(array.astype(np.float64), np.nan)))
    if array.dtype.kind not in "OSU":
        remedy = ". A channel h has the loss −20·log10|h|" if np.iscomplexobj(array) else ""
        raise InputError(f"{source}: holds {array.dtype} values, but needs real numbers{remedy}")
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
