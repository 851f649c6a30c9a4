"""Importing this module readies a process to be a worker. The forkserver does so once, for all workers."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from cfemu_shared.imports import lasting_objects

_LOOK_EVERY_S = 0.05


@contextmanager
def _ending_with_the_cpu() -> Iterator[None]:
    """Watches the CPU during the block, since the forkserver does so only after its imports."""
    if sys.platform == "win32":
        yield
        return
    cpu_pid = os.getppid()
    # By a timer, since a process that forks must have no thread.
    signal.signal(signal.SIGALRM, lambda *_: None if os.getppid() == cpu_pid else os._exit(0))
    signal.setitimer(signal.ITIMER_REAL, _LOOK_EVERY_S, _LOOK_EVERY_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


# What a scheme prints goes to the CPU's log.
os.dup2(2, 1)
sys.stdout = sys.stderr
with _ending_with_the_cpu(), lasting_objects():
    from cfemu_cpu.workers.child import work
    from cfemu_cpu.workers.player import warm_up

    warm_up()

__all__ = ["work"]
