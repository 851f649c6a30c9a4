"""The network of a scenario, round after round."""

from cfemu_shared.arrays import Arrays
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.drop import Drop, Site
from cfemu_shared.world.mobility import MovingNetwork
from cfemu_shared.world.moves import Moves


class World:
    """Independent drops, or one network that moves. It depends on the scenario, and on no decision.

    `script` may gain events, in rounds that are still to come.
    """

    def __init__(self, script: Script) -> None:
        self.script = script
        self._site = Site(self.script.settings(0))
        self._moving: MovingNetwork | None = None

    def site(self, round_index: int) -> Site:
        if (settings := self.script.settings(round_index)) is not self._site.scenario:
            self._site = Site(settings)
        return self._site

    def move_to(self, round_index: int) -> Drop:
        """The network in this round. With mobility, each round must be asked for once, and in order."""
        site, moves = self.site(round_index), Moves.at(round_index, self.script)
        if site.scenario.mobility is None:
            return site.drop(round_index, moves)
        if self._moving is None:
            self._moving = MovingNetwork(site)
        else:
            self._moving.adapt(site, self.script.settings(round_index - 1).radio, round_index)
        return self._moving.step(round_index, moves)

    @property
    def state(self) -> Arrays:
        """All that the next move depends on. A move leaves these arrays as they are."""
        return self._moving.state if self._moving else {}

    def restore(self, state: Arrays) -> None:
        """Goes back to a `state` from earlier. That of before round 0 is empty."""
        if not state:
            self._moving = None
            return
        self._moving = self._moving or MovingNetwork(self._site)
        self._moving.state = state


class Replay:
    """Draws the network of any round again. With mobility that takes the rounds before it."""

    def __init__(self, script: Script) -> None:
        self.script = script
        self._round = -1
        self._world: World | None = None
        self._drop: Drop | None = None

    def drop(self, round_index: int) -> Drop:
        if self._world is None or round_index < self._round:
            self._world, self._round = World(self.script), -1
        while self._drop is None or self._round < round_index:
            self._round = self._round + 1 if self.script.scenario.mobility else round_index
            self._drop = self._world.move_to(self._round)
        return self._drop
