"""The warning that no link passes the mask, as is usual when the paper's threshold meets measured powers."""

import math

import numpy as np

from cfemu_cpu.node.problem import Problem

# A few remote UEs must not pull the suggestion down to where every link passes.
_UES_LEFT_OUT_PERCENT = 5


def mask_warnings(problem: Problem) -> list[str]:
    """Suggests a threshold when a round has served no link. Only round 0 is judged, so that a run says it once."""
    threshold_dbm, strongest_dbm = problem.scenario.scheduler.threshold_dbm, problem.rx_power_dbm.max(axis=1)
    if problem.round > 0 or strongest_dbm.max() >= threshold_dbm:
        return []
    linked_dbm = strongest_dbm[np.isfinite(strongest_dbm)]
    if not len(linked_dbm):
        return ["no link passes the mask in round 0, as no UE has a link to any AP"]
    suggested_dbm = math.floor(np.percentile(linked_dbm, _UES_LEFT_OUT_PERCENT, method="lower"))
    return [
        f"no link passes the mask in round 0: the strongest has {linked_dbm.max():.1f} dBm, and the threshold is "
        f"{threshold_dbm:g} dBm. With scheduler.threshold_dbm = {suggested_dbm}, "
        f"{np.count_nonzero(linked_dbm >= suggested_dbm):,} of {len(strongest_dbm):,} UEs have a link that does"
    ]
