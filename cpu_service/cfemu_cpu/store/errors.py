"""What can go wrong with the store, each under its own name."""

from typing import Self

from cfemu_shared.errors import CfemuError


class StoreError(CfemuError):
    """The file cannot be written or read for now. Nothing in it is lost."""

    status = 507
    # The size of the write that failed.
    needed_bytes = 0


class NoRoomError(StoreError):
    def __init__(self, reason: str, needed_bytes: int = 0) -> None:
        super().__init__(f"the run store is full: {reason}. Delete runs, or free some space on its disk")
        self.needed_bytes = needed_bytes


class DamagedRunError(CfemuError):
    """A part of one run is corrupt or missing. The other runs are not affected."""

    def __init__(self, run_id: str, part: str, fault: str = "corrupt") -> None:
        super().__init__(
            f"run {run_id} is damaged in the store: {part} is {fault}. "
            f"Restore a copy of the store, or remove the run with `cfemu runs delete {run_id}`"
        )
        self._arguments = run_id, part, fault

    def __reduce__(self) -> tuple[type[Self], tuple[str, str, str]]:
        """Lets a worker that finds the damage pickle this error for the CPU."""
        return type(self), self._arguments
