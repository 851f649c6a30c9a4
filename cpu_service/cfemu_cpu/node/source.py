"""Digests of source code, to tell whether numbers from earlier were computed by today's code."""

import ast
import hashlib
import sys
import sysconfig
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from cfemu_shared.scenario.names import IMPORT_TIMES_S

_OUR_PACKAGES = ("cfemu_shared", "cfemu_cpu", "cfemu_ap", "cfemu_ue", "cfemu")
_CODE_SUFFIXES = (".py", ".so", ".pyd")
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}
# No scheme or block was imported before this time, since each needs this package.
_IMPORTED_S = time.time()


class CodeOnDisk(NamedTuple):
    """A digest of code on disk. `edited` has its top-level names with a file that may be newer than their import."""

    digest: str
    edited: set[str]


@cache
def our_source() -> CodeOnDisk:
    """The digest of cfemu's own code, as this process first found it."""
    files = {name: _files(name) for name in _OUR_PACKAGES}
    return CodeOnDisk(_digest(part for each in files.values() for part in _contents(each)), _edited(files))


def entry_point_source(entry: metadata.EntryPoint) -> CodeOnDisk:
    """The digest of the code on disk of an entry point's package, and of all that this imports.

    A library that was installed as a distribution of its own counts by its version.
    """
    root = entry.module.partition(".")[0]
    return _source(root, entry.value, entry.dist.name if entry.dist else "", root_is_own=True)


def imported_source(module_name: str) -> CodeOnDisk:
    """The digest of the code on disk of a module that a user's function imports, and of all that this imports."""
    root = module_name.partition(".")[0]
    if root in (*_OUR_PACKAGES, *sys.stdlib_module_names):
        return CodeOnDisk(root, set())
    return _source(root, module_name, own_distribution="", root_is_own=False)


@cache
def imported_digest_in_memory(module_name: str) -> str | None:
    """The digest of a module's code as this process has it, or None if it may have been edited since its import."""
    source = imported_source(module_name)
    return None if source.edited & set(sys.modules) else source.digest


def is_users_module(module: ModuleType | None) -> bool:
    """Whether this is a script, a notebook, or Python source that is not ours, Python's or an installed library's."""
    members = vars(module) if isinstance(module, ModuleType) else {}
    name = str(members.get("__name__"))
    if name.partition(".")[0] in _OUR_PACKAGES:
        return False
    return name == "__main__" or any(map(_is_users_place, module_places(module)))


def is_users_name(module_name: str) -> bool:
    """Whether the named module is the user's own. One that is not imported under its name can only be that."""
    return module_name not in sys.modules or is_users_module(sys.modules[module_name])


def module_places(module: ModuleType | None) -> list[str]:
    """A module's Python file, or the folders of a package that has no `__init__.py`."""
    members = vars(module) if isinstance(module, ModuleType) else {}
    if isinstance(file := members.get("__file__"), str):
        return [file] if file.endswith(".py") else []
    # Reading the path of such a package looks its parent up, which may be gone.
    with suppress(KeyError, AttributeError, TypeError):
        return list(members.get("__path__", ()))
    return []


@cache
def _is_users_place(place: str) -> bool:
    path = Path(place)
    return not path.is_relative_to(sysconfig.get_path("stdlib")) and not _INSTALL_FOLDERS & set(path.parts)


def _source(root: str, label: str, own_distribution: str, root_is_own: bool) -> CodeOnDisk:
    parts, seen, todo = [label.encode()], {root, *_OUR_PACKAGES, *sys.stdlib_module_names}, [root]
    files: dict[str, list[Path]] = {}
    while todo:
        name = todo.pop()
        if not (name == root and root_is_own) and (versions := _library_versions(name, own_distribution)):
            parts.append(versions.encode())
            continue
        files[name] = _files(name)
        parts += _contents(files[name])
        imported = {module for file in files[name] for module in _imports(file)} - seen
        seen |= imported
        todo += sorted(imported)
    return CodeOnDisk(_digest(parts), _edited(files))


def _edited(files: Mapping[str, list[Path]]) -> set[str]:
    saved_s = {name: max((path.stat().st_mtime for path in paths), default=0) for name, paths in files.items()}
    return {name for name in files if saved_s[name] >= IMPORT_TIMES_S.get(name, _IMPORTED_S)}


def _locations(name: str) -> list[Path]:
    """The folders of a top-level package, or the file of a module. Nothing is imported."""
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    if spec.submodule_search_locations:
        return [Path(folder) for folder in spec.submodule_search_locations]
    return [Path(spec.origin)] if spec.origin else []


def _files(name: str) -> list[Path]:
    files = []
    for location in _locations(name):
        found = sorted(location.rglob("*"), key=Path.as_posix) if location.is_dir() else [location]
        # Notebooks and editors keep copies under names with a leading dot.
        visible = [f for f in found if not any(part[0] == "." for part in f.relative_to(location.parent).parts)]
        files += [file for file in visible if file.suffix in _CODE_SUFFIXES and file.is_file()]
    return files


def _library_versions(name: str, own_distribution: str) -> str:
    """The versions of a library, or "" if its code can change without one: the user's own, or an editable install."""
    distributions = _distributions().get(name, [])
    installed = all(_INSTALL_FOLDERS & set(location.parts) for location in _locations(name))
    if own_distribution in distributions or not installed:
        return ""
    return " ".join(f"{each} {metadata.version(each)}" for each in sorted(distributions))


@cache
def _distributions() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()


def _imports(file: Path) -> Iterator[str]:
    """The top-level names of the modules that a file imports, also inside functions."""
    try:
        tree = ast.parse(file.read_bytes() if file.suffix == ".py" else "")
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _contents(files: list[Path]) -> Iterator[bytes]:
    """The files' names and bytes, the same on every machine, wherever they are installed and however lines end."""
    for file in files:
        yield file.name.encode(errors="replace")
        yield file.read_bytes().replace(b"\r\n", b"\n")


def _digest(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()[:16]
