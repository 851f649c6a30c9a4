"""Small helpers around asyncio."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

T = TypeVar("T")

# Runs heavy work: `asyncio.to_thread` in a service, whose health route must keep answering.
Offload = Callable[[Callable[[], T]], Awaitable[T]]


async def inline(work: Callable[[], T]) -> T:
    """The `Offload` for in-process runs, where nothing else waits for the loop."""
    return work()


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
