"""The one way in which functions are handed to Numba.

Compiling takes seconds, so machine code is cached on disk. Numba's own `cache=True` keeps stale code when a callee in
another file changes, and fails on a damaged or unwritable cache. It has no public hook for either, so this module
subclasses its internal `FunctionCache`, and names the cache files by a hash of all compiled sources.
"""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import caching, event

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


class _Cache(caching.FunctionCache):
    """Numba's cache of one function, but a file that cannot be read or written only costs the time to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception:  # A damaged pickle can raise anything.
            # Saving reads the index too, so it needs a fresh one.
            with suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compiles on first use, without the GIL, and keeps the machine code between processes."""
    return _compiled(function, fastmath=False)


def vectorised(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compiles like `compiled`, but lets sums be taken in the order that suits the processor, as BLAS does."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def _compiled(function: Callable[Arguments, Result], fastmath: bool | set[str]) -> Callable[Arguments, Result]:
    dispatcher: Any = numba.njit(function, nogil=True, error_model="numpy", fastmath=fastmath)
    # Machine code includes the functions that it calls, but Numba watches only the caller's file. It names its cache
    # files after the function, so a twin with the digest in its name gets new files whenever any of them changes.
    twin = FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = f"{function.__qualname__}-{_source_digest()}"
    # Raised if neither the package nor the user's cache folder is writable. Each process then compiles.
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(twin)  # type: ignore[no-untyped-call]
    return cast(Callable[Arguments, Result], dispatcher)


@cache
def _source_digest() -> str:
    """A hash of this file and of all that import it. Constants that compiled code reads belong in these files too."""
    this_file = Path(__file__)
    sources = (path.read_bytes() for path in sorted(this_file.parents[1].rglob("[!.]*.py")))
    importers = (source for source in sources if __name__.encode() in source)
    return hashlib.sha256(b"".join([this_file.read_bytes(), *importers])).hexdigest()[:12]
