"""Runs one scenario in a child process, under a cap on its memory and on its processor time. Linux only."""

import contextlib
import io
import os
import pickle
import resource
import signal
import tempfile
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NoReturn

from corners_cases import Sections

import cfemu
from cfemu_ap import access_points
from cfemu_shared import progress
from cfemu_shared.errors import InputError
from cfemu_shared.tasks import Offloader

MEMORY_CAP_BYTES = 6 * 10**9
TIME_CAP_S = 60
# Compiled code runs no signal handler, so the system ends a child that is this far past its cap.
_GRACE_S = 10

Ending = Literal["finished", "under way", "refused", "over a cap", "crashed"]


@dataclass
class Outcome:
    """`unstoppable_s` is the longest that an AP host computed between two points at which it can be stopped."""

    ending: Ending
    remark: str = ""
    seconds: float = 0
    peak_mb: float = 0
    unstoppable_s: float = 0


class _OutOfTimeError(Exception):
    pass


def run_capped(build: Callable[[], Sections], captures: tuple[str, ...] = (), leave_s: float | None = None) -> Outcome:
    """With `leave_s`, a round that reports its progress is left after that time.

    The child is a fork, so neither the imports nor the loading of compiled code count as its time.
    """
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            os.write(writing, pickle.dumps(_measured(build(), captures, leave_s)))
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        answer = pipe.read()
    _, status, usage = os.wait4(child, 0)
    if answer:
        outcome: Outcome = pickle.loads(answer)
    else:
        seconds = usage.ru_utime + usage.ru_stime
        ending: Ending = "over a cap" if seconds >= TIME_CAP_S else "crashed"
        outcome = Outcome(ending, f"exit code {os.waitstatus_to_exitcode(status)}", seconds)
    outcome.peak_mb = usage.ru_maxrss * 1024 / 1e6
    return outcome


def _measured(sections: Sections, captures: tuple[str, ...], leave_s: float | None) -> Outcome:
    _set_caps()
    stops, start_s = _Stops(), time.process_time()
    outcome = Outcome("finished")

    def on_progress(share: float) -> None:
        if leave_s is not None and time.process_time() - start_s > leave_s:
            outcome.ending, outcome.remark = "under way", f"{share:.2%} of the round done"
            raise progress.AbandonedError

    try:
        with progress.watching(on_progress), contextlib.suppress(progress.AbandonedError):
            run_here(sections, captures)
    except InputError as error:
        outcome = Outcome("refused", str(error))
    except (MemoryError, _OutOfTimeError) as error:
        outcome = Outcome("over a cap", f"{'memory' if isinstance(error, MemoryError) else 'time'}, {_place(error)}")
    except Exception as error:
        outcome = Outcome("crashed", f"{error!r}, {_place(error)}")
    outcome.seconds, outcome.unstoppable_s = time.process_time() - start_s, stops.longest_s
    return outcome


def run_here(sections: Sections, captures: tuple[str, ...] = ()) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        files = {"out": folder, "links": False, **dict.fromkeys(captures, True)} if captures else {}
        cfemu.run(sections, mode="inprocess", **files)


def _set_caps() -> None:
    def out_of_time(*_: object) -> NoReturn:
        raise _OutOfTimeError

    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP_BYTES, MEMORY_CAP_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (TIME_CAP_S + _GRACE_S, TIME_CAP_S + _GRACE_S))
    signal.signal(signal.SIGPROF, out_of_time)
    signal.setitimer(signal.ITIMER_PROF, TIME_CAP_S)


def _place(error: BaseException) -> str:
    """The innermost of our functions that were running."""
    ours = [frame for frame in traceback.extract_tb(error.__traceback__) if "/cfemu" in frame.filename]
    return "in " + " < ".join(f"{Path(frame.filename).stem}.{frame.name}" for frame in ours[:-4:-1])


class _Stops:
    """Clocks the steps that an AP host gives to a thread, from one stopping point to the next."""

    def __init__(self) -> None:
        self.longest_s = 0.0
        self._last_s: float | None = None
        stops, allow_stop = self, progress.allow_stop

        class Clocked(Offloader):
            async def run(self, step: Callable[..., Any], *arguments: object, **options: Any) -> Any:
                stops._last_s = time.process_time()
                try:
                    return await super().run(step, *arguments, **options)
                finally:
                    stops._note()
                    stops._last_s = None

        def noted_stop() -> None:
            self._note()
            allow_stop()

        access_points.Offloader, progress.allow_stop = Clocked, noted_stop

    def _note(self) -> None:
        if self._last_s is not None:
            now_s = time.process_time()
            self.longest_s, self._last_s = max(self.longest_s, now_s - self._last_s), now_s
