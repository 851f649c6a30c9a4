"""Waiting for a state of affairs, where a fixed sleep would depend on the machine's speed."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from cfemu_shared.errors import HostError

T = TypeVar("T")

PATIENCE_S = 300
_POLL_S = 0.05


def wait_for(probe: Callable[[], T | None], what: str, timeout_s: float = PATIENCE_S) -> T:
    """The first true value of `probe`. A service that does not answer yet counts as false."""
    deadline_s = time.monotonic() + timeout_s
    while True:
        with suppress(HostError):
            if value := probe():
                return value
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"waited {timeout_s:g} s for {what}")
        time.sleep(_POLL_S)
