"""Which axis of a ray tracer's arrays is which. A layout is a word, with a letter for each axis:

r  receivers         m  their antennas      p  paths
t  transmitters      n  their antennas      s  time steps, or snapshots
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cfemu.files.formats.rays import Array, Rays, joined
from cfemu.files.units import SECONDS
from cfemu.terminal import warn
from cfemu_shared.arrays import Floats
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions

# One path reaches neighbouring antennas within this time: light's over 1.5 m.
SAME_PATH_S = 5e-9
_NO_PATH = -1
_ALL_AXES = "rmtnps"


class Layout(NamedTuple):
    """The axes of the gains, and those that the delays may have."""

    gains: str
    delays: tuple[str, ...]


_SIONNA = Layout("rmtnps", ("rtp", "rmtnp"))
_QUADRIGA = Layout("mnps", ("mnps", "ps"))
# In the order in which they are tried. The UEs are the receivers.
_LAYOUTS = (Layout("rtp", ("rtp",)), Layout("rtnp", ("rtp", "rtnp")), Layout("rmtnp", _SIONNA.delays), _SIONNA)


class Arranged(NamedTuple):
    """Gains and delays, both of shape (receivers, antennas, transmitters, antennas, paths, time steps).

    The delay of no path is NaN. `axes` are those that the gains had in the file.
    """

    gains: Array
    delays_s: Floats
    axes: str

    @property
    def both_sides_have_antennas(self) -> bool:
        """Whether the layout has antennas on both sides. Otherwise only APs have any, whichever side they are."""
        return "m" in self.axes


def arranged(rays: Rays, options: FileOptions) -> Arranged:
    """The arrays in the one documented layout that fits their shapes."""
    if not rays.a.size:
        raise InputError(f"{rays.source}: {rays.shapes}, so the ray tracer found no path")
    with np.errstate(over="ignore"):
        delays_s = np.where(rays.tau == _NO_PATH, np.nan, rays.tau).astype(float) * SECONDS[options.time_unit or "s"]
    # QuaDRiGa's arrays come from MATLAB, whichever file they are in.
    of_one_link = _fitted(rays.a, delays_s, _QUADRIGA, may_be_short=True) if rays.has_quadrigas_names else None
    of_network = _of_network(rays, delays_s)
    if of_one_link and of_network and rays.tau.ndim > 2 and _holds_many_links(of_one_link.delays_s):
        advice = "Confirm that by naming them a and tau. QuaDRiGa's own must be saved without squeeze"
        warn(f"{_as_read(rays, of_network)}, since the delays are not those of one QuaDRiGa channel. {advice}")
        return of_network
    if of_one_link:
        return of_one_link
    if of_network is None:
        raise InputError(f"{rays.source}: {rays.shapes}, which do not fit. {_layouts_to_save(rays)}")
    if rays.is_from_matlab:
        warn(_warnings_on_a_dropped_axis(rays, of_network))
    return of_network


def _warnings_on_a_dropped_axis(rays: Rays, read: Arranged) -> Iterator[str]:
    """Warns if the last axis may not be what it was read as, since MATLAB drops the axis of a single path."""
    if rays.a.ndim <= read.axes.index("p") and rays.a.shape[-1:] == rays.tau.shape[-1:] != (1,):
        yield (
            f"{_as_read(rays, read)}, since MATLAB drops a last axis of length 1. If the last axis holds the paths, "
            "save them without squeeze. Or confirm by adding a second path with a delay of -1"
        )
    elif read.axes == "rtp":
        steps_s = _steps_s(read.delays_s, "p")
        if steps_s.size and steps_s.max() < SAME_PATH_S:
            yield (
                f"{_as_read(rays, read)}, but the paths of each link arrive together. If the last axis holds the "
                "antennas of a single path, save tau as UEs × APs"
            )


def _of_network(rays: Rays, delays_s: Floats) -> Arranged | None:
    """The arrays of a whole network, in Sionna's layout or a plain one. None if neither fits."""
    a, may_be_short = rays.a, rays.is_from_matlab
    whole = _first_fit(a, delays_s, _LAYOUTS, may_be_short)
    if whole is None and a.shape[:1] == delays_s.shape[:1] == (1,):
        return _fitted(a[0], delays_s[0], _SIONNA, may_be_short)  # Before version 1, Sionna put a batch first.
    if np.iscomplexobj(a) or a.shape[:1] != (2,) or (whole and not whole.both_sides_have_antennas):
        return whole
    # NumPy and SciPy save Sionna's pair of real and imaginary parts as one array, with the parts first.
    of_parts = _first_fit(joined(a), delays_s, _LAYOUTS[2:], may_be_short)
    if whole and of_parts:
        raise InputError(
            f"{rays.source}: {rays.shapes}, so the first axis of the gains may hold two receivers, or real and "
            'imaginary parts. Save them as complex numbers, as Sionna\'s cir(out_type="numpy") returns them'
        )
    return whole or of_parts


