"""Small helpers around asyncio."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

T = TypeVar("T")

# A step this short delays no heartbeat, and the way to a thread and back would add a third to it.
_BRIEF_S = 0.01


class Offloader:
    """Runs the computing steps of one run. With `threaded`, so that a service keeps answering meanwhile.

    A step then goes to a thread, unless it was brief the last time. Each round repeats the steps of the last.
    """

    def __init__(self, threaded: bool) -> None:
        self._threaded = threaded
        self._last_s: dict[str, float] = {}

    async def run(self, step: Callable[..., T], *arguments: object) -> T:
        def timed() -> T:
            start_s = time.perf_counter()
            result = step(*arguments)
            self._last_s[step.__name__] = time.perf_counter() - start_s
            return result

        if self._threaded and self._last_s.get(step.__name__, math.inf) > _BRIEF_S:
            return await asyncio.to_thread(timed)
        return timed()


async def gather(calls: Iterable[Awaitable[T]]) -> list[T]:
    """As `asyncio.gather`, but the first error cancels the other calls."""
    awaitables = list(calls)
    if len(awaitables) == 1:
        return [await awaitables[0]]
    tasks = [asyncio.ensure_future(call) for call in awaitables]
    try:
        return await asyncio.gather(*tasks)
    except BaseException:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        raise
