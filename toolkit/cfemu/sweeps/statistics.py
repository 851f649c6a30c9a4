"""What independent samples say of a mean or of a pooled percentile. NaN is a sample without a value."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from cfemu.sweeps.pool import Pool
from cfemu_shared import streams
from cfemu_shared.arrays import Bools, Floats
from cfemu_shared.pieces import pieces

_RESAMPLES = 1000
# Beyond these numbers, the bootstrap draws groups of samples, and finds a percentile among evenly spaced ranks.
_MOST_GROUPS, _MOST_LEVELS = 500, 1000
# No resample moves a percentile by more than this many half-widths of its interval, or about six standard errors.
_REACH = 3


def column_pieces(samples: Floats) -> Iterator[slice]:
    """Cuts the columns of `samples`, (samples, metrics), so that memory holds the copies that a statistic makes."""
    count, columns = samples.shape
    return pieces(columns, count)


def mean_of_known(values: Floats) -> Floats:
    """The mean over the first axis: `np.nanmean` without its warning where nothing is known."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis=0) / np.sum(~np.isnan(values), axis=0))


def half_width(samples: Floats) -> Floats:
    """The half-width of Student's 95 % interval for the mean over axis 0. NaN with under two known samples."""
    # Workers need only the means, and SciPy would delay their start.
    from scipy.special import stdtrit

    count = np.sum(~np.isnan(samples), axis=0)
    squares = np.nansum((samples - mean_of_known(samples)) ** 2, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(stdtrit(count - 1, 0.975) * np.sqrt(squares / (count * (count - 1))))


def is_heavy_tailed(samples: Floats) -> Bools:
    """Whether a few of the n samples carry the mean over the first axis, so that its interval cannot be trusted.

    Both must hold: the effective number of samples (Σx)²/Σx² is below n/3; and n is below 25·skewness², which
    Cochran's rule of thumb asks for before a mean counts as Gaussian.
    """
    count, mean = np.sum(~np.isnan(samples), axis=0), mean_of_known(samples)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = samples / mean
        variance = mean_of_known((shares - 1) ** 2)
        skewness = mean_of_known((shares - 1) ** 3) / variance**1.5
        effective_count = count / (1 + variance)
        return np.asarray((effective_count < count / 3) & (count < 25 * skewness**2))


def pooled_percentile(values: Floats, percent: float, scratch: Path | None = None) -> tuple[float, float]:
    """The percentile of all `values`, of shape (samples, values a sample), and the half-width of its 95 % interval.

    The values of one sample are not independent. So the interval is Woodruff's: Student's interval for the share of
    a sample that lies below the percentile, turned back into values. It is lopsided, and its longer side is given.
    """
    pool = Pool(values, scratch)
    value = pool.percentile(percent)
    width_percent = _share_width_percent(pool, value, len(values))
    if np.isnan(width_percent):
        return value, np.nan
    if width_percent == 0:
        # Every sample has the same share below it, as a few may by chance. Their own percentiles still differ.
        own = [Pool(sample[None]).percentile(percent) for sample in values]
        return value, float(half_width(np.array(own)))
    low, high = pool.percentile(percent - width_percent), pool.percentile(percent + width_percent)
    return value, max(value - low, high - value)


def _share_width_percent(pool: Pool, value: float, samples: int) -> float:
    """The half-width of the 95 % interval for the share of the pool that is at most `value`, in percent."""
    if np.isnan(value):
        return np.nan
    below, known = pool.counts(np.array([value, np.inf]), samples).T
    # The share is a ratio of two sums. This is its first-order term, or below/known if all samples are equally large.
    shares = (below - below.sum() / known.sum() * (known - known.mean())) / known.mean()
    return 100 * float(half_width(shares))


@dataclass(frozen=True)
class Resampled:
    """A pooled percentile, and how far each resample of its independent `groups` of samples moves it."""

    value: float
    shifts: Floats
    groups: int


def resampled_percentile(values: Floats, percent: float, scratch: Path | None = None) -> Resampled:
    """The bootstrap of the percentile of all `values`, of shape (samples, values a sample), over whole samples.

    The resamples depend on the number of samples alone, so two points with equally many are resampled alike.
    """
    pool, groups = Pool(values, scratch), min(len(values), _MOST_GROUPS)
    value = pool.percentile(percent)
    reach_percent = _REACH * _share_width_percent(pool, value, len(values))
    if np.isnan(reach_percent):
        return Resampled(value, np.full(_RESAMPLES, np.nan), groups)
    levels, _ = pool.steps(_MOST_LEVELS, percent - reach_percent, percent + reach_percent)
    # Row 0 is the pool itself. All sums are of whole numbers, so their order changes no bit.
    counts = _times_drawn(groups) @ pool.counts(np.append(levels, np.inf), groups)
    passed = np.sum(100 * counts[:, :-1] < percent * counts[:, -1:], axis=1)
    found = levels[np.minimum(passed, len(levels) - 1)]
    return Resampled(value, found[1:] - found[0], groups)


def percentile_difference(point: Resampled, baseline: Resampled) -> tuple[float, float]:
    """The difference of two pooled percentiles of paired samples, and the half-width of its 95 % interval.

    That is the distance within which 95 % of the resamples leave the difference. The bootstrap of n samples is too
    narrow by √((n − 1)/n), and takes their spread as known, so it is widened to match Student's interval.
    """
    from scipy.special import ndtri, stdtrit

    groups = point.groups
    if groups < 2:
        return point.value - baseline.value, np.nan
    widening = np.sqrt(groups / (groups - 1)) * stdtrit(groups - 1, 0.975) / ndtri(0.975)
    return point.value - baseline.value, float(widening * np.percentile(np.abs(point.shifts - baseline.shifts), 95))


@lru_cache(maxsize=2)
def _times_drawn(groups: int) -> Floats:
    """How often each resample holds each group, after a first row of ones. Shape (1 + resamples, groups)."""
    drawn = streams.generator(0, "bootstrap", groups).integers(groups, size=(_RESAMPLES, groups))
    return np.array([np.ones(groups), *(np.bincount(each, minlength=groups) for each in drawn)])
