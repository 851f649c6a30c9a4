"""Each point of a sweep against its baseline, sample by sample, so that the luck of the drops cancels."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from cfemu.sweeps.statistics import (
    Resampled,
    column_pieces,
    half_width,
    mean_of_known,
    percentile_difference,
    resampled_percentile,
)
from cfemu.sweeps.study import Study
from cfemu.sweeps.tasks import Samples
from cfemu_cpu.instruments.summary import POOLED_PERCENT
from cfemu_shared.arrays import Floats

_PERCENTILES_KEPT = 256
_FEWEST_SAMPLES_IN_A_TAIL = 3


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
        own, theirs = samples[point]["metrics"][:pairs], samples[partner]["metrics"][:pairs]
        row: list[tuple[float, float]] = []
        for piece in column_pieces(own):
            gaps = own[:, piece] - theirs[:, piece]
            row += zip(mean_of_known(gaps), half_width(gaps), strict=True)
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


def thin_tail_warnings(
    study: Study, samples: Sequence[Samples], table: pd.DataFrame, shown: Sequence[str]
) -> list[str]:
    """Names each `shown` percentile whose lower tail lies in so few samples that no interval can see its spread.

    That happens under max-min, which gives all UEs of a drop the same rate.
    """

    def is_thin(values: Floats, percentile: float) -> bool:
        in_tail = np.sum(np.fmin.reduce(values, axis=1, initial=np.nan) <= percentile)
        return bool(0 < in_tail < _FEWEST_SAMPLES_IN_A_TAIL)

    return [
        f"the intervals of {name} may be too narrow: at {count} of {len(table)} points the lowest {POOLED_PERCENT} % "
        f"of the UEs are in fewer than {_FEWEST_SAMPLES_IN_A_TAIL} drops or runs. Take more"
        for name, column in study.pooled.items()
        if name in shown and (count := sum(map(is_thin, (point[column] for point in samples), table[name])))
    ]
