"""One network that evolves: UEs move, and shadowing and taps follow along their paths."""

import numpy as np

from cpu_service.world.drop import Drop, Site
from shared import streams
from shared.arrays import Arrays, Floats
from shared.radio.profiles import tap_count_weights
from shared.scenario import Mobility

# Bounds the work of a step when the region is tiny beside the distance that a UE covers in a round.
_MOST_WAYPOINTS_PER_ROUND = 100


class MovingNetwork:
    """Round 0 is the independent drop 0. `state` holds all that the next step depends on."""

    def __init__(self, site: Site, mobility: Mobility) -> None:
        self._site, self._mobility, self._scenario = site, mobility, site.scenario
        first = site.drop(0)
        self._ap_positions_m = first.ap_positions_m
        self._paths = _paths(mobility.trace or [])
        ues, aps = np.ogrid[: self._scenario.network.ues, : self._scenario.network.aps]
        waypoints = streams.generator(self._scenario.seed, "waypoints", 0)
        self.state: Arrays = {
            "positions_m": self._traced(first.ue_positions_m, 0),
            "waypoints_m": waypoints.uniform(*site.bounds_m, (len(ues), 2)),
            "shadowing_db": site.shadowing_db(0),
            "taps": first.taps(ues, aps),
        }

    def step(self, round_index: int) -> Drop:
        """The network in this round. Rounds must be asked for in order."""
        if round_index > 0:
            self._move(round_index)
        ues = self.state["positions_m"]
        power_dbm = self._site.rx_power_dbm(self._ap_positions_m, ues, self.state["shadowing_db"])
        return Drop(self._scenario, 0, self._ap_positions_m, ues, power_dbm, self.state["taps"])

    def _move(self, round_index: int) -> None:
        state, round_s = dict(self.state), self._scenario.timing.round_ms / 1e3
        if self._paths:
            state["positions_m"] = self._traced(state["positions_m"], round_index * round_s)
            moved_m = np.linalg.norm(state["positions_m"] - self.state["positions_m"], axis=1)
        else:
            moved_m = np.full(len(state["positions_m"]), self._mobility.speed_mps * round_s)
            state["positions_m"], state["waypoints_m"] = self._walked(moved_m, round_index)

        # Gudmundson's model: the correlation falls as exp(−path/distance), and the variance stays.
        kept = np.exp(-moved_m / self._mobility.shadowing_distance_m)[:, None]
        fresh_db = self._site.shadowing_db(round_index)
        state["shadowing_db"] = kept * state["shadowing_db"] + np.sqrt(1 - kept**2) * fresh_db
        if self._site.tap_matrix is None and self._scenario.radio.profile == "uniform":
            state["taps"] = self._changed_taps(moved_m, round_index)
        self.state = state

    def _walked(self, distance_m: Floats, round_index: int) -> tuple[Floats, Floats]:
        """Random waypoints, with no pauses. Returns the new positions and waypoints."""
        generator = streams.generator(self._scenario.seed, "waypoints", round_index)
        positions_m, waypoints_m = self.state["positions_m"].copy(), self.state["waypoints_m"].copy()
        left_m = distance_m.copy()
        for _ in range(_MOST_WAYPOINTS_PER_ROUND):
            heading_m = waypoints_m - positions_m[:, :2]
            to_go_m = np.linalg.norm(heading_m, axis=1)
            step_m = np.minimum(left_m, to_go_m)
            positions_m[:, :2] += heading_m * (step_m / np.maximum(to_go_m, 1e-12))[:, None]
            left_m -= step_m
            there = left_m > 0
            if not there.any():
                break
            waypoints_m[there] = generator.uniform(*self._site.bounds_m, (np.count_nonzero(there), 2))
        return positions_m, waypoints_m

    def _traced(self, positions_m: Floats, time_s: float) -> Floats:
        positions_m = positions_m.copy()
        for ue, (times_s, *coordinates_m) in self._paths.items():
            for axis, values_m in enumerate(coordinates_m):
                positions_m[ue, axis] = np.interp(time_s, times_s, values_m)
        return positions_m

    def _changed_taps(self, moved_m: Floats, round_index: int) -> np.ndarray:
        """A Metropolis step of ±1 tap, which keeps the law of G that independent drops have."""
        generator = streams.generator(self._scenario.seed, "tap-changes", round_index)
        taps = self.state["taps"].copy()
        chance = -np.expm1(-moved_m / self._mobility.tap_change_distance_m)
        links = np.nonzero(generator.random(taps.shape) < chance[:, None])
        now = taps[links]
        proposed = now + generator.choice([-1, 1], len(now))
        weights = np.pad(tap_count_weights(self._scenario.radio), 1)
        taps[links] = np.where(generator.random(len(now)) * weights[now] < weights[proposed], proposed, now)
        return taps


def _paths(trace: list[list[float]]) -> dict[int, Floats]:
    """For each UE with rows, an array of the rows time, x, y and perhaps z, in order of time."""
    rows: dict[int, list[list[float]]] = {}
    for time_s, ue, *position_m in sorted(trace):
        rows.setdefault(int(ue), []).append([time_s, *position_m])
    return {ue: np.array(path).T for ue, path in rows.items()}
