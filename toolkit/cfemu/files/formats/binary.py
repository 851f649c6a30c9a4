"""The arrays in NumPy and MATLAB files."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfemu.files.formats.matlab_tags import check_tags
from cfemu.files.headings import heading
from cfemu.terminal import warn
from cfemu_shared.errors import InputError
from cfemu_shared.files.text import read_bytes

_HDF5_MARK = b"\x89HDF"
_MATLAB_HEADER_BYTES = 512

Variables = Iterator[tuple[str, NDArray[Any]]]


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """All arrays of numbers in a file, with MATLAB's order of axes. That of a `.npy` file is called ""."""
    data = read_bytes(path)
    is_matlab = path.suffix.lower() == ".mat"
    try:
        return dict(_matlab(data) if is_matlab else _numpy(data))
    except Exception as error:  # The libraries fail in many ways on a damaged file.
        remedy = "save(file, name, '-v7')" if is_matlab else "numpy.save, as an array of numbers"
        raise InputError(f"{path}: cannot be read ({error}). Save it again with {remedy}") from None


def read_array(path: Path, variable: str | None, key: str) -> tuple[str, NDArray[Any]]:
    """The name and the values of `variable`, or else of the one array that suits `key`."""
    arrays = read_arrays(path)
    if not arrays:
        raise InputError(f"{path}: holds no array of numbers. Save a MATLAB table with table2array or as CSV")
    if variable is None or "" in arrays:
        found = _suitable(path, arrays, key)
    else:
        found = [variable] if variable in arrays else [n for n in arrays if n.lower() == variable.lower()]
    if len(found) != 1:
        problem = f"has no array of numbers called {variable!r}" if variable else "holds several arrays"
        names = ", ".join(f"{name} ({shape_of(array)})" for name, array in arrays.items())
        raise InputError(f"{path}: {problem}. Set the option variable to one of {names}")
    return found[0], arrays[found[0]]


def shape_of(array: NDArray[Any]) -> str:
    return "×".join(map(str, array.shape))


def is_vector(array: NDArray[Any]) -> bool:
    return array.size == max(array.shape, default=1)


def _suitable(path: Path, arrays: Mapping[str, NDArray[Any]], key: str) -> list[str]:
    """The arrays that may suit `key`: those named like it, or else all but scalars and channel coefficients."""
    usual_name = key.rpartition(".")[2]
    large = [name for name, array in arrays.items() if array.size > 1]
    named = [name for name in arrays if name.lower() == usual_name]
    named = named or [name for name in arrays if heading(name) == heading(usual_name)]
    real = [name for name in large if not np.iscomplexobj(arrays[name])]
    others = [name for name in large if name not in real]
    if named or len(real) != 1 or not others:
        return named or large or list(arrays)
    if not key.endswith("_positions"):
        return real
    if any(is_vector(arrays[name]) for name in others):
        return large
    warn(f'{path}: {", ".join(others)} may be x + iy, but {real[0]} is read. Confirm with variable = "{real[0]}"')
    return real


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

        check_tags(data)
        yield from _classic_variables(loadmat(io.BytesIO(data), struct_as_record=False), "")


def _classic_variables(variables: Mapping[str, Any], prefix: str) -> Variables:
    for name, value in variables.items():
        if hasattr(value, "toarray"):
            value = _dense(value)
        if name.startswith("_") or not isinstance(value, np.ndarray):
            continue
        if value.dtype.kind in "iufc":
            yield prefix + name, value
        elif value.size == 1 and hasattr(value.item(), "_fieldnames"):
            yield from _classic_variables(vars(value.item()), f"{prefix}{name}.")


def _dense(sparse: Any) -> NDArray[Any]:
    """A sparse matrix as a dense one. SciPy follows its indices unchecked, so damaged ones would crash Python."""
    if sparse.format == "csc":
        sparse.check_format()
        if (np.diff(sparse.indptr) < 0).any():
            raise ValueError("the columns of a sparse matrix are out of order")
    return np.asarray(sparse.toarray())


def _hdf5_variables(group: Any, prefix: str) -> Variables:
    for name, value in group.items():
        kind = np.bytes_(value.attrs.get("MATLAB_class", b"double")).decode()
        # MATLAB also stores text, objects and the parts of a sparse matrix as arrays of integers.
        if name.startswith("#") or {"MATLAB_sparse", "MATLAB_empty"} & set(value.attrs):
            continue
        if hasattr(value, "items"):
            yield from _hdf5_variables(value, f"{prefix}{name}.")
        elif kind.startswith(("double", "single", "int", "uint")):
            # HDF5 holds MATLAB's column-major arrays with their axes reversed.
            array = np.asarray(value).T
            if array.dtype.names == ("real", "imag"):
                array = array["real"] + 1j * array["imag"]
            if array.dtype.kind in "iufc":
                yield prefix + name, array
