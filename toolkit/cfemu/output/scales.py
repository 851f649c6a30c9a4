"""When an axis is logarithmic, and how such an axis finds room for 0."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator
from numpy.typing import ArrayLike

from cfemu_shared.arrays import Floats

_LEAST_RATIO = 30
_ROUNDING = 1e-14
# The distance from 0 to the lowest decade, in decades.
_ZERO_GAP = 0.6
_MARGIN = 0.05


def without_rounding(values: Floats) -> Floats:
    """The values with rounding errors as 0. A noiseless MSE of 1e-16 would otherwise take up most of an axis."""
    return np.where(np.abs(values) < _ROUNDING, 0, values)


def spans_decades(values: ArrayLike) -> bool:
    """Whether the values suit a logarithmic axis. Zeros do not count, and a negative value rules it out."""
    known = _known(values)
    sizes = _sizes(known)
    return bool(sizes.size and known.min() >= 0 and sizes.max() >= _LEAST_RATIO * sizes.min())


def set_log_scale(axes: Axes, which: Literal["x", "y"], values: ArrayLike, also_shown: ArrayLike = ()) -> None:
    """Makes an axis logarithmic. With `values` of 0 or less, it is linear below the smallest other's decade.

    The limits hold `values`, and those of `also_shown`, such as the ends of intervals, that are near enough.
    """
    known = _known(values)
    sizes = _sizes(known)
    if not sizes.size:
        return
    axis, set_scale = (axes.xaxis, axes.set_xscale) if which == "x" else (axes.yaxis, axes.set_yscale)
    if known.min() > 0:
        set_scale("log")
        # An interval that ends near 0, or below it, runs off the panel instead of stretching the axis.
        floor = known.min() / 3
    else:
        set_scale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())), linscale=_ZERO_GAP)
        floor = min(known.min(), 0)
    shown = np.append(known, _known(also_shown))
    transform: Any = axis.get_transform()
    low, high = transform.transform(np.array([shown[shown >= floor].min(), shown.max()]))
    margin = _MARGIN * (high - low) or 0.5
    bottom, top = transform.inverted().transform(np.array([low - margin, high + margin]))
    axes.set(**{f"{which}lim": (bottom, top)})
    if bottom > 0 and 3 < top / bottom < _LEAST_RATIO:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_minor_formatter(NullFormatter())
        axis.set_major_formatter("{x:g}")
    elif bottom > 0 and top / bottom <= 3:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter("{x:g}")
    elif sizes.min() >= 0.01 and sizes.max() < 1e4 and (bottom <= 0 or top / bottom >= _LEAST_RATIO):
        axis.set_major_formatter("{x:g}")


def _known(values: ArrayLike) -> Floats:
    numbers = np.asarray(values, dtype=float).ravel()
    return numbers.compress(np.isfinite(numbers))


def _sizes(known: Floats) -> Floats:
    return np.asarray(np.abs(known[known != 0]))
