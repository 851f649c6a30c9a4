"""Imports the function that a user names as `file.py:name` or `module:name`."""

import hashlib
import os
import sys
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from cfemu.functions.digest import late_imports
from cfemu.functions.function import Function, forms_of, is_function
from cfemu.functions.neighbours import offer_neighbours, own_neighbours
from cfemu_shared.errors import InputError
from cfemu_shared.files.text import users_path
from cfemu_shared.users_code import call_users_code


@dataclass(frozen=True)
class _LoadedFile:
    """A user's file as a module, with its source and that of the neighbouring files that it imported."""

    module: ModuleType
    sources: dict[Path, bytes]

    @property
    def is_current(self) -> bool:
        return all(path.is_file() and path.read_bytes() == source for path, source in self.sources.items())


_loaded: dict[Path, _LoadedFile] = {}


def load_function(key: str, name: str) -> Function:
    """Imports the function `file.py:name` or `module:name`. That runs code, so the user must have typed it."""
    place, _, attribute = name.rpartition(":")
    module = _module(key, place)
    if not is_function(given := getattr(module, attribute, None)):
        own = [each for each, value in vars(module).items() if _is_defined_in(module, value)]
        forms = forms_of(key).replace(" a ", " ")
        raise InputError(f"{key}: {place} has no {forms} {attribute!r}. It has: {', '.join(own) or 'none'}")
    return Function.of(key, given, name)


def _module(key: str, place: str) -> ModuleType:
    if place == "__main__":
        raise InputError(f"{key}: a function of a script or a notebook is given as itself, not by its name")
    is_module_name = all(part.isidentifier() for part in place.split(".")) and not place.endswith(".py")
    if is_module_name and find_spec(place.partition(".")[0]):
        return call_users_code(f"importing {place}", import_module, place)
    path = users_path(place.removesuffix(".py") + ".py")
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
    path = path.resolve()
    # Once for all points of a sweep, and again after an edit.
    if path not in _loaded or not _loaded[path].is_current:
        _loaded[path] = _run_file(key, path, source)
    return _loaded[path].module


def _run_file(key: str, path: Path, source: bytes) -> _LoadedFile:
    # A name of its own keeps it from shadowing any module.
    module = ModuleType(f"cfemu_file_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    code = call_users_code(f"reading {path.name}", compile, source, str(path), "exec")
    with own_neighbours(path.parent) as files:
        call_users_code(f"importing {path.name}", exec, code, vars(module))
    offer_neighbours(key, path, late_imports(module))
    return _LoadedFile(module, {path: source} | {file: file.read_bytes() for file in files})


def _is_defined_in(module: ModuleType, value: object) -> bool:
    return is_function(value) and (not callable(value) or getattr(value, "__module__", None) == module.__name__)
