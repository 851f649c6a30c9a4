"""The gains `a` and delays `tau` of a ray tracer, in any of their layouts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfemu.files.formats.binary import read_arrays, shape_of
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions

Array = NDArray[Any]


class Rays(NamedTuple):
    """`a` and `tau` both have the shape (UEs, APs, antennas, paths). `names` are theirs in the file."""

    source: str
    a: Array
    tau: Array
    names: tuple[str, str]
    left_out: list[str]


def is_pair(value: Any) -> bool:
    """Whether it is `(a, tau)`, and not the lists of two UEs."""
    return isinstance(value, tuple | list) and len(value) == 2 and hasattr(value[1], "shape")


def read_rays(source: Any, options: FileOptions) -> Rays:
    """`source` is a `Path`, a pair `(a, tau)`, or a mapping with both."""
    if isinstance(source, Path) and source.suffix.lower() in (".npz", ".mat"):
        description, arrays = str(source), read_arrays(source)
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
    left_out = [name for name in arrays if name not in names]
    return Rays(description, *_by_link(description, a, tau, options), names, left_out)


def _as_array(name: str, value: Any) -> Array:
    """Unless asked for NumPy's arrays, Sionna gives the gains as a real and an imaginary part."""
    try:
        is_split = isinstance(value, tuple) and is_pair(value)
        array: Array = np.asarray(value[0]) + 1j * np.asarray(value[1]) if is_split else np.asarray(value)
        if array.dtype.kind in "iufc":
            return array
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is not an array of numbers. Fill links that have fewer paths with a delay of -1")


def _names(source: str, arrays: Mapping[str, Array], struct: str | None) -> tuple[str, str]:
    """`a` and `tau`, alone or in a struct. Under other names, the one complex array and the one real array."""
    inside = [name for name in arrays if struct is None or name.lower().startswith(f"{struct.lower()}.")]
    spelt = {name.lower(): name for name in inside}
    gains = [name for name in spelt if name.rpartition(".")[2] == "a"]
    pairs = [(spelt[name], spelt[name[:-1] + "tau"]) for name in gains if name[:-1] + "tau" in spelt]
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
    raise InputError(f"{source}: needs the gains as a and the delays as tau{where}, but has {listed}")


def _by_link(source: str, a: Array, tau: Array, options: FileOptions) -> tuple[Array, Array]:
    if not a.size:
        raise InputError(f"{source}: a is {shape_of(a)}, so the ray tracer found no path")
    layout = _in_sionnas_axes(a, tau)
    if layout is None:
        raise InputError(
            f"{source}: a is {shape_of(a)} and tau is {shape_of(tau)}, which do not fit. Save both as Sionna returns "
            "them, or a as UEs × APs × antennas × paths and tau as UEs × APs × paths"
        )
    ues_have_antennas = a.ndim > 4
    a, tau = layout
    steps = a.shape[-1]
    if (options.index is None and steps > 1) or (options.index or 0) >= steps:
        choices = f"Choose one with the option index = 0, or up to {steps - 1}"
        raise InputError(f"{source}: has {steps} time steps. {choices if steps > 1 else 'Remove the option index'}")
    a = a[..., options.index or 0]
    tau = np.broadcast_to(tau, a.shape)
    if options.transpose:
        # In Sionna's layout the antennas change sides with their nodes. In the others, only APs have any.
        order = (2, 3, 0, 1, 4) if ues_have_antennas else (2, 1, 0, 3, 4)
        a, tau = a.transpose(order), tau.transpose(order)
    if a.shape[1] > 1:
        swap = f"If these are the APs, set transpose = {'false' if options.transpose else 'true'}"
        remedy = swap if a.shape[3] == 1 else "Save one of them"
        raise InputError(f"{source}: its UEs have {a.shape[1]} antennas, but a UE has one here. {remedy}")
    return a[:, 0], tau[:, 0]


def _in_sionnas_axes(a: Array, tau: Array) -> tuple[Array, Array] | None:
    """`a` as receivers × antennas × transmitters × antennas × paths × time steps, and `tau` to fit the first five."""
    if a.ndim == 7 and len(a) == len(tau) == 1:
        a, tau = a[0], tau[0]  # Before version 1, Sionna put a batch first.
    # Which of Sionna's axes each layout has. MATLAB drops last axes of length 1, so an array may have fewer.
    for axes in ((0, 2, 4), (0, 2, 3, 4), (0, 1, 2, 3, 4, 5)):
        if not 2 <= a.ndim <= len(axes):
            continue
        gains = _spread(a, axes, 6)
        for tau_axes in ((0, 2, 4), axes[:5]):
            sizes = [gains.shape[axis] for axis in tau_axes]
            if [*tau.shape, *[1] * (len(sizes) - tau.ndim)] == sizes:
                return gains, _spread(tau, tau_axes, 5)
    return None


def _spread(array: Array, axes: tuple[int, ...], count: int) -> Array:
    """With `count` axes, of which `axes` are the array's own."""
    return np.expand_dims(array, [axis for axis in range(count) if axis not in axes[: array.ndim]])
