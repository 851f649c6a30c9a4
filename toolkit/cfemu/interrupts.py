"""This module makes Ctrl-C, and the signals that mean the same, end a command cleanly.

Python raises `KeyboardInterrupt` wherever the program happens to be. A finalizer or a callback from C then drops it,
and an import may turn it into another error. The command line imports this module first, so it stays light.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

EXIT_STATUS = 130

# Windows has no SIGHUP.
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_REMIND_AFTER_S = 0.1

Handler = Callable[[int, FrameType | None], None]


class _Insistence:
    """This signal handler raises `KeyboardInterrupt` again and again, until the program acts on it."""

    def __init__(self) -> None:
        self.is_interrupted = False
        self.is_obeyed = False
        self._is_reminder = False

    def __call__(self, number: int, _: FrameType | None) -> None:
        is_reminder, self._is_reminder = self._is_reminder, False
        is_ctrl_c = number == signal.SIGINT and not is_reminder
        if self.is_obeyed:
            # The command is over, but Python's own exit may wait for a thread.
            if is_ctrl_c:
                os._exit(EXIT_STATUS)
            return
        if is_reminder or not self.is_interrupted:
            # `threading` takes locks, which the interrupted code may hold.
            _thread.start_new_thread(self._remind, (number,))
        self.is_interrupted = True
        # Only another Ctrl-C may cut the cleaning up short. A terminal that closes sends SIGHUP twice.
        if is_ctrl_c or not _is_unwinding():
            raise KeyboardInterrupt

    def _remind(self, number: int) -> None:
        time.sleep(_REMIND_AFTER_S)
        if self.is_obeyed:
            return
        self._is_reminder = True
        if sys.platform == "win32":
            signal.raise_signal(number)
        else:
            # To the main thread, so that it wakes from whatever it waits for.
            signal.pthread_kill(threading.main_thread().ident or 0, number)


_insistence = _Insistence()


@contextmanager
def as_the_program() -> Iterator[None]:
    """Makes Ctrl-C end the process with `EXIT_STATUS` and no traceback. Only the command line may use this."""
    sys.unraisablehook = _unless_interrupted(sys.unraisablehook)
    # C extensions print through this hook why their import failed.
    sys.excepthook = _unless_interrupted(sys.excepthook)
    _handle([signal.SIGINT], _insistence)
    try:
        yield
    except (KeyboardInterrupt, Exception):
        if not _insistence.is_interrupted:
            raise
        sys.exit(EXIT_STATUS)
    finally:
        _insistence.is_obeyed = True


@contextmanager
def until_stopped() -> Iterator[None]:
    """Makes Ctrl-C, SIGTERM and SIGHUP the normal end of the block: each unwinds it, and is no failure."""
    _handle(_STOP_SIGNALS, _insistence)
    with until_ctrl_c():
        yield


@contextmanager
def until_ctrl_c() -> Iterator[None]:
    """Makes Ctrl-C the normal end of the block."""
    try:
        yield
    except (KeyboardInterrupt, Exception) as error:
        if not isinstance(error, KeyboardInterrupt) and not _insistence.is_interrupted:
            raise
        _insistence.is_obeyed = True


def was_interrupted() -> bool:
    """Says whether the command got a Ctrl-C, which is then the true cause of any error."""
    return _insistence.is_interrupted


@contextmanager
def postponed() -> Iterator[list[int]]:
    """Signals to stop take effect only after the block, but for a second Ctrl-C. Yields those that have come."""
    received: list[int] = []

    def note(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    earlier = _handle(_STOP_SIGNALS, note)
    try:
        yield received
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        for number in received:
            signal.raise_signal(number)


@contextmanager
def shielding_children() -> Iterator[None]:
    """Processes that start in the block never get the terminal's Ctrl-C, and this one gets it after the block.

    On Windows only the latter holds.
    """
    with postponed():
        if sys.platform == "win32":
            yield
            return
        # A child inherits the mask, so it is safe from its very first instruction.
        earlier = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _handle(numbers: list[int], handler: Handler) -> dict[int, Handler | int | None]:
    """Installs the handler, and returns the earlier ones.

    A signal that is ignored, as under `nohup`, or handled outside Python stays so.
    """
    if threading.current_thread() is not threading.main_thread():
        return {}
    ours = [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]
    return {number: signal.signal(number, handler) for number in ours}


def _is_unwinding() -> bool:
    """Says whether the running code cleans up after a `KeyboardInterrupt`."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _unless_interrupted(hook: Callable[..., object]) -> Callable[..., None]:
    def quiet_hook(*arguments: object) -> None:
        if not _insistence.is_interrupted:
            hook(*arguments)

    return quiet_hook
