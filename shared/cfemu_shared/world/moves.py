"""Where events have put UEs."""

from dataclasses import dataclass, field
from typing import Self

from cfemu_shared.arrays import Floats
from cfemu_shared.scenario.script import Script


@dataclass(frozen=True)
class Moves:
    """The UEs that events have moved: `places_m` has [x, y] or [x, y, z] of each, and `now` those of this round."""

    places_m: dict[int, list[float]] = field(default_factory=dict)
    now: list[int] = field(default_factory=list)

    @classmethod
    def at(cls, round_index: int, script: Script) -> Self:
        moves = cls()
        for ue, move in script.moves(round_index):
            x_m, y_m, *_ = move.position_m or []
            height_m = script.height_m(ue, round_index)
            moves.places_m[ue] = [x_m, y_m] if height_m is None else [x_m, y_m, height_m]
            if move.round == round_index:
                moves.now.append(ue)
        return moves

    def put(self, positions_m: Floats, ues: list[int]) -> Floats:
        """A copy of the positions (K, 3), with these UEs in their places."""
        positions_m = positions_m.copy()
        for ue in ues:
            positions_m[ue, : len(self.places_m[ue])] = self.places_m[ue]
        return positions_m
