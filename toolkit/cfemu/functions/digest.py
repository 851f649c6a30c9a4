"""A digest of all that a function computes with, so that a sweep or a rerun can tell it from another.

A pickle will not do: it holds file names and line numbers, which change with each start of a notebook.
"""

import dis
import gc
import hashlib
import io
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from cfemu_cpu.node.source import is_users_module, is_users_name

_ATOMS = (type(None), bool, int, float, complex, str, bytes)


# What Python and pydantic keep on a module or a class for themselves. It has addresses and paths in it.
_BOOKKEEPING = re.compile(
    r"__(builtins|cached|dict|doc|file|firstlineno|loader|module|path|signature|slotnames|spec|weakref)__"
    r"|__warningregistry__|__pydantic_(?!fields__).*|_abc_impl"
)


@dataclass(frozen=True)
class _LateImport:
    module: str


def digest_of(value: object) -> str:
    """A digest of the code in memory, the values and functions that it refers to, and the libraries' versions."""
    digest = hashlib.sha256()
    for part in _walk(value):
        digest.update(hashlib.sha256(part if isinstance(part, bytes) else ascii(part).encode()).digest())
    return digest.hexdigest()[:16]


def late_imports(value: object) -> set[str]:
    """The top-level modules that its code imports only when it is called, and whose code is therefore on disk."""
    return {part.module for part in _walk(value) if isinstance(part, _LateImport)}


def _walk(value: object) -> Iterator[object]:
    """All plain values within reach, and the outline of what holds them."""
    # Keeping each value alive keeps its id its own.
    seen: dict[int, tuple[int, object]] = {}
    todo = [value]
    while todo:
        value = todo.pop()
        if type(value) in (*_ATOMS, _LateImport):
            yield value
        elif id(value) in seen:
            yield "seen", seen[id(value)][0]
        else:
            # Whether two equal tuples are one object is chance.
            if type(value) is not tuple:
                seen[id(value)] = len(seen), value
            contents = list(_contents(value))
            yield type(value).__name__, len(contents)
            todo += contents


def _contents(value: Any) -> Iterable[object]:
    # `isinstance` would ask the value for its class, which a proxy may refuse.
    kind = type(value)
    if kind in (list, tuple):
        return list(value)
    if kind is dict:
        return [part for item in value.items() for part in item]
    if kind in (set, frozenset):
        # Their order differs from process to process.
        return sorted(value, key=repr)
    if issubclass(kind, FunctionType):
        return _of_function(value)
    if issubclass(kind, CodeType):
        return value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable
    if issubclass(kind, ModuleType):
        return _members(value) if is_users_module(value) else _library(value.__name__)
    if issubclass(kind, type):
        own = is_users_name(value.__module__)
        return [*value.__bases__, *_members(value)] if own else [*_library(value.__module__), value.__qualname__]
    if kind.__module__.startswith("numba.") and hasattr(value, "py_func"):
        return [value.py_func]  # The rest is what has been compiled so far.
    if kind in (np.ndarray, np.memmap) and value.flags.c_contiguous and not value.dtype.hasobject:
        # A pickle would copy it, and it may be larger than the memory.
        return [str(value.dtype), value.shape, hashlib.sha256(value.reshape(-1).view(np.uint8)).digest()]
    return _as_pickled(value)


def _of_function(function: FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # Not yet assigned.
            yield cell.cell_contents
    if not is_users_name(module := function.__globals__.get("__name__", "")):
        # A lab's own package may change without a new version.
        yield from (*_library(module), function.__qualname__, function.__code__)
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    instructions = list(_instructions(function.__code__))
    for index, instruction in enumerate(instructions):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield function.__globals__.get(instruction.argval)
        elif instruction.opname == "IMPORT_NAME":
            # The two before it load the number of leading dots, and the names after `import`.
            is_relative = instructions[index - 2].argval
            yield _LateImport((module if is_relative else instruction.argval).partition(".")[0])


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """The bytecode of a function and of its inner functions."""
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _members(owner: ModuleType | type) -> list[object]:
    return [member for member in sorted(vars(owner).items()) if not _BOOKKEEPING.fullmatch(member[0])]


def _as_pickled(value: Any) -> list[object]:
    """The class and the state of any other object, or else what it holds on to."""
    try:
        parts = value.__reduce_ex__(4)
    except Exception:
        return [type(value)] if issubclass(type(value), io.IOBase) else [type(value), *gc.get_referents(value)]
    if isinstance(parts, str):
        # It goes by its name, but may wrap a function, as `functools.cache` does.
        wrapped = [each for each in gc.get_referents(value) if isinstance(each, FunctionType | partial)]
        return [parts, *_library(getattr(value, "__module__", None) or ""), *wrapped]
    return [list(part) if issubclass(type(part), Iterator) else part for part in parts]


def _library(module_name: str) -> list[object]:
    package = sys.modules.get(module_name.partition(".")[0])
    return [module_name, str(getattr(package, "__version__", ""))]
