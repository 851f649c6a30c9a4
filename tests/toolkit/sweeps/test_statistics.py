"""The intervals and the marks of a sweep, on samples small enough to work out by hand."""

import numpy as np
import pytest
from scipy import stats

from cfemu.sweeps.statistics import half_width, is_heavy_tailed, mean_of_known, pooled_percentile


def test_each_column_has_its_own_mean_and_interval():
    samples = np.array([[1, 10, np.nan], [2, np.nan, np.nan], [4, 30, np.nan], [9, 20, np.nan]])
    widths = [stats.t.ppf(0.975, 3) * np.sqrt(38 / 3 / 4), stats.t.ppf(0.975, 2) * np.sqrt(100 / 3), np.nan]
    assert mean_of_known(samples) == pytest.approx([4, 20, np.nan], nan_ok=True)
    assert half_width(samples) == pytest.approx(widths, nan_ok=True)


@pytest.mark.parametrize(
    ("marked", "unmarked"),
    [
        # One x among 29 ones is very skewed, and the effective number (29 + x)²/(29 + x²) is 10 at x = 11.68.
        ([1] * 29 + [11.8], [1] * 29 + [11.6]),
        # A share p of ones has skewness² = 1/(p·(1 − p)) − 4, which is 1000/25 at p = 0.0233.
        ([0] * 977 + [1] * 23, [0] * 976 + [1] * 24),
    ],
    ids=["effective number", "skewness"],
)
def test_a_mean_is_marked_only_past_both_limits(marked, unmarked):
    samples = np.column_stack([marked, unmarked]).astype(float)
    assert is_heavy_tailed(samples).tolist() == [True, False]
    assert is_heavy_tailed(1e-6 * np.vstack([samples, np.full_like(samples, np.nan)])).tolist() == [True, False]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_of_a_pooled_percentile_is_its_longer_side(sign):
    # The values are the squares of 0 … 20. Of the three samples, 3, 4 and 4 of 7 are at or below the median 100.
    values = sign * np.arange(21.0).reshape(7, 3).T ** 2
    share = stats.t.ppf(0.975, 2) * stats.sem([3 / 7, 4 / 7, 4 / 7])
    far_end = np.interp(20 * (0.5 + share), np.arange(21), np.arange(21) ** 2)
    assert pooled_percentile(values, 50) == pytest.approx((sign * 100, far_end - 100))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_of_a_pooled_percentile_ends_at_the_extreme_values(sign):
    assert pooled_percentile(sign * np.array([[1.0, 2], [4, 9]]), 50) == pytest.approx((sign * 3, 6))


def test_samples_with_the_same_share_below_the_percentile_do_not_make_it_certain():
    values = np.array([[1.0, 5, 9], [2, 7, 8]])
    width = stats.t.ppf(0.975, 1) * stats.sem([3, 4.5])
    assert pooled_percentile(values, 25) == pytest.approx((2.75, width))


def test_values_equal_to_the_percentile_count_as_below_it():
    # As with unserved UEs, the percentile is the lowest value. The samples have 1, 2 and 3 of 4 at or below it.
    values = np.array([[0.0, 1, 2, 3], [0, 0, 4, 5], [0, 0, 0, 6]])
    share = stats.t.ppf(0.975, 2) * stats.sem([1 / 4, 2 / 4, 3 / 4])
    # The sorted values are 0 up to rank 5, and then rise by one a rank.
    assert pooled_percentile(values, 5) == pytest.approx((0, 11 * (0.05 + share) - 5))
