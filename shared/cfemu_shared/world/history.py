"""The network of a scenario, round after round."""

from cfemu_shared.arrays import Arrays
from cfemu_shared.scenario import Scenario
from cfemu_shared.world.drop import Drop, Site
from cfemu_shared.world.mobility import MovingNetwork


class World:
    """Independent drops, or one network that moves. It depends on the scenario, and on no decision."""

    def __init__(self, scenario: Scenario) -> None:
        self.site = Site(scenario)
        self._moving = MovingNetwork(self.site, scenario.mobility) if scenario.mobility else None

    def move_to(self, round_index: int) -> Drop:
        """With mobility, each round must be asked for once, and in order."""
        return self._moving.step(round_index) if self._moving else self.site.drop(round_index)

    @property
    def state(self) -> Arrays:
        """All that the next move depends on."""
        return self._moving.state if self._moving else {}

    def restore(self, state: Arrays) -> None:
        if self._moving:
            self._moving.state = state


class Replay:
    """Draws the network of any round again. With mobility that takes the rounds before it."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._round = -1
        self._world: World | None = None
        self._drop: Drop | None = None

    def drop(self, round_index: int) -> Drop:
        if self._world is None or round_index < self._round:
            self._world, self._round = World(self.scenario), -1
        while self._drop is None or self._round < round_index:
            self._round = self._round + 1 if self.scenario.mobility else round_index
            self._drop = self._world.move_to(self._round)
        return self._drop
