"""The arrays in NumPy and MATLAB files."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu_shared.errors import InputError
from cfemu_shared.files.text import read_bytes

_HDF5_MARK = b"\x89HDF"
_MATLAB_HEADER_BYTES = 512

Variables = Iterator[tuple[str, NDArray[Any]]]


def read_array(path: Path, variable: str | None, usual_name: str) -> tuple[str, NDArray[Any]]:
    """A description and the values of `variable`, or of the array called `usual_name`, or of the only one."""
    data = read_bytes(path)
    is_matlab = path.suffix.lower() == ".mat"
    try:
        arrays = dict(_matlab(data) if is_matlab else _numpy(data))
    except Exception as error:  # The libraries fail in many ways on a damaged file.
        remedy = "save(file, name, '-v7')" if is_matlab else "numpy.save, as an array of numbers"
        raise InputError(f"{path}: cannot be read ({error}). Save it again with {remedy}") from None
    if "" in arrays:
        return str(path), arrays[""]
    if variable is None:
        found = [name for name in arrays if name.lower() == usual_name]
        found = found or [name for name, array in arrays.items() if array.size > 1] or list(arrays)
    else:
        found = [variable] if variable in arrays else [n for n in arrays if n.lower() == variable.lower()]
    if not arrays:
        raise InputError(f"{path}: holds no array of numbers. Save a MATLAB table with table2array or as CSV")
    if len(found) != 1:
        problem = f"has no array of numbers called {variable!r}" if variable else "holds several arrays"
        names = ", ".join(f"{name} ({'×'.join(map(str, array.shape))})" for name, array in arrays.items())
        raise InputError(f"{path}: {problem}. Set the option variable to one of {names}")
    return f"{path}, variable {found[0]!r}", arrays[found[0]]


def _numpy(data: bytes) -> Variables:
    loaded = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        yield "", loaded
    else:
        yield from ((name, array) for name, array in loaded.items() if array.dtype.kind not in "SU")


def _matlab(data: bytes) -> Variables:
    if data.startswith(_HDF5_MARK) or data.startswith(_HDF5_MARK, _MATLAB_HEADER_BYTES):
        import h5py

        with h5py.File(io.BytesIO(data)) as file:
            yield from _hdf5_variables(file, "")
    else:
        from scipy.io import loadmat

        yield from _classic_variables(loadmat(io.BytesIO(data), struct_as_record=False), "")


def _classic_variables(variables: Mapping[str, Any], prefix: str) -> Variables:
    for name, value in variables.items():
        if hasattr(value, "toarray"):
            value = value.toarray()
        if name.startswith("_") or not isinstance(value, np.ndarray):
            continue
        if value.dtype.kind in "iufc":
            yield prefix + name, value
        elif value.size == 1 and hasattr(value.item(), "_fieldnames"):
            yield from _classic_variables(vars(value.item()), f"{prefix}{name}.")


def _hdf5_variables(group: Any, prefix: str) -> Variables:
    for name, value in group.items():
        kind = np.bytes_(value.attrs.get("MATLAB_class", b"double")).decode()
        # MATLAB also stores text, objects and the parts of a sparse matrix as arrays of integers.
        if name.startswith("#") or {"MATLAB_sparse", "MATLAB_empty"} & set(value.attrs):
            continue
        if hasattr(value, "items"):
            yield from _hdf5_variables(value, f"{prefix}{name}.")
        elif kind.startswith(("double", "single", "int", "uint")) and value.dtype.kind in "iuf":
            # HDF5 holds MATLAB's column-major arrays with their axes reversed.
            yield prefix + name, np.asarray(value).T
