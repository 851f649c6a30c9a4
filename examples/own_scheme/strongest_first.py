"""A scheme of your own: each AP fills its symbol with its strongest candidates."""

import numpy as np

import cfemu


def schedule(problem: cfemu.Problem) -> cfemu.Schedule:
    candidates, scenario = problem.candidates, problem.scenario
    widths = candidates.taps + scenario.scheduler.guard_taps
    used = np.zeros(scenario.network.aps, dtype=int)
    served, offsets = [], []
    for row in np.argsort(-candidates.rx_power_dbm, kind="stable"):
        ap = candidates.ap[row]
        if used[ap] + widths[row] <= scenario.radio.subcarriers:
            served.append(row)
            offsets.append(used[ap])
            used[ap] += widths[row]
    return cfemu.Schedule(ap=candidates.ap[served], ue=candidates.ue[served], offset=np.array(offsets, dtype=int))


SCHEME = cfemu.Scheme(schedule, pilot="shift")
