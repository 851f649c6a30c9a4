"""One network that evolves: UEs move, and shadowing and taps follow along their paths."""

import numpy as np

from cfemu_shared import streams
from cfemu_shared.arrays import Arrays, Floats, Ints
from cfemu_shared.scenario import Mobility, Radio
from cfemu_shared.world.channels import channel_model
from cfemu_shared.world.drop import Drop, Site
from cfemu_shared.world.moves import Moves

# Bounds the work of a step when the region is tiny beside the distance that a UE covers in a round.
_MOST_WAYPOINTS_PER_ROUND = 100


class MovingNetwork:
    """A network whose UEs move. It starts as drop 0, unless `start` is stationary. `state` decides the next step."""

    def __init__(self, site: Site) -> None:
        self._site, self._scenario = site, site.scenario
        self._ap_positions_m, dropped_m = site.positions_m(0)
        self._paths = _paths(self._mobility.trace or [])
        positions_m, waypoints_m = self._start(dropped_m)
        behind_db, draws = site.shadowing_db(0), streams.generator(self._scenario.seed, "shadowing-steps", 0)
        self.state: Arrays = {
            "positions_m": positions_m,
            "waypoints_m": waypoints_m,
            # Shadowing at the last and the next step along each path, and how far between them the UE is.
            "behind_db": behind_db,
            "ahead_db": self._further(behind_db, np.ones(len(positions_m)), draws),
            "progress": np.zeros(len(positions_m)),
            "taps": self._first_taps(),
        }

    def adapt(self, site: Site, before: Radio, round_index: int) -> None:
        """Goes on under the settings of `site`. `state` comes from a round that had the radio of `before`."""
        self._site, self._scenario, radio = site, site.scenario, site.scenario.radio
        if site.tap_matrix is not None or site.model.length_parameters != channel_model(before).length_parameters:
            self.state = self.state | {"taps": self._first_taps()}
        if radio.shadowing_db == before.shadowing_db:
            return
        behind_db: Floats
        ahead_db: Floats
        if before.shadowing_db:
            scale = radio.shadowing_db / before.shadowing_db
            behind_db, ahead_db = scale * self.state["behind_db"], scale * self.state["ahead_db"]
        else:
            behind_db, draws = site.shadowing_db(0), streams.generator(site.scenario.seed, "shadowing-on", round_index)
            ahead_db = self._further(behind_db, np.ones(len(behind_db)), draws)
        self.state = self.state | {"behind_db": behind_db, "ahead_db": ahead_db}

    def step(self, round_index: int, moves: Moves = Moves()) -> Drop:  # noqa: B008
        """The network in this round. Rounds must be asked for in order."""
        if round_index > 0:
            self._move(round_index, moves)
        else:
            self.state = self.state | {"positions_m": moves.put(self.state["positions_m"], moves.now)}
        ues = self.state["positions_m"]
        power_dbm = self._site.rx_power_dbm(self._ap_positions_m, ues, self._shadowing_db())
        taps, speeds_mps = self.state["taps"], self._speeds_mps(round_index)
        if self._paths:
            speeds_mps[list(moves.places_m)] = 0
        site, aps = self._site, self._ap_positions_m
        return Drop(self._scenario, site.model, 0, aps, ues, power_dbm, taps, site.k_factors_db, speeds_mps)

    @property
    def _mobility(self) -> Mobility:
        assert self._scenario.mobility is not None
        return self._scenario.mobility

    def _first_taps(self) -> Ints:
        ues, aps = np.ogrid[: self._scenario.network.ues, : self._scenario.network.aps]
        given = self._site.tap_matrix
        return self._site.model.lengths(self._scenario.seed, 0, ues, aps) if given is None else given

    def _speeds_mps(self, round_index: int) -> Floats:
        """Each UE's speed. On a trace, it is that of the leg that the UE is on or begins at the round's start."""
        speeds_mps = np.full(self._scenario.network.ues, 0.0 if self._paths else self._mobility.speed_mps)
        time_s = round_index * self._scenario.timing.round_ms / 1e3
        for ue, path in self._paths.items():
            # A trace that has a row for this instant may have rounded it the other way.
            ahead = path[0].searchsorted(time_s * (1 + 1e-12), side="right")
            if 0 < ahead < path.shape[1]:
                duration_s, *leg_m = path[:, ahead] - path[:, ahead - 1]
                speeds_mps[ue] = np.linalg.norm(leg_m) / duration_s
        return speeds_mps

    def _start(self, dropped_m: Floats) -> tuple[Floats, Floats]:
        """Positions (K, 3) and first waypoints (K, 2). Given positions and traces are kept."""
        generator = streams.generator(self._scenario.seed, "waypoints", 0)
        if self._mobility.start == "stationary" and not (self._paths or self._scenario.network.ue_positions):
            positions_m, waypoints_m = _stationary(generator, *self._site.bounds_m, len(dropped_m))
            return np.column_stack([positions_m, dropped_m[:, 2]]), waypoints_m
        return self._traced(dropped_m, 0), generator.uniform(*self._site.bounds_m, (len(dropped_m), 2))

    def _move(self, round_index: int, moves: Moves) -> None:
        """Moves the UEs by a round. One that an event has placed walks on from there, or leaves its trace and stops."""
        state, round_s = dict(self.state), self._scenario.timing.round_ms / 1e3
        if self._paths:
            traced_m = self._traced(state["positions_m"], round_index * round_s)
            traced_m[list(moves.places_m)] = state["positions_m"][list(moves.places_m)]
            state["positions_m"] = moves.put(traced_m, moves.now)
            moved_m = np.linalg.norm(state["positions_m"] - self.state["positions_m"], axis=1)
        else:
            moved_m = np.full(len(state["positions_m"]), self._mobility.speed_mps * round_s)
            walked_m, state["waypoints_m"] = self._walked(moved_m, round_index)
            state["positions_m"] = moves.put(walked_m, moves.now)
            moved_m[moves.now] = np.linalg.norm((state["positions_m"] - self.state["positions_m"])[moves.now], axis=1)

        steps, state["progress"] = np.divmod(state["progress"] + moved_m / self._mobility.shadowing_step_m, 1)
        if (passed := steps > 0).any():
            draws = streams.generator(self._scenario.seed, "shadowing-steps", round_index)
            behind_db, ahead_db = state["behind_db"].copy(), state["ahead_db"].copy()
            behind_db[passed] = self._further(ahead_db[passed], steps[passed] - 1, draws)
            ahead_db[passed] = self._further(behind_db[passed], np.ones(passed.sum()), draws)
            state["behind_db"], state["ahead_db"] = behind_db, ahead_db
        if self._site.tap_matrix is None:
            state["taps"] = self._changed_taps(moved_m, round_index)
        self.state = state

    def _correlation(self, steps: Floats) -> Floats:
        return np.exp(-steps * self._mobility.shadowing_step_m / self._mobility.shadowing_distance_m)[:, None]

    def _further(self, shadowing_db: Floats, steps: Floats, draws: np.random.Generator) -> Floats:
        """The shadowing `steps` further on, by Gudmundson: correlation exp(−path/distance), the same variance."""
        kept = self._correlation(steps)
        fresh_db = draws.normal(0, self._scenario.radio.shadowing_db, shadowing_db.shape)
        return np.asarray(kept * shadowing_db + np.sqrt(1 - kept**2) * fresh_db)

    def _shadowing_db(self) -> Floats:
        """The shadowing, interpolated between two steps and scaled back up to its full variance. Shape (K, L)."""
        share = self.state["progress"][:, None]
        variance = 1 - 2 * share * (1 - share) * (1 - self._correlation(np.ones(1)))
        return np.asarray(((1 - share) * self.state["behind_db"] + share * self.state["ahead_db"]) / np.sqrt(variance))

    def _walked(self, distance_m: Floats, round_index: int) -> tuple[Floats, Floats]:
        """The new positions and waypoints after `distance_m` of the random waypoint model, with no pauses."""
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

    def _changed_taps(self, moved_m: Floats, round_index: int) -> Ints:
        generator = streams.generator(self._scenario.seed, "tap-changes", round_index)
        chance = -np.expm1(-moved_m / self._mobility.tap_change_distance_m)
        return self._site.model.changed_lengths(self.state["taps"], chance, generator)


