"""Shows how far a command has come: as a bar on a terminal, and as a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import timedelta

from cfemu_shared.progress import watching

Show = Callable[[float], None]

# A short run says nothing. The waits then double up to the longest, so that a day takes 150 lines.
_FIRST_LINE_S = 15.0
_LONGEST_WAIT_S = 600.0


def showing_progress(total_rounds: int) -> AbstractContextManager[Show]:
    """Yields a function that takes the number of finished rounds. Progress also moves within a long round."""
    return _bar(total_rounds) if sys.stderr.isatty() else progress_lines(total_rounds)


@contextmanager
def _bar(total_rounds: int) -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("rounds", total=total_rounds, visible=total_rounds > 1)

        def show(done: float) -> None:
            if done > bar.tasks[task].completed:
                bar.update(task, completed=done, visible=total_rounds > 1 or done < 1)

        with watching(lambda share: show(int(bar.tasks[task].completed) + share)):
            yield show


@contextmanager
def progress_lines(total_rounds: int) -> Iterator[Show]:
    """Shows progress as lines, never as a bar. A thread writes them, so they also come within a long round."""
    done_rounds, start_s, has_ended = 0.0, time.monotonic(), threading.Event()

    def show(done: float) -> None:
        nonlocal done_rounds
        done_rounds = max(done_rounds, done)

    def write_now_and_then() -> None:
        waits_s = _waits_s()
        while not has_ended.wait(next(waits_s)):
            # A log that cannot be written is no reason to lose the run.
            with suppress(OSError, ValueError):
                print(_line(done_rounds, total_rounds, time.monotonic() - start_s), file=sys.stderr, flush=True)

    writer = threading.Thread(target=write_now_and_then, daemon=True)
    writer.start()
    try:
        with watching(lambda share: show(int(done_rounds) + share)):
            yield show
    finally:
        has_ended.set()
        writer.join()


def _waits_s() -> Iterator[float]:
    wait_s = _FIRST_LINE_S
    while True:
        yield wait_s
        wait_s = min(2 * wait_s, _LONGEST_WAIT_S)


def _line(done_rounds: float, total_rounds: int, elapsed_s: float) -> str:
    percent, elapsed = int(100 * done_rounds / max(total_rounds, 1)), timedelta(seconds=round(elapsed_s))
    return f"progress: {int(done_rounds):,} of {total_rounds:,} rounds ({percent} %) after {elapsed}"
