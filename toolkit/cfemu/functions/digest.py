"""A digest of all that a function computes with, so that a sweep resumes only on the same.

A pickle will not do: it holds file names and line numbers, which change with each start of a notebook.
"""

import dis
import hashlib
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

from cfemu_cpu.node.schemes.source import imported_source, is_users_module

_ATOMS = (type(None), bool, int, float, complex, str)


def digest_of(value: object) -> str:
    """Of the code in memory, of the values and functions that it refers to, and of the versions of libraries."""
    digest = hashlib.sha256()
    # Keeping each value alive keeps its id its own.
    seen: dict[int, tuple[int, object]] = {}
    todo = [value]
    while todo:
        value = todo.pop()
        if type(value) in _ATOMS:
            digest.update(f"{value!a},".encode())
        elif type(value) is bytes:
            digest.update(hashlib.sha256(value).digest())
        elif id(value) in seen:
            digest.update(f"seen {seen[id(value)][0]},".encode())
        else:
            seen[id(value)] = len(seen), value
            contents = list(_contents(value))
            digest.update(f"{type(value).__name__} of {len(contents)},".encode())
            todo += contents
    return digest.hexdigest()[:16]


def _contents(value: Any) -> Iterable[object]:
    if type(value) in (list, tuple):
        return list(value)
    if type(value) is dict:
        return [part for item in value.items() for part in item]
    if type(value) in (set, frozenset):
        # Their order differs from process to process.
        return sorted(repr(each) if callable(each) else digest_of(each) for each in value)
    if isinstance(value, FunctionType):
        return _of_function(value)
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable
    if isinstance(value, ModuleType):
        return _members(value) if is_users_module(value) else _library(value.__name__)
    if isinstance(value, type):
        own = _is_users(value.__module__)
        return [*value.__bases__, *_members(value)] if own else [*_library(value.__module__), value.__qualname__]
    if isinstance(value, property):
        return [value.fget]
    if hasattr(type(value), "__get__") and (inner := getattr(value, "__wrapped__", getattr(value, "func", None))):
        return [inner]  # Cached, compiled or static, with state that says nothing of its results.
    return _as_pickled(value)


def _of_function(function: FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # Not yet assigned.
            yield cell.cell_contents
    if not _is_users(module := function.__globals__.get("__name__", "")):
        yield from (*_library(module), function.__qualname__)
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    for instruction in _instructions(function.__code__):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield function.__globals__.get(instruction.argval)
        elif instruction.opname == "IMPORT_NAME":
            yield imported_source(instruction.argval or module).digest


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Also those of inner functions."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _members(owner: ModuleType | type) -> list[object]:
    """Without Python's own bookkeeping, such as `__file__`."""
    members = sorted(vars(owner).items())
    return [(name, value) for name, value in members if not name.startswith("__") or isinstance(value, FunctionType)]


def _as_pickled(value: Any) -> list[object]:
    """The class and the state of any other object. Of a file or a lock, only the class."""
    try:
        parts = value.__reduce_ex__(4)
    except Exception:
        return [type(value)]
    if isinstance(parts, str):
        return [parts, *_library(getattr(value, "__module__", None) or "")]
    return [list(part) if isinstance(part, Iterator) else part for part in parts]


def _is_users(module_name: str) -> bool:
    return module_name not in sys.modules or is_users_module(sys.modules[module_name])


def _library(module_name: str) -> list[object]:
    package = sys.modules.get(module_name.partition(".")[0])
    return [module_name, str(getattr(package, "__version__", ""))]
