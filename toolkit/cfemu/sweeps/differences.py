"""Each point of a sweep against its baseline, sample by sample, so that the luck of the drops cancels."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from cfemu.sweeps.statistics import Resampled, half_width, mean_of_known, percentile_difference, resampled_percentile
from cfemu.sweeps.study import Study
from cfemu.sweeps.tasks import Samples
from cfemu_cpu.instruments.summary import POOLED_PERCENT

_PERCENTILES_KEPT = 256


def differences(study: Study, samples: Sequence[Samples], scratch: Path | None = None) -> pd.DataFrame:
    """A row per point, with `<metric>_diff` and `<metric>_diff_ci95`: the point less its partner at the baseline.

    Sample i is paired with sample i, as far as both have one. The pairs are independent of each other also where the
    two points meet different drops, so the intervals then hold too, and are merely no narrower than unpaired ones.
    """

    @lru_cache(_PERCENTILES_KEPT)
    def resampled(point: int, column: str, pairs: int) -> Resampled:
        return resampled_percentile(samples[point][column][:pairs], POOLED_PERCENT, scratch)

    rows = []
    for point, partner in enumerate(study.partners):
        pairs = min(len(samples[point]), len(samples[partner]))
        gaps = samples[point]["metrics"][:pairs] - samples[partner]["metrics"][:pairs]
        row = list(zip(mean_of_known(gaps), half_width(gaps), strict=True))
        for column in study.pooled.values():
            row.append(percentile_difference(resampled(point, column, pairs), resampled(partner, column, pairs)))
        rows.append(np.ravel(row))
    names = [name + suffix for name in (*study.columns, *study.pooled) for suffix in ("_diff", "_diff_ci95")]
    return pd.DataFrame(rows, columns=names)


def pairing_warnings(study: Study) -> list[str]:
    """Says so if a difference will not be that of the two means in the table."""
    sizes = [study.options.repeats if point.scenario.mobility else point.scenario.rounds for point in study.points]
    uneven = sum(sizes[point] != sizes[partner] for point, partner in enumerate(study.partners))
    text = (
        f"{uneven} of {len(sizes)} points have another number of drops or runs than their baseline, "
        "so their differences are over the first ones, which both have"
    )
    return [text] if uneven else []
