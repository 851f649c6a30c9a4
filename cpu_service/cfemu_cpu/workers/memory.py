"""How much memory the CPU may still take: on its machine, and within the limit of its container."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

_PROCESS_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


class Memory(NamedTuple):
    free_bytes: int
    total_bytes: int


class _Files(NamedTuple):
    """The memory files of one cgroup version. `cache` are the entries of `memory.stat` that can be reclaimed."""

    limit: str
    usage: str
    cache: tuple[str, ...]


_VERSION_1 = _Files("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file"))
_VERSION_2 = _Files("memory.max", "memory.current", ("inactive_file", "active_file"))


def available_memory() -> Memory:
    """The free and total memory under the tightest limit: the machine's, or a cgroup's."""
    machine = psutil.virtual_memory()
    found = [Memory(machine.available, machine.total)]
    for folder, files in _control_groups():
        # A group without a limit has no such file, or "max" in it.
        with suppress(OSError, ValueError, KeyError):
            if (limit_bytes := int((folder / files.limit).read_text())) < machine.total:
                found.append(Memory(limit_bytes - _used_bytes(folder, files), limit_bytes))
    return min(found)


def private_bytes(process: psutil.Process) -> int:
    """A process's resident memory without the libraries, which all processes share."""
    info = process.memory_info()
    return int(info.rss - getattr(info, "shared", 0))


def _used_bytes(folder: Path, files: _Files) -> int:
    entries = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    return int((folder / files.usage).read_text()) - sum(int(entries[name]) for name in files.cache)


def _control_groups() -> list[tuple[Path, _Files]]:
    """The cgroups of this process, and all above them. In a container, its own is the root."""
    groups = []
    with suppress(OSError):
        for line in _PROCESS_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers == "" or "memory" in controllers.split(","):
                root, files = (_GROUPS / "memory", _VERSION_1) if controllers else (_GROUPS, _VERSION_2)
                own = Path(name.lstrip("/"))
                groups += [(root / group, files) for group in (own, *own.parents)]
    return groups
