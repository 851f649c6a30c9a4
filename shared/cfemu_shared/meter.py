"""Counts what crosses HTTP on behalf of one round, while other runs share the same client."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from cfemu_shared.protocol.session import Wire

_current: ContextVar[Wire | None] = ContextVar("wire", default=None)


@contextmanager
def metering() -> Iterator[Wire]:
    """Adds up the traffic of the block, including that of the tasks it starts."""
    wire = Wire()
    token = _current.set(wire)
    try:
        yield wire
    finally:
        _current.reset(token)


def count(requests: int, body_bytes: int) -> None:
    if wire := _current.get():
        wire.requests += requests
        wire.bytes += body_bytes
