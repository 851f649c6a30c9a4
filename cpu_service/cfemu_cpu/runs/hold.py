"""Where a held run waits for each of its steps."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from cfemu_cpu.instruments.record import Record
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.node.problem import Problem, Schedule


@dataclass(frozen=True)
class Offer:
    """The next round, ready to be decided."""

    problem: Problem
    planner: Planner


@dataclass(frozen=True)
class Order:
    """To play `round`, with a checked schedule or else with the scheme."""

    round: int
    schedule: Schedule | None = None
    soundings: bool = False


class Hold:
    """The supervisor offers a round, and a request orders it. Both outlast a fault, as the round comes out the same."""

    def __init__(self) -> None:
        self.one_step_at_a_time = asyncio.Lock()
        # With its soundings, which the store does not keep.
        self.newest: Record | None = None
        self._offer: Offer | None = None
        self._order: Order | None = None
        self._ended = False
        self._changed = asyncio.Event()

    async def offer(self, offer: Offer) -> Order:
        """Waits for the order of this round."""
        self._offer = offer
        self._notify()
        while self._order is None or self._is_open:
            await self._changed.wait()
        return self._order

    async def next_offer(self) -> Offer | None:
        """Waits for a round that nobody has ordered yet. None if the run has ended."""
        await self._until(lambda: self._ended or self._is_open)
        return None if self._ended else self._offer

    async def order(self, order: Order) -> None:
        """Returns once the round is in the store, or the run has ended without it."""
        self._order = order
        self._notify()
        await self.next_offer()

    def end(self) -> None:
        self._ended = True
        self._notify()

    @property
    def _is_open(self) -> bool:
        return self._offer is not None and (self._order is None or self._order.round < self._offer.problem.round)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._changed.wait()

    def _notify(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()
