"""The ways in which a worker is lost."""

from cfemu_shared.errors import CfemuError


class WorkerLostError(CfemuError):
    """The worker's process was killed from outside, or did not start."""

    status = 503
    is_own_fault = False


class WorkerStoppedError(WorkerLostError):
    """The CPU had already stopped the worker."""

    def __init__(self) -> None:
        super().__init__("its process was stopped")


class WorkerCrashedError(WorkerLostError):
    is_own_fault = True


class OutOfMemoryError(WorkerLostError):
    """The worker ran out of memory. `others_bytes` is what other runs had, if that was enough to matter."""

    status = 507
    is_own_fault = True

    def __init__(self, reason: str, others_bytes: int = 0) -> None:
        super().__init__(f"out of memory: {reason}")
        self.others_bytes = others_bytes
