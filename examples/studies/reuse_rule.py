"""A scheme that gives the same taps to UEs in different directions. docs/reuse-study.md says how well it does.

cfemu run --set scheduler.scheme=reuse_rule.py:schedule --set scheduler.allow_overlap=true \
    --set radio.powers=absolute --set radio.antennas=8 --set radio.correlation=local-scattering
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import cfemu


def schedule(problem: cfemu.Problem, *, slots: int = 0, directions: bool = True) -> cfemu.Schedule:
    """Serves every candidate. Strongest first, each UE takes the window in which it meets the least harm.

    With `slots` = 0 each AP does that alone, in a slot of its own, as in APS. Otherwise all APs do it together,
    in so many shared slots, and a UE sends one pilot for all of them. Without `directions` only the powers count.
    """
    links, subcarriers = problem.candidates, problem.scenario.radio.subcarriers

    # Two UEs on one tap leave an error about as strong as the weaker, unless the array tells them apart. (L, K, K)
    power_mw = 10 ** (problem.rx_power_dbm.T / 10)
    harm = np.minimum(power_mw[:, :, None], power_mw[:, None, :])
    if directions:
        harm *= likeness(problem)

    offset, slot = np.zeros_like(links.ue), np.zeros_like(links.ue)
    team = 0 * links.ap if slots else links.ap
    for each in np.unique(team):
        rows = np.flatnonzero(team == each)
        team_harm = harm[np.unique(links.ap[rows])].sum(axis=0)
        # The share of each UE's power that lies on each slot and tap.
        placed = np.zeros((len(team_harm), slots or 1, subcarriers))
        strongest_first = rows[np.argsort(-links.rx_power_dbm[rows])]
        for ue in dict.fromkeys(links.ue[strongest_first]):
            own = rows[links.ue[rows] == ue]
            taps = links.taps[own].max()
            harm_by_tap = np.tensordot(team_harm[ue], placed, axes=1)
            harm_by_window = sliding_window_view(harm_by_tap, taps, axis=1).sum(axis=2)
            best_slot, start = np.unravel_index(harm_by_window.argmin(), harm_by_window.shape)
            placed[ue, best_slot, start : start + taps] = 1 / taps
            slot[own], offset[own] = best_slot, start
    return cfemu.Schedule(links.ap, links.ue, offset, slot=slot if slots else None)


def likeness(problem: cfemu.Problem) -> np.ndarray:
    """tr(R_k·R_i)/(‖R_k‖·‖R_i‖) of any two UEs at each AP, from 0 for apart to 1 for alike. Shape (L, K, K).

    Antennas d apart have R = exp(jπ·d·u − (π·d·s)²/2), where u is the cosine of the UE's angle to the array's axis, y,
    and s the spread of u. That is local scattering, for a small angular spread.
    """
    network, radio = problem.scenario.network, problem.scenario.radio
    way_m = problem.ue_positions_m[None, :] - problem.ap_positions_m[:, None]
    if network.wrap_around:
        way_m[..., :2] -= network.area_m * np.round(way_m[..., :2] / network.area_m)
    cosine = way_m[..., 1:2] / np.linalg.norm(way_m, axis=2, keepdims=True)
    spread = np.radians(radio.angular_spread_deg) * np.sqrt(1 - cosine**2)

    # R has M − |d| entries with the distance d.
    distance = np.arange(1 - radio.antennas, radio.antennas)
    entries = np.exp(1j * np.pi * distance * cosine - (np.pi * distance * spread) ** 2 / 2)
    entries *= np.sqrt(radio.antennas - np.abs(distance))
    entries /= np.linalg.norm(entries, axis=2, keepdims=True)
    return (entries @ entries.conj().swapaxes(1, 2)).real
