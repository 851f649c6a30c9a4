"""Schemes that do to their process what a heavy run or a bug can do. Each then schedules as APS does."""

import ctypes
import multiprocessing
import os
import time
from pathlib import Path

import numpy as np
import psutil

from cfemu_cpu.node.schemes import aps

_held = []


def _fill(megabytes):
    for _ in range(megabytes // 10):
        _held.append(np.ones(10**7, np.uint8))
        time.sleep(0.004)


def hog(problem):
    """Takes `mb` of memory, and holds it until the file `until` is there."""
    _fill(problem.options["mb"])
    if taken := problem.options.get("taken"):
        Path(taken).touch()
    while not Path(problem.options.get("until", "/")).exists():
        time.sleep(0.01)
    return aps.schedule(problem)


def hog_that_is_killed(problem):
    """Stands in for a limit that the CPU cannot see, at which this worker is killed, or the `whole_cpu`."""
    _fill(350)
    # Slowly, so that even a busy CPU sees it grow.
    for _ in range(10):
        _fill(10)
        time.sleep(0.1)
    worker = psutil.Process()
    (worker.parent().parent() if problem.options.get("whole_cpu") else worker).kill()
    time.sleep(300)


def crash(problem):
    if problem.round == 2:
        ctypes.string_at(0)
    return aps.schedule(problem)


def stuck(problem):
    """In C, and with the GIL."""
    Path(problem.options["pid_file"]).write_text(str(os.getpid()))
    ctypes.PyDLL(None).sleep(3000)


def forking(problem):
    """The first time, it waits for ever beside a fork of itself."""
    pid_file = Path(problem.options["pid_file"])
    if not pid_file.exists():
        if pid := os.fork():
            pid_file.write_text(str(pid))
        time.sleep(3000)
    return aps.schedule(problem)


def pooling(problem):
    for method in multiprocessing.get_all_start_methods():
        child = multiprocessing.get_context(method).Process(target=abs, args=(1,))
        child.start()
        child.join()
        assert child.exitcode == 0
    return aps.schedule(problem)


def chatty(problem):
    print("a scheme may print " * 10_000)
    return aps.schedule(problem)
