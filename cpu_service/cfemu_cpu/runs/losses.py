"""Tells a run that keeps killing its process from one whose process is being killed."""

from typing import Literal

from cfemu_cpu.results.run import Run
from cfemu_cpu.workers.pool import Workers
from cfemu_cpu.workers.worker import Worker
from cfemu_shared.sizes import size_text

# A kill does not say where it came from. It counts against the run by what its memory was doing at that moment.
_GROWING, _GROWING_AT_A_LIMIT = 1, 4
_CRASH = 4
# Counted while no new round is finished.
_MOST_STRIKES = 10
_LARGE_BYTES = 300 * 10**6


class RunFailedError(Exception):
    """The run itself is at fault, so another attempt would end the same way."""

    cause: Literal["memory", "internal"] = "internal"


class TooLargeError(RunFailedError):
    cause = "memory"

    def __init__(self, reason: str, round_index: int) -> None:
        super().__init__(
            f"{reason}. It was in round {round_index}. Use fewer APs, UEs, antennas or symbols, raise "
            "scheduler.threshold_dbm, or give the CPU more memory"
        )


def suspicion(worker: Worker, workers: Workers) -> int:
    """The strikes that a kill would count now. They are stored ahead, since a kill may take the whole CPU."""
    if (peak_bytes := worker.new_peak_bytes) < _LARGE_BYTES:
        return 0
    return _GROWING_AT_A_LIMIT if workers.memory().free_bytes < peak_bytes else _GROWING


def count_kill(run: Run) -> None:
    """Counts a kill against the run. Raises once it is clear that the system kills it for its memory."""
    run.strikes, run.suspicion = run.strikes + run.suspicion, 0
    if run.strikes >= _MOST_STRIKES:
        reason = f"it was killed again and again, each time as its memory grew past {size_text(_LARGE_BYTES)}"
        raise TooLargeError(f"out of memory: {reason}", run.rounds_done)


def count_crash(run: Run, reason: str) -> None:
    run.strikes, run.suspicion = run.strikes + _CRASH, 0
    if run.strikes >= _MOST_STRIKES:
        raise RunFailedError(f"round {run.rounds_done} crashes each time: {reason}")