def _stationary(generator: np.random.Generator, low_m: Floats, high_m: Floats, count: int) -> tuple[Floats, Floats]:
    """Positions and waypoints as they are after a walk of any length. Both have shape (count, 2).

    At constant speed a UE is on a leg for a time in proportion to its length, and anywhere along it.
    So legs are drawn, and kept with a chance of length/diagonal.
    """
    legs_m = np.empty((0, 2, 2))
    while len(legs_m) < count:
        drawn_m = generator.uniform(low_m, high_m, (count, 2, 2))
        length_m = np.hypot(*(drawn_m[:, 1] - drawn_m[:, 0]).T)
        kept = generator.random(count) * np.hypot(*(high_m - low_m)) <= length_m
        legs_m = np.concatenate([legs_m, drawn_m[kept]])
    origins_m, waypoints_m = legs_m[:count, 0], legs_m[:count, 1]
    return origins_m + generator.random((count, 1)) * (waypoints_m - origins_m), waypoints_m


def _paths(trace: list[list[float]]) -> dict[int, Floats]:
    """For each UE with rows, an array of the rows time, x, y and perhaps z, in order of time."""
    rows: dict[int, list[list[float]]] = {}
    for time_s, ue, *position_m in sorted(trace):
        rows.setdefault(int(ue), []).append([time_s, *position_m])
    return {ue: np.array(path).T for ue, path in rows.items()}