def _first_fit(a: Array, delays_s: Floats, layouts: tuple[Layout, ...], may_be_short: bool) -> Arranged | None:
    return next(filter(None, (_fitted(a, delays_s, layout, may_be_short) for layout in layouts)), None)


def _fitted(a: Array, delays_s: Floats, layout: Layout, may_be_short: bool) -> Arranged | None:
    """The arrays in `layout`, or None if it does not fit. Those that `may_be_short` can lack last axes of 1."""
    gains = _spread(a, layout.gains, may_be_short) if a.ndim > 1 else None
    if gains is None:
        return None
    for axes in layout.delays:
        own_s = _spread(delays_s, axes, may_be_short)
        sizes = tuple(size if axis in axes else 1 for axis, size in zip(_ALL_AXES, gains.shape, strict=True))
        if own_s is not None and own_s.shape == sizes:
            return Arranged(gains, np.broadcast_to(own_s, gains.shape), layout.gains)
    return None


def _spread(array: Array, axes: str, may_be_short: bool) -> Array | None:
    """The array with all six axes, of which `axes` are its own. None if their number does not fit."""
    if array.ndim > len(axes) or (array.ndim < len(axes) and not may_be_short):
        return None
    return np.expand_dims(array, [place for place, axis in enumerate(_ALL_AXES) if axis not in axes[: array.ndim]])


def _holds_many_links(delays_s: Floats) -> bool:
    """Whether delays in QuaDRiGa's layout agree along its paths, taken as antennas, rather than along its antennas."""

    def differ_along(axis: str) -> bool:
        steps_s = _steps_s(delays_s, axis)
        return bool(np.count_nonzero(steps_s > SAME_PATH_S) > steps_s.size / 2)

    has_one_snapshot = delays_s.shape[-1] == 1
    return (differ_along("m") or differ_along("n")) and (has_one_snapshot or not differ_along("p"))


def _steps_s(delays_s: Floats, axis: str) -> Floats:
    """How far apart the delays of neighbours along `axis` are, wherever both have one."""
    with np.errstate(over="ignore", invalid="ignore"):  # Infinite delays are refused later.
        steps_s: Floats = abs(np.diff(delays_s, axis=_ALL_AXES.index(axis)))
    return steps_s[~np.isnan(steps_s)]


def _as_read(rays: Rays, read: Arranged) -> str:
    receivers, _, transmitters, antennas, paths, _ = read.gains.shape
    return (
        f"{rays.source}: {rays.shapes}. They are read as {receivers} × {transmitters} × {antennas} × {paths} "
        "(UEs × APs × antennas × paths)"
    )


def _layouts_to_save(rays: Rays) -> str:
    if rays.has_quadrigas_names:
        return (
            "Save coeff as receive antennas × transmit antennas × paths × snapshots, and delay likewise or as "
            "paths × snapshots, without squeeze"
        )
    return (
        "Save a as UEs × APs × antennas × paths, in complex numbers, and tau as UEs × APs × paths, keeping axes of "
        "length 1. Or save both as Sionna's cir() returns them, or a QuaDRiGa channel's as coeff and delay"
    )
