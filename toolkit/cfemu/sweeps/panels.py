"""Which metrics a sweep shows, if the user names none: those that the grid changes."""

from collections.abc import Iterable
from statistics import NormalDist

import numpy as np
import pandas as pd

from cfemu.output.directions import in_both_ways
from cfemu.sweeps.grid import Axis
from cfemu.sweeps.study import Study

_MOST_PANELS = 4
# What a reader asks for first. The other metrics mostly repeat one of these in another form.
_HEADLINES = (
    *in_both_ways("throughput_mbps"),
    *("se_uplink_avg", "se_uplink_p5_pooled", "se_downlink_avg", "se_downlink_p5_pooled"),
    *("connectivity_avg", "connectivity_p5", "jain", "mse", "mse_planned", "working_connectivity_avg"),
    *in_both_ways("ber"),
    *("downlink_reports_missing", "downlink_packets_early"),
    *in_both_ways("data_offered_bps", "packets_late", "packets_lost", "fronthaul_load_max", "packet_delay_max_ms"),
    *("control_bits_per_ue", "training_symbols"),
    *("handovers", "links_below_threshold", "reports_missing", "latency_p99_ms", "stale_powers"),
)
_DRAW_OTHER_DROPS = ("seed", "rounds", "preset", "network", "mobility")
_CLEAR_SHARE = 0.05
_ROUNDING = 1e-9


def changed_metrics(study: Study, table: pd.DataFrame) -> list[str]:
    """The metrics that change along the horizontal axis, or else the usual ones, which then show that none does."""
    return covering_all_axes(_changed_by(study.across, study, table)[:_MOST_PANELS] or study.shown, study, table)


def covering_all_axes(metrics: Iterable[str], study: Study, table: pd.DataFrame) -> list[str]:
    """The `metrics`, and one more for each axis that changes none of them, so that no effect goes unseen."""
    chosen = list(metrics)
    for axis in study.axes:
        if not any(changes(metric, axis, study, table) for metric in chosen):
            chosen += _changed_by(axis, study, table)[:1]
    return chosen


def changes(metric: str, axis: Axis, study: Study, table: pd.DataFrame) -> bool:
    """Whether two points that differ only on `axis` lie further apart than the noise of the drops explains.

    Among many points, some two 95 % intervals part by chance. So all are widened, by Bonferroni's rule, until they
    hold together. A point without an interval is taken at its word.

    Points that meet the same drops share most of their noise, so between them a clear share of the mean is enough.
    """
    widening = NormalDist().inv_cdf(1 - 0.025 / len(table)) / NormalDist().inv_cdf(0.975)
    shape = [len(each.choices) for each in study.axes]
    mean, width = (table[name].to_numpy(float).reshape(shape) for name in (metric, f"{metric}_ci95"))
    reach = widening * np.nan_to_num(width)
    if not any(key.partition(".")[0] in _DRAW_OTHER_DROPS for key in axis.keys):
        reach = np.minimum(reach, _CLEAR_SHARE / 2 * np.abs(mean))
    reach += _ROUNDING * np.abs(mean)
    along = study.axes.index(axis)
    # A direction's metrics come and go with it.
    if "data.direction" in axis.keys and np.any(np.isnan(mean).any(along) & ~np.isnan(mean).all(along)):
        return True
    return bool(np.any(np.fmax.reduce(mean - reach, along) > np.fmin.reduce(mean + reach, along)))


def is_flat(metric: str, study: Study, table: pd.DataFrame) -> bool:
    return not any(changes(metric, axis, study, table) for axis in study.axes)


def are_alike(table: pd.DataFrame, metric: str, other: str) -> bool:
    return np.allclose(table[metric], table[other], rtol=_ROUNDING, atol=0, equal_nan=True)


def _changed_by(axis: Axis, study: Study, table: pd.DataFrame) -> list[str]:
    """The headline metrics that `axis` changes, or else any others. None repeats the numbers of an earlier one."""

    def among(metrics: Iterable[str]) -> list[str]:
        found: list[str] = []
        for metric in metrics:
            if changes(metric, axis, study, table) and not any(are_alike(table, metric, other) for other in found):
                found.append(metric)
        return found

    known = (*study.columns, *study.pooled)
    return among(metric for metric in (*study.power_metrics, *_HEADLINES) if metric in known) or among(known)
