"""A host's state for each run that it takes part in."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from cfemu_shared import limits
from cfemu_shared.errors import BusyError, ConflictError, NotFoundError

State = TypeVar("State")


@dataclass
class _Entry(Generic[State]):
    epoch: int
    state: State
    used_s: float = field(default_factory=time.monotonic)


class Sessions(Generic[State]):
    """Keeps one state per run, and refuses messages of any epoch but the current one.

    `on_close` is given each state that is dropped.
    """

    def __init__(self, on_close: Callable[[State], None] = lambda _: None) -> None:
        self._on_close = on_close
        self._entries: dict[str, _Entry[State]] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def open(self, run: str, epoch: int, state: State) -> None:
        """Starts a session, which replaces that of an earlier epoch. A repeat of the current one changes nothing."""
        entry = self._entries.get(run)
        if entry is None and len(self) >= limits.SESSIONS_PER_HOST:
            raise BusyError(f"this host already takes part in {len(self)} runs")
        if entry is not None and epoch < entry.epoch:
            raise ConflictError(f"epoch {epoch} of run {run} is over; this host is in epoch {entry.epoch}")
        if entry is None or epoch > entry.epoch:
            self.close(run)
            self._entries[run] = _Entry(epoch, state)

    def get(self, run: str, epoch: int | None = None) -> State:
        entry = self._entries.get(run)
        if entry is None:
            raise NotFoundError(f"this host has no session for run {run}")
        if epoch is not None and epoch != entry.epoch:
            raise ConflictError(f"this host is in epoch {entry.epoch} of run {run}, not in epoch {epoch}")
        entry.used_s = time.monotonic()
        return entry.state

    def close(self, run: str) -> None:
        if entry := self._entries.pop(run, None):
            self._on_close(entry.state)

    def expire(self, live_runs: Collection[str], idle_s: float) -> None:
        """Frees runs whose end this host missed. Recent ones stay, since `live_runs` may be out of date."""
        for run, entry in list(self._entries.items()):
            if run not in live_runs and time.monotonic() - entry.used_s > idle_s:
                self.close(run)
