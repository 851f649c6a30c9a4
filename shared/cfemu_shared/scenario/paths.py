"""`network.paths` as a scenario holds it: for each UE and AP a list of paths, each [delay_s, re, im, re, im, …]."""

from contextlib import suppress
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from cfemu_shared import limits

# Far beyond any real gain or delay, and far below an overflow.
_LARGEST_NUMBER = 1000

Path = Annotated[
    list[Annotated[float, Field(ge=-_LARGEST_NUMBER, le=_LARGEST_NUMBER)]],
    Field(min_length=3, max_length=1 + 2 * limits.ANTENNAS, fail_fast=True),
]
Link = Annotated[list[Path], Field(fail_fast=True)]
_Rows = list[Annotated[list[Link], Field(min_length=1, fail_fast=True)]]


def antennas_of(rows: _Rows) -> int:
    """M, the number of antennas. After its delay, a path has the real and imaginary part of its gain at each."""
    first_path = next(path for row in rows for link in row for path in link)
    return len(first_path) // 2


def longest_spread_s(rows: _Rows) -> float:
    """The longest time from the first to the last path of one link."""
    delays_s = (_delays_s(link) for row in rows for link in row if link)
    return max(max(of_link) - min(of_link) for of_link in delays_s)


def _delays_s(paths: list[Path]) -> list[float]:
    return [path[0] for path in paths]


def _few_enough_to_copy(rows: Any) -> Any:
    """Counts the paths before they are copied, since aliases let a few lines stand for more than memory holds."""
    with suppress(TypeError, LookupError, StopIteration):
        if isinstance(rows, list):
            require_few_paths(sum(sum(map(len, row)) for row in rows), 0, antennas_of(rows))
    return rows


def _consistent(rows: _Rows) -> _Rows:
    paths = [path for row in rows for link in row for path in link]
    if not any(any(path[1:]) for path in paths):
        raise ValueError("has no path between any UE and AP")
    widths = set(map(len, paths))
    if len(widths) > 1 or len(paths[0]) % 2 == 0:
        raise ValueError(
            "each path needs its delay, and then a real and an imaginary part for each antenna, "
            f"but paths have {' or '.join(map(str, sorted(widths)))} numbers"
        )
    if (earliest_s := min(_delays_s(paths))) < 0:
        raise ValueError(f"has a delay of {earliest_s:g} s. Leave out the paths that do not exist")
    require_few_paths(len(paths), max(len(link) for row in rows for link in row), antennas_of(rows))
    return rows


def require_few_paths(paths: int, most_in_a_link: int, antennas: int) -> None:
    for count, which, limit in (
        (paths, f"at {antennas} antennas", limits.PATH_NUMBERS // (1 + 2 * antennas)),
        (most_in_a_link, "in one link", limits.PATHS_OF_A_LINK),
    ):
        if count > limit:
            raise ValueError(f"has {count:,} paths {which}, and the limit is {limit:,}. Keep each link's strongest")


PathMatrix = Annotated[
    _Rows, Field(min_length=1, fail_fast=True), BeforeValidator(_few_enough_to_copy), AfterValidator(_consistent)
]
