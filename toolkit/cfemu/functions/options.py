"""Notes which of `scheduler.options` a user's code reads, since a misspelt one would pass in silence."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from cfemu_cpu.node.problem import Problem, private_copy


def watched_copy(problem: Problem, read: set[str]) -> Problem:
    """A private copy, which adds the name of each option that is read to `read`."""
    own = private_copy(problem)
    # The section is frozen, but nobody has seen this copy yet.
    own.scenario.scheduler.__dict__["options"] = _Watched(own.options, read)
    return own


def unread_warnings(names: Iterable[str], read: Collection[str]) -> list[str]:
    unread = [name for name in names if name not in read]
    return [f"scheduler.options.{name} has no effect: nothing read it from problem.options" for name in unread]


class _Watched(dict[str, Any]):
    def __init__(self, options: Any = (), read: set[str] | None = None) -> None:
        super().__init__(options)
        self._read = set() if read is None else read

    def __getitem__(self, name: str) -> Any:
        self._read.add(name)
        return super().__getitem__(name)

    def __missing__(self, name: str) -> Any:
        error = KeyError(name)
        error.add_note(f"The scenario does not set scheduler.options.{name}.")
        raise error

    def __contains__(self, name: Any) -> bool:
        self._read.add(name)
        return super().__contains__(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401 (this is `get`)

    def pop(self, name: str, *default: Any) -> Any:
        self._read.add(name)
        return super().pop(name, *default)

    def setdefault(self, name: str, default: Any = None) -> Any:
        self._read.add(name)
        return super().setdefault(name, default)

    # With an `__iter__` of its own, `**options` and every copy go through `__getitem__`.
    def __iter__(self) -> Iterator[str]:
        self._read.update(super().keys())
        return super().__iter__()

    def items(self) -> Any:
        self._read.update(super().keys())
        return super().items()

    def values(self) -> Any:
        self._read.update(super().keys())
        return super().values()
