"""Channel estimators. Each makes ĥ(g) of a link's window r(g) = h(g) + d(g), where d is noise and other UEs' taps.

`taps` (..., G, M) is r. `channel` and `disturbance` (G, M, M) are the covariances R of h and D of d. Ours also take
them for many links at once, as (links, G, M, M) beside taps (..., links, G, M).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfemu_shared.arrays import Complexes, Floats


def mmse_estimator(taps: Complexes, channel: Complexes, disturbance: Complexes) -> Complexes:
    """Minimum mean square error, tap by tap: ĥ(g) = R(g)·(R(g) + D(g))⁻¹·r(g)."""
    return np.asarray((mmse_filter(channel, channel + disturbance) @ taps[..., None])[..., 0])


def wiener_estimator(taps: Complexes, channel: Complexes, disturbance: Complexes) -> Complexes:
    """One Wiener factor for the whole window: ĥ(g) = c·r(g), with c = Σ_g tr R(g) / Σ_g tr(R(g) + D(g))."""
    own, received = (np.einsum("...gmm->...", each).real for each in (channel, channel + disturbance))
    return np.asarray(wiener_factor(own, received)[..., None, None] * taps)


def ls_estimator(taps: Complexes, channel: Complexes, disturbance: Complexes) -> Complexes:
    """Least squares, the paper's receiver: ĥ(g) = r(g)."""
    return taps


class Estimation(NamedTuple):
    """An estimator. A linear one, ĥ(g) = F(g)·r(g), has closed forms."""

    function: Callable[[Complexes, Complexes, Complexes], Complexes]
    is_linear: bool = True


MMSE, WIENER = Estimation(mmse_estimator), Estimation(wiener_estimator)
ESTIMATORS = {"mmse": MMSE, "wiener": WIENER, "ls": Estimation(ls_estimator)}


def mmse_filter(channel: Complexes, received: Complexes) -> Complexes:
    """F = R·Q⁻¹, for taps of the covariance Q = `received`. It leaves the error R − F·R. Shape (..., M, M)."""
    return np.asarray(np.linalg.solve(received, channel).conj().swapaxes(-1, -2))


def wiener_factor(correlation: Floats, power: Floats) -> Floats:
    """c = E[r*·h] / E|r|², the factor that takes r nearest to h."""
    return np.asarray(correlation / power)


def excess_error(estimation: Estimation, channel: Complexes, disturbance: Complexes, white: Complexes) -> Complexes:
    """Σ_g E[δ·δᴴ] with δ = ĥ − ĥ_mmse: what an estimator adds to the covariance of MMSE's error. (links, M, M).

    The mean is over Gaussian taps made of `white` (draws, 1, G, M), whose sample covariance must be I.
    """
    taps = (np.linalg.cholesky(channel + disturbance) @ white[..., None])[..., 0]
    excess = estimation.function(taps, channel, disturbance) - mmse_estimator(taps, channel, disturbance)
    by_link = np.moveaxis(excess, 1, 0).reshape(len(channel), -1, channel.shape[-1])
    return np.asarray(by_link.swapaxes(1, 2) @ by_link.conj() / len(white))
