"""Large imports are quicker without the garbage collector."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_objects() -> Iterator[None]:
    """Hides all objects from the garbage collector for good, so use it only in a process that cfemu owns.

    Searching them for garbage takes a fifth of the imports' time, and would give each fork a copy of them.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()
