"""What events have taken down in a round."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cfemu_shared.arrays import Ints
from cfemu_shared.scenario.script import Script


@dataclass(frozen=True)
class Outages:
    """Ascending indices. An AP that is down is also in `fronthaul` and `control`."""

    ap: Ints
    fronthaul: Ints
    control: Ints
    ue: Ints

    @classmethod
    def at(cls, round_index: int, script: Script) -> Self:
        switches = list(script.down(round_index))

        def down(*targets: str) -> Ints:
            return np.array(sorted({index for target, index in switches if target in targets}), dtype=np.int64)

        return cls(down("ap"), down("ap", "fronthaul"), down("ap", "control"), down("ue"))
