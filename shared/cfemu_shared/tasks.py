"""Small helpers around asyncio."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, TypeVar

from cfemu_shared import progress
from cfemu_shared.errors import ConflictError

T = TypeVar("T")

# A step this short delays no heartbeat, and the way to a thread and back would add a third to it.
_BRIEF_S = 0.01


class Offloader:
    """Runs the computing steps of one run on a host. If `threaded`, the service keeps answering meanwhile.

    A step then goes to a thread, unless it was brief the last time. Each round repeats the steps of the last.
    """

    def __init__(self, threaded: bool) -> None:
        self._threaded = threaded
        self._last_s: dict[str, float] = {}
        self._threads: set[asyncio.Future[Any]] = set()
        self._is_closed = False

    def close(self) -> None:
        """Ends the steps that are under way at their next stopping point, and lets no new one begin."""
        self._is_closed = True
        for thread in self._threads:
            thread.cancel()

    async def run(self, step: Callable[..., T], *arguments: object, is_long: bool = False) -> T:
        """Runs `step`. If `threaded`, one that `is_long` goes to a thread however brief it was before."""

        def timed() -> T:
            start_s = time.perf_counter()
            result = step(*arguments)
            self._last_s[step.__name__] = time.perf_counter() - start_s
            return result

        self._require_open()
        if self._threaded and (is_long or self._last_s.get(step.__name__, math.inf) > _BRIEF_S):
            return await self._in_a_thread(timed)
        return timed()

    async def _in_a_thread(self, step: Callable[[], T]) -> T:
        with progress.watching(lambda _: None):
            thread = asyncio.ensure_future(asyncio.to_thread(step))
            self._threads.add(thread)
            try:
                return await thread
            except asyncio.CancelledError:
                self._require_open()
                raise
            finally:
                self._threads.remove(thread)

    def _require_open(self) -> None:
        if self._is_closed:
            raise ConflictError("the session ended in the middle of this step")


async def gather(calls: Iterable[Awaitable[T]]) -> list[T]:
    """Awaits all calls at once. Unlike in `asyncio.gather`, the first error cancels the others."""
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
