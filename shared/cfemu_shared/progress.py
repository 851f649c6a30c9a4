"""How far a long computation within one round has come. Reporting it is also where it can be stopped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass


class AbandonedError(Exception):
    """Ends a computation in a thread once nobody waits for it."""


@dataclass
class _Watcher:
    on_progress: Callable[[float], None]
    has_left: bool = False


_current: ContextVar[_Watcher | None] = ContextVar("progress", default=None)
# Where the part that is being computed begins within the round, and its size.
_part: ContextVar[tuple[float, float]] = ContextVar("part", default=(0.0, 1.0))


@contextmanager
def watching(on_progress: Callable[[float], None]) -> Iterator[None]:
    """Sends the progress of the block and its threads to `on_progress`. The threads stop once the block is left."""
    watcher = _Watcher(on_progress)
    token = _current.set(watcher)
    try:
        yield
    finally:
        watcher.has_left = True
        _current.reset(token)


@contextmanager
def part(start: float, end: float) -> Iterator[None]:
    """Counts the block's progress, from 0 to 1, as that from `start` to `end` of the computation around it."""
    outer_start, size = _part.get()
    token = _part.set((outer_start + size * start, size * (end - start)))
    try:
        yield
    finally:
        _part.reset(token)


def begin_only(computation: Callable[[], object]) -> None:
    """Runs a computation up to its first report of progress. By then it has refused whatever is too large for it."""

    def abandon(_: float) -> None:
        raise AbandonedError

    with suppress(AbandonedError), watching(abandon):
        computation()


def report(share: float) -> None:
    """Reports that `share` of the round is done, from 0 to 1. It is also a stopping point."""
    allow_stop()
    if watcher := _current.get():
        start, size = _part.get()
        watcher.on_progress(start + size * share)


def allow_stop() -> None:
    """A stopping point in a long computation. Raises `AbandonedError` once nobody waits for the result."""
    if (watcher := _current.get()) and watcher.has_left:
        raise AbandonedError
