"""The messages between the CPU and a worker. They travel over a connection that nobody else has."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Call(NamedTuple):
    """The CPU asks for a method of the worker's `Player`. The answer is `Returned`, `Raised` or `RanOutOfMemory`."""

    method: Callable[..., Any]
    arguments: tuple[Any, ...]


class Returned(NamedTuple):
    value: Any


class Raised(NamedTuple):
    error: Exception


class RanOutOfMemory(NamedTuple):
    reason: str = ""


class Progressed(NamedTuple):
    share: float


class EpochWanted(NamedTuple):
    """The worker needs a new epoch. The CPU answers with one, once that is in the store."""
