"""The one way in which functions are handed to Numba."""

import logging
from collections.abc import Callable
from functools import partial
from typing import ParamSpec, TypeVar, cast

import numba
from numba.core import event

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Notice(event.Listener):
    """Says once in a process that it compiles. Numba sends no event for code that it finds in its cache."""

    def __init__(self) -> None:
        self._has_told = False

    def on_start(self, started: event.Event) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("cfemu_cpu.")
        if is_ours and not self._has_told:
            self._has_told = True
            logging.getLogger("cfemu.compiling").warning("Compiling, which takes some seconds after an install …")

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())  # type: ignore[no-untyped-call]


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compiles on first use, without the GIL, and keeps the machine code between processes."""
    return _compiled(function, fastmath=False)


def vectorised(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """As `compiled`, but sums may be taken in the order that suits the processor, as BLAS takes them."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def _compiled(function: Callable[Arguments, Result], fastmath: bool | set[str]) -> Callable[Arguments, Result]:
    compile_ = partial(numba.njit, function, nogil=True, error_model="numpy", fastmath=fastmath)
    try:
        dispatcher = compile_(cache=True)
    except RuntimeError:
        # Neither the package nor the user's cache folder is writable: compile in each process.
        dispatcher = compile_(cache=False)
    return cast(Callable[Arguments, Result], dispatcher)
