"""What independent samples say of a mean or of a pooled percentile. NaN is a sample without a value."""

import numpy as np

from cfemu_shared.arrays import Bools, Floats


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


def pooled_percentile(values: Floats, percent: float) -> tuple[float, float]:
    """The percentile of all `values`, of shape (samples, values a sample), and the half-width of its 95 % interval.

    The values of one sample are not independent. So the interval is Woodruff's: Student's interval for the share of
    a sample that lies below the percentile, turned back into values. It is lopsided, and its longer side is given.
    """
    value = float(np.percentile(values, percent))
    width_percent = 100 * float(half_width(np.mean(values <= value, axis=1)))
    if np.isnan(width_percent):
        return value, np.nan
    low, high = np.percentile(values, np.clip([percent - width_percent, percent + width_percent], 0, 100))
    return value, float(max(value - low, high - value))
