"""Which of the runs that play at full speed may do so now."""

from collections.abc import Callable
from itertools import islice


class Turns:
    """The first `count` runs in the line have a turn."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._line: dict[str, Callable[[], None]] = {}

    def join(self, run_id: str, wake: Callable[[], None]) -> None:
        """Puts a run at the end of the line. `wake` is called whenever the line moves."""
        self._line.setdefault(run_id, wake)

    def leave(self, run_id: str) -> None:
        if self._line.pop(run_id, None):
            for wake in self._line.values():
                wake()

    def has_turn(self, run_id: str) -> bool:
        return run_id in islice(self._line, self._count)

    def is_waiting(self, run_id: str) -> bool:
        return run_id in islice(self._line, self._count, None)
