"""The modules beside a user's file, which it may import as a script would."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import invalidate_caches
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from cfemu_cpu.node.source import is_users_module, module_places
from cfemu_shared.errors import InputError


@contextmanager
def own_neighbours(folder: Path) -> Iterator[list[Path]]:
    """Imports find the modules in `folder` first, as a script's do. Yields a list that then gets their files.

    They do not stay imported, so that two versions of a rule can each have their own `params.py`.
    """
    invalidate_caches()
    namesakes = [
        name
        for name, module in list(sys.modules.items())
        if is_users_module(module) and _has_module(folder, name) and not _lies_in(folder, module)
    ]
    hidden = {name: sys.modules.pop(name) for name in namesakes}
    before = set(sys.modules)
    files: list[Path] = []
    sys.path.insert(0, str(folder))
    try:
        yield files
    finally:
        new = {name: sys.modules[name] for name in set(sys.modules) - before}
        neighbours = {name: module for name, module in new.items() if _lies_in(folder, module)}
        files += [Path(file) for module in neighbours.values() if (file := getattr(module, "__file__", None))]
        for name in neighbours:
            del sys.modules[name]
        sys.modules.update(hidden)
        sys.path.remove(str(folder))


def offer_neighbours(key: str, path: Path, imported_late: set[str]) -> None:
    """Lets the file's functions import its neighbours when they are called. Such imports go by name alone."""
    for name in sorted(name for name in imported_late if _has_module(path.parent, name)):
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        spec = find_spec(name)
        if spec and spec.origin and not _is_part_of(path.parent / name, spec.origin):
            raise InputError(
                f"{key}: {path} imports {name} inside a function, where it would get {spec.origin}: "
                "import it at the top of the file"
            )


def _has_module(folder: Path, name: str) -> bool:
    return PathFinder.find_spec(name.partition(".")[0], [str(folder)]) is not None


def _lies_in(folder: Path, module: ModuleType) -> bool:
    """Whether the module is the user's, and is what an import of its name finds in `folder`."""
    top = str(getattr(module, "__name__", "")).partition(".")[0]
    return is_users_module(module) and any(_is_part_of(folder / top, place) for place in module_places(module))


def _is_part_of(package: Path, place: str) -> bool:
    return Path(place).resolve().with_suffix("").is_relative_to(package)
