"""Names of UEs and APs, and one order for them across all files."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cfemu.files.cells import Cells, as_name, first_repeat
from cfemu.files.ignoring import ignore_option
from cfemu.files.plausibility import layout
from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import DATA_KEYS, Node

_LONGEST_NAME = 200


@dataclass(frozen=True)
class NodeList:
    """The UEs or the APs of one source, in its own order."""

    source: str
    count: int
    names: Sequence[str] | None = None
    # A long matrix or a trace mentions nodes in no set order, and need not mention them all.
    partial: bool = False

    @classmethod
    def listed(cls, column: Cells) -> Self:
        """The nodes of a column that names each one once."""
        without = "" if column.transposed else f", or do without these names: {ignore_option(column)}"
        names = _names(column, without)
        if repeat := first_repeat(map(_folded, names)):
            row, first = repeat
            remedy = f"Rename or remove one{without}"
            raise column.error(row, 0, f"the name {names[row]!r} is also in {column.place(first, 0)}. {remedy}")
        layout.check_summary(column)
        return cls(column.source, len(names), names)

    @classmethod
    def mentioned(cls, column: Cells) -> tuple[Self, list[int]]:
        """The nodes of a column that repeats them, and which of them each row means."""
        mentions = _names(column)
        folded = {name: _folded(name) for name in mentions}
        spellings: dict[str, str] = {}
        for name, key in folded.items():
            spellings.setdefault(key, name)
        keys = sorted(spellings, key=int) if _are_numbers(list(spellings)) else list(spellings)
        index = {key: position for position, key in enumerate(keys)}
        nodes = cls(column.source, len(keys), [spellings[key] for key in keys], partial=True)
        return nodes, [index[folded[name]] for name in mentions]


@dataclass(frozen=True)
class Roster:
    """The UEs or the APs of the scenario, and the index of each node of each source, by key."""

    count: int
    names: Sequence[str] | None
    indices: dict[str, list[int]]


def align(node: Node, sources: dict[str, NodeList], count: int | None) -> Roster:
    """Matches `sources` by name, or by order where they have no names. `count` is the one the user set."""
    kind = node.upper()
    full = [nodes for nodes in sources.values() if not nodes.partial]
    named = [nodes for nodes in full if nodes.names]
    # Numbers may be mere positions, so real names set the order.
    lead = min(named, key=lambda n: (_are_numbers(n.names or ()), _are_indices(n.names)), default=None)
    if full:
        _check_counts(node, full, count)
        count, names = full[0].count, lead.names if lead else None
    else:
        count, names = _from_mentions(node, list(sources.values()), count)
    owner = lead.source if lead else full[0].source if full else f"network.{node}s"
    indices = {key: _indices(kind, nodes, count, names, owner) for key, nodes in sources.items()}
    moved = [n for key, n in sources.items() if not n.partial and indices[key] != list(range(count))]
    unnamed = [nodes for nodes in full if not nodes.names]
    if moved and unnamed and f"network.{node}_names" not in sources:
        raise InputError(
            f"{owner} and {moved[0].source} list the {kind}s in different orders, and {unnamed[0].source} "
            f"has no names to tell which it follows. Add names, or give its order in network.{node}_names"
        )
    if lead and names and f"network.{node}_names" not in sources:
        # Its order matters to each source that lacks its names, and to the indices of a lone matrix.
        others = [set(map(_folded, nodes.names or [""])) for nodes in sources.values() if nodes is not lead]
        is_lone_matrix = not others and len(DATA_KEYS[next(iter(sources))]) == 2
        if is_lone_matrix or not all(map(set(map(_folded, names)).issuperset, others)):
            layout.check_in_order(lead.source, node, names)
    return Roster(count, None if _are_indices(names) else names, indices)


def _check_counts(node: Node, full: list[NodeList], count: int | None) -> None:
    first = full[0]
    others = [(n.source, n.count, "Make them list the same nodes") for n in full[1:]]
    if count is not None:
        others.append((f"network.{node}s", count, f"Leave network.{node}s out, since the data set it"))
    for source, size, remedy in others:
        if size != first.count:
            raise InputError(
                f"{first.source} has {first.count} {node.upper()}s, but {source} has {size}. {remedy}. "
                "A matrix has a row per UE and a column per AP, unless it has the option transpose = true"
            )


def _from_mentions(node: Node, sources: list[NodeList], count: int | None) -> tuple[int, list[str] | None]:
    names = list({_folded(name): name for nodes in sources for name in nodes.names or ()}.values())
    if not names:
        return count or 1, None
    if _are_numbers(names):
        names.sort(key=int)
        last = int(names[-1])
        if count is None and names[0] == "0" and last < (limits.UES if node == "ue" else limits.APS):
            return last + 1, None
        if count is not None and last < count:
            return count, None
    if count not in (None, len(names)):
        raise InputError(
            f"{sources[0].source} names {len(names)} {node.upper()}s, but network.{node}s is {count}. "
            f"Leave network.{node}s out, or list all the names in network.{node}_names"
        )
    return len(names), names


def _indices(kind: str, nodes: NodeList, count: int, names: Sequence[str] | None, owner: str) -> list[int]:
    if nodes.names is None and nodes.partial:
        layout.check_lone_device(nodes.source, count)
    if nodes.names is None or nodes.names == names:
        return list(range(count))
    index = {_folded(name): position for position, name in enumerate(names or ())}
    missing = [name for name in nodes.names if _folded(name) not in index]
    if not missing:
        return [index[_folded(name)] for name in nodes.names]
    # Numbers are positions, unless the names are numbers too.
    if _are_numbers(nodes.names) and (not names or _are_indices(names) or len(missing) == nodes.count):
        numbers = list(map(int, nodes.names))
        if sorted(numbers) == list(range(1, count + 1)):
            return [number - 1 for number in numbers]
        if max(numbers) < count:
            layout.check_first_index(nodes.source, kind, min(numbers))
            return numbers
    problem = f"has no {kind} of that name" if names else f"has {count} {kind}s with no names"
    raise InputError(
        f"{nodes.source} has the {kind} {missing[-1]!r}, but {owner} {problem}. Use the same names in both, "
        "or indices from 0. The option columns chooses the column of names"
    )


def _names(column: Cells, remedy: str = "") -> list[str]:
    names = [as_name(cell) for cell in column.cells[:, 0]]
    wrong = np.array([[not 0 < len(name) <= _LONGEST_NAME] for name in names])
    column.refuse(wrong, f"cannot be a name. Give one of 1 to {_LONGEST_NAME} characters{remedy}")
    # A table of floats writes the index 3 as 3.0 or 3.000e+00.
    try:
        numbers = [float(name) for name in names if "." in name]
    except ValueError:
        return names
    if len(numbers) == len(names) and all(number.is_integer() for number in numbers):
        return [str(int(number)) for number in numbers]
    return names


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", " ".join(name.split())).casefold()


def _are_numbers(names: Sequence[str]) -> bool:
    return all(name.isdecimal() and name == str(int(name)) for name in names)


def _are_indices(names: Sequence[str] | None) -> bool:
    return names is not None and all(name == str(index) for index, name in enumerate(names))
