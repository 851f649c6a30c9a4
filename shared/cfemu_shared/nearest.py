"""Finds the known name that a user probably meant: a key, a flag, a metric, a preset or any other."""

import re
from collections.abc import Iterable, Sequence

_LONGEST_NAME = 100
_MOST_TYPOS = 2
_SHORTEST_START = 3
_LEAST_SPELLING_OF_A_WORD = 0.8
# Enough for one typo in three letters or two in five, but not for two in four, as from `cost` to `loss`.
_LEAST_LIKENESS = 0.55
# A key of another section takes a second mistake, so it counts for less, and must be more alike.
_OTHER_SECTION = 0.7
# Only a name that is right with its unit beats one that is right but for its unit.
_OTHER_UNIT = 0.95
# The very name in another section beats a typo in this one: `network.tx_power_dbm` does not mean `rx_power_dbm`.
_ONLY_MISPLACED = 0.94
_UNIT = re.compile(r"(?<=[a-z\d])_(db[mw]?|m?w|[kmg]?hz|[kmg]?bps|[mun]?s|k?m|mps|kmh|deg|rad|[km]b)$")


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The one of `known` that is most like `name`, or None if none is near. Of equals, the first.

    Near are: up to two typos, another case, hyphens, a unit that is missing or wrong, a few words more or fewer,
    and for a dotted key the right name in the wrong section.
    """
    given = _plain(name)
    likeness = {each: _key_likeness(given, _plain(each)) for each in known}
    near = [each for each, value in likeness.items() if value >= _LEAST_LIKENESS]
    return max(near, key=lambda each: (likeness[each], -_typos(given, _plain(each))), default=None)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """The end of a message, " (did you mean 'x'?)", or "" if no other name is near."""
    meant = nearest(name, (each for each in known if each != name))
    return "" if meant is None else f" (did you mean {meant!r}?)"


def _plain(name: str) -> str:
    return re.sub(r"[-_\s]+", "_", name[:_LONGEST_NAME].lower()).strip("_")


def _key_likeness(given: str, known: str) -> float:
    """From 0 to 1. Only the last parts are compared, since a shared section makes any two keys look alike."""
    (section, _, leaf), (known_section, _, known_leaf) = given.rpartition("."), known.rpartition(".")
    is_in_place = not section or _spelling(section, known_section) >= _LEAST_LIKENESS
    if leaf == known_leaf and known_section and not is_in_place:
        return _ONLY_MISPLACED
    likeness = _likeness(leaf, known_leaf) * (1 if is_in_place else _OTHER_SECTION)
    # The dot itself may be what is wrong, as in `radio_snr_db`.
    return likeness if given.count(".") == known.count(".") else max(likeness, _spelling(given, known))


def _likeness(given: str, known: str) -> float:
    """From 0 to 1, for two names without dots."""
    bare, known_bare = _UNIT.sub("", given), _UNIT.sub("", known)
    without_units = max(_spelling(bare, known_bare), _shared_words(bare.split("_"), known_bare.split("_")))
    # A shared unit must not make two short names alike, as `sir_db` and `k_db`.
    has_same_unit = given.removeprefix(bare) == known.removeprefix(known_bare) != ""
    return without_units if has_same_unit else max(_spelling(given, known), _OTHER_UNIT * without_units)


def _spelling(given: str, known: str) -> float:
    """The share of the letters that are right, or 0 with too many typos. Underscores do not count."""
    given, known = given.replace("_", ""), known.replace("_", "")
    if abs(len(given) - len(known)) > _MOST_TYPOS or (typos := _typos(given, known)) > _MOST_TYPOS:
        return 0
    return 1 - typos / max(len(given), len(known), 1)


def _shared_words(given: Sequence[str], known: Sequence[str]) -> float:
    """The share of all letters that lie in words which both names have."""
    shared = sum(max(_shared_letters(word, other) for word in given) for other in known)
    return 2 * shared / max(len("".join([*given, *known])), 1)


def _shared_letters(word: str, known: str) -> float:
    """The right letters of a word that is the known one, its start, or a long one with a typo. Else 0."""
    if len(word) >= _SHORTEST_START and known.startswith(word):
        return len(word)
    spelling = _spelling(word, known)
    return spelling * min(len(word), len(known)) if spelling >= _LEAST_SPELLING_OF_A_WORD else 0


def _typos(given: str, known: str) -> int:
    """The fewest letters to add, drop, replace or swap with their neighbour: the optimal string alignment distance."""
    # rows[i][j] is the distance from given[:i] to known[:j].
    rows = [list(range(len(known) + 1))]
    for i, letter in enumerate(given, 1):
        row = [i]
        for j, other in enumerate(known, 1):
            fewest = min(rows[i - 1][j] + 1, row[j - 1] + 1, rows[i - 1][j - 1] + (letter != other))
            is_swap = i > 1 and j > 1 and (given[i - 2], letter) == (other, known[j - 2])
            row.append(min(fewest, rows[i - 2][j - 2] + 1) if is_swap else fewest)
        rows.append(row)
    return rows[-1][-1]
