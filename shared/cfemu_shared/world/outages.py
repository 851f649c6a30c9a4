"""What the scenario's scripted events have taken down in a round."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cfemu_shared.arrays import Ints
from cfemu_shared.scenario import Event


@dataclass(frozen=True)
class Outages:
    """Ascending AP indices. An AP that is down is in all three."""

    ap: Ints
    fronthaul: Ints
    control: Ints

    @classmethod
    def at(cls, round_index: int, events: Sequence[Event]) -> Self:
        """Of events in the same round, the later one in the scenario wins."""
        past = sorted((event for event in events if event.round <= round_index), key=lambda event: event.round)
        state = {(event.target, event.ap): event.state for event in past}

        def down(target: str) -> Ints:
            aps = {ap for (what, ap), now in state.items() if now == "down" and what in ("ap", target)}
            return np.array(sorted(aps), dtype=np.int64)

        return cls(down("ap"), down("fronthaul"), down("control"))
