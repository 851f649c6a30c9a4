"""Finds the gains and the delays of a ray tracer among the arrays of a file, or of Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfemu.files.formats.binary import read_arrays, shape_of
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions

Array = NDArray[Any]

_SIONNAS_NAMES = ("a", "tau")
_QUADRIGAS_NAMES = ("coeff", "delay")


class Rays(NamedTuple):
    """The gains `a` and the delays `tau` as they were saved. `names` are theirs in the file."""

    source: str
    a: Array
    tau: Array
    names: tuple[str, str]
    left_out: list[str]
    is_from_matlab: bool

    @property
    def has_quadrigas_names(self) -> bool:
        return tuple(name.lower().rpartition(".")[2] for name in self.names) == _QUADRIGAS_NAMES

    @property
    def shapes(self) -> str:
        """The shapes in words, such as "a is 3×4×5 and tau is 3×4"."""
        a, tau = (shape_of(array) or "one number" for array in (self.a, self.tau))
        return f"{self.names[0]} is {a} and {self.names[1]} is {tau}"


def is_pair(value: Any) -> bool:
    """Whether it is `(a, tau)`, and not the lists of two UEs."""
    return isinstance(value, tuple | list) and len(value) == 2 and hasattr(value[1], "shape")


def read_rays(source: Any, options: FileOptions) -> Rays:
    """The gains and delays in `source`: a `Path`, a pair `(a, tau)`, or a mapping with both."""
    suffix = source.suffix.lower() if isinstance(source, Path) else None
    if suffix in (".npz", ".mat"):
        description = str(source)
        arrays = {name: array for name, array in read_arrays(source).items() if array.dtype.kind in "iufcb"}
    elif is_pair(source) or isinstance(source, Mapping):
        given = source if isinstance(source, Mapping) else {"a": source[0], "tau": source[1]}
        description, arrays = "the arrays", {str(name): _as_array(name, value) for name, value in given.items()}
    else:
        raise InputError(
            f"{source if isinstance(source, Path) else 'the array'}: paths need both their gains a and their "
            "delays tau. Give a .npz or .mat file with the two arrays, or in Python the pair (a, tau)"
        )
    names = _names(description, arrays, options.variable)
    a, tau = (arrays[name] for name in names)
    if np.iscomplexobj(tau):
        raise InputError(f"{description}: {names[1]} is complex, so it holds no delays. The order is a, then tau")
    return Rays(description, a, tau, names, [name for name in arrays if name not in names], suffix == ".mat")


def _as_array(name: str, value: Any) -> Array:
    """The value as an array. A tuple of two real ones is a real and an imaginary part, as Sionna gives them."""
    try:
        array: Array = np.asarray(value)
        if isinstance(value, tuple) and is_pair(value) and array.dtype.kind in "iuf":
            return joined(array)
        if array.dtype.kind in "iufc":
            return array
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is not an array of numbers. Fill links that have fewer paths with a delay of -1")


def joined(parts: Array) -> Array:
    """The complex array whose real and imaginary parts are `parts[0]` and `parts[1]`."""
    array = np.array(parts[0], dtype=complex)
    array.imag = parts[1]
    return array


def _names(source: str, arrays: Mapping[str, Array], struct: str | None) -> tuple[str, str]:
    """The names of gains and delays: Sionna's or QuaDRiGa's, or those of the one complex and one real array."""
    inside = [name for name in arrays if struct is None or name.lower().startswith(f"{struct.lower()}.")]
    pairs = _called(inside, *_SIONNAS_NAMES) or _called(inside, *_QUADRIGAS_NAMES)
    if not pairs:
        complex_ones = [name for name in inside if np.iscomplexobj(arrays[name])]
        real_ones = [name for name in inside if name not in complex_ones and arrays[name].ndim > 2]
        pairs = [(complex_ones[0], real_ones[0])] if len(complex_ones) == len(real_ones) == 1 else []
    if len(pairs) == 1:
        return pairs[0]
    listed = ", ".join(f"{name} ({shape_of(array)})" for name, array in arrays.items()) or "no array of numbers"
    if pairs:
        raise InputError(f"{source}: has several sets of paths. Set the option variable to one struct. It has {listed}")
    where = f" in a struct {struct!r}" if struct else ""
    raise InputError(
        f"{source}: needs the gains as a and the delays as tau{where}, but has {listed}. "
        "Save them under these names, or those of one QuaDRiGa channel as coeff and delay"
    )


def _called(names: list[str], gains: str, delays: str) -> list[tuple[str, str]]:
    """The pairs of these two names, in any letter case, that are both alone or both in one struct."""
    spelt = {name.lower(): name for name in names}
    structs = [name.removesuffix(gains) for name in spelt if name.rpartition(".")[2] == gains]
    return [(spelt[struct + gains], spelt[struct + delays]) for struct in structs if struct + delays in spelt]
