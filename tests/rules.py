"""Schemes as a user would write them."""

import numpy as np

import cfemu


def first_fit(problem, order):
    """Serves the candidates in this order, while they fit and a UE has fewer than `max_aps` APs."""
    links, size = problem.candidates, problem.scenario.radio.subcarriers
    served, used, aps = [], {}, {}
    for row in order:
        ap, ue, taps = links.ap[row], links.ue[row], links.taps[row]
        if aps.get(ue, 0) < problem.options.get("max_aps", 3) and used.get(ap, 0) + taps <= size:
            served.append((ap, ue, used.get(ap, 0)))
            used[ap], aps[ue] = used.get(ap, 0) + taps, aps.get(ue, 0) + 1
    return cfemu.Schedule(*np.reshape(served, (-1, 3)).T, operations=len(order))


def restless(problem):
    """Depends on all that a problem has, so that any part which goes astray changes the result."""
    links = problem.candidates
    distance_m = np.linalg.norm(problem.ue_positions_m[links.ue] - problem.ap_positions_m[links.ap], axis=1)
    merit = problem.rx_power_dbm[links.ue, links.ap] - problem.taps(links.ue, links.ap) - distance_m / 5
    merit += problem.rng.normal(0, 5, len(merit)) + (links.ue + problem.round) % 4
    if problem.previous:
        before = dict(
            zip(zip(problem.previous.ap, problem.previous.ue, strict=True), problem.previous.offset, strict=True)
        )
        merit += [before.get(link, -20) / 4 for link in zip(links.ap, links.ue, strict=True)]
    return first_fit(problem, np.argsort(-merit))


def strongest_ue(problem):
    """Each AP that has a candidate gives offset 0 to its strongest UE."""
    aps = np.unique(problem.candidates.ap)
    return cfemu.Schedule(aps, problem.rx_power_dbm.argmax(axis=0)[aps], 0 * aps)


def in_changing_slots(problem):
    """Each UE has a window and a slot, which all its APs share. Their number changes, and round 3 chooses none."""
    links = problem.candidates
    if problem.round == 3:
        return strongest_ue(problem)
    slot = links.ue // 4 * (1 + problem.round % 3 * 3)
    return cfemu.Schedule(links.ap, links.ue, links.ue % 4 * 16, slot=slot)


def on_the_same_taps(problem):
    """Each AP gives offset 0 to all its candidates."""
    links = problem.candidates
    return cfemu.Schedule(links.ap, links.ue, 0 * links.ue)
