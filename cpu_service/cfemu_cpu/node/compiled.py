"""The one way in which functions are handed to Numba."""

from collections.abc import Callable
from functools import partial
from typing import ParamSpec, TypeVar, cast

import numba

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compiles on first use, without the GIL, and keeps the machine code between processes."""
    compile_ = partial(numba.njit, function, nogil=True, error_model="numpy")
    try:
        dispatcher = compile_(cache=True)
    except RuntimeError:
        # Neither the package nor the user's cache folder is writable: compile in each process.
        dispatcher = compile_(cache=False)
    return cast(Callable[Arguments, Result], dispatcher)
