"""Keeps a real-time run to the wall clock."""

import time
from typing import NamedTuple

_MOST_CATCHING_UP_S = 1


class Timeliness(NamedTuple):
    """Whether a round ended after its time, and the time that the run gave up for it."""

    is_late: bool
    slipped_s: float


class Pace:
    """The wall-clock schedule of a real-time run: each round has a slot of `round_s`, right after the last.

    A run that falls behind plays without waiting until it has caught up. After a longer stall it would race for a
    long time, so the slots then begin anew. They also do after a late first round, which loads the compiled code.

    `due_unix_s` is that of the pace that this one takes over from, after a restart of the CPU.
    """

    _slot_start_s: float | None

    def __init__(self, round_s: float, due_unix_s: float | None = None) -> None:
        self._round_s = round_s
        self.restart()
        if due_unix_s is not None:
            # The calendar's clock may have been set back.
            self._slot_start_s = time.monotonic() + min(due_unix_s - time.time(), round_s)

    def restart(self) -> None:
        """Makes the next round due at once."""
        self._slot_start_s = None
        self._is_first = True

    @property
    def wait_s(self) -> float:
        """The time until the next round is due."""
        return 0 if self._slot_start_s is None else max(self._slot_start_s - time.monotonic(), 0)

    @property
    def due_unix_s(self) -> float | None:
        """When the next round is due, on the clock that outlasts this process."""
        return None if self._slot_start_s is None else time.time() + self._slot_start_s - time.monotonic()

    def begin_round(self) -> None:
        if self._slot_start_s is None:
            self._slot_start_s = time.monotonic()

    def end_round(self) -> Timeliness:
        if self._slot_start_s is None:
            return Timeliness(is_late=False, slipped_s=0)
        slot_end_s = self._slot_start_s + self._round_s
        behind_s = time.monotonic() - slot_end_s
        slipped_s = behind_s if behind_s > (0 if self._is_first else _MOST_CATCHING_UP_S) else 0
        self._slot_start_s, self._is_first = slot_end_s + slipped_s, False
        return Timeliness(behind_s > 0, slipped_s)
