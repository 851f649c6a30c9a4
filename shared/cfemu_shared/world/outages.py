"""What is down in a round: what events have switched off, and UEs outside their trace."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cfemu_shared.arrays import Ints
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.presence import Presence


@dataclass(frozen=True)
class Outages:
    """The ascending indices of all that is down. An AP that is down is also in `fronthaul` and `control`.

    `fronthaul` has the APs whose own link is down, and `switches` the names of the switches whose link is.
    """

    ap: Ints
    fronthaul: Ints
    control: Ints
    ue: Ints
    switches: frozenset[str]

    @classmethod
    def at(cls, round_index: int, script: Script) -> Self:
        switches = list(script.down(round_index))
        mobility = script.settings(round_index).mobility
        if mobility is not None and mobility.outside_trace == "down":
            # Either cause is enough: no event brings up a UE that has left, and no row one that was switched off.
            absent = Presence.of(script.scenario).absent(round_index, round_index + 1)
            switches += [("ue", int(ue)) for ue in np.flatnonzero(absent)]

        def down(*targets: str) -> Ints:
            return np.array(sorted({index for target, index in switches if target in targets}), dtype=np.int64)

        names = frozenset(str(name) for target, name in switches if target == "link")
        return cls(down("ap"), down("ap", "fronthaul"), down("ap", "control"), down("ue"), names)
