"""The state of a whole run between two rounds, from which any hosts can take it up."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cfemu_cpu.fronthaul.emulated import FronthaulState
from cfemu_cpu.node.planner import Plan
from cfemu_shared.arrays import Arrays
from cfemu_shared.protocol.ap import ApState
from cfemu_shared.protocol.links import DatedGrants
from cfemu_shared.protocol.power import PowerCommands
from cfemu_shared.protocol.table import Model


class ControlState(Model):
    plan: Plan
    fronthaul: FronthaulState
    aps: ApState
    ues: DatedGrants
    ue_powers: PowerCommands = PowerCommands.empty()


@dataclass(frozen=True)
class Checkpoint:
    """The state of a run before `next_round`. Independent drops, and round 0 of any run, need none."""

    next_round: int = 0
    control: ControlState | None = None
    world: Arrays = field(default_factory=dict)

    def to_arrays(self) -> Arrays:
        control = self.control.model_dump_json().encode() if self.control else b""
        return self.world | {"round": np.array(self.next_round), "control": np.frombuffer(control, np.uint8)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        world = dict(arrays)
        next_round, control = int(world.pop("round")), world.pop("control").tobytes()
        return cls(next_round, ControlState.model_validate_json(control) if control else None, world)
