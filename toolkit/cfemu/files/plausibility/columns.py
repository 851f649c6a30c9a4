"""Finds the columns of a wide matrix that hold something else than links: coordinates, times, room numbers."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from cfemu.files.cells import Cells
from cfemu.files.headings import heading
from cfemu.files.ignoring import ignore_option
from cfemu.files.plausibility.links import AT_A_METRE_DBM, CellWarning, LinkValues, cell_warnings
from cfemu.files.units import DEGREES, METRES, ROLE_OF_HEADING, unit_in_heading
from cfemu_shared.arrays import Bools, Floats
from cfemu_shared.files.keys import RICIAN_K, TAPS, FileOptions

# Why each column is suspect, by its index.
Reasons = dict[int, str]

_TEXT = "text"
_COORDINATE = "a coordinate"
_COORDINATE_ENDING = re.compile(r"(.*[\W_])(?:x|y|z|lat|lon|lng|long|latitude|longitude)", re.IGNORECASE)
# Beside a stated unit, other pairs of headings only get a warning.
_PLAIN_PAIRS = ({"x", "y"}, {"xm", "ym"}, {"lat", "lon"}, {"latitude", "longitude"})
# Shadowing alone spreads the links of an AP over more than this.
_LEAST_SPREAD_DB = 1
_MOST_SPREAD_DB = 120
# Between the middle of a column and that of the typical one.
_FAR_DB = 30
_VERY_FAR_DB = 40
_FAINTEST_DBM = -140
# How seldom a table of real links may have a column as even as one that is questioned.
_BY_CHANCE = 1e-4
_MOST_TITLES_SHOWN = 4


def wide_warnings(links: LinkValues, texts: list[int], header: Cells | None) -> list[CellWarning]:
    """One warning for all odd columns, and those about the other cells. `texts` are the columns without a number."""
    pairs = _headed_as_coordinates(header, links.options) if header else {}
    columns = _unlike_links(links) | dict.fromkeys(texts, _TEXT) | pairs
    if not _is_confirmed(links.options):
        columns = _given_away(links.cells) | columns
    rest = links.without(np.isin(np.arange(links.values.shape[1]), list(columns)))
    # In a transposed table, the extra columns of a survey are rows.
    rows = _unlike_links(rest.transpose()) if links.options.transpose else {}
    rest = rest.without(np.isin(np.arange(len(links.values)), list(rows))[:, np.newaxis])
    if not columns and not rows:
        return cell_warnings(links)
    lines = [(links.cells, columns), (links.cells.transpose(), rows)]
    findings = "; ".join(finding for cells, reasons in lines for finding in _findings(cells, reasons))
    option = ignore_option(*(cells.part(columns=sorted(reasons)) for cells, reasons in lines))
    lead = f", {header.place(0, min(pairs))}: looks like a coordinate." if header and pairs else ":"
    text = f"{links.cells.source}{lead} These do not look like links: {findings}. Leave them out with {option}"
    are_impossible = bool(texts) or any(warning.refuses for warning in cell_warnings(links))
    if not are_impossible:
        confirmation = f"header = {'true' if header else 'false'}" if links.options.ignore else "ignore = []"
        text += f", or confirm with {confirmation}"
    levels = np.unique(links.written[:, list(columns)])
    if len(levels) == 1 and np.isfinite(levels[0]) and links.power_dbm[0, min(columns)] < _FAINTEST_DBM:
        text += f". For a node with no link, set {links.no_link_option(levels[0])}"
    headings = {heading(header.cells[0, column]) for column in pairs} if header else set()
    are_coordinates = any(pair <= headings for pair in _PLAIN_PAIRS) if links.options.unit else bool(pairs)
    return [CellWarning(text, refuses=are_impossible or are_coordinates), *cell_warnings(rest)]


def _is_confirmed(options: FileOptions) -> bool:
    """Whether the options confirm that all columns which are not ignored belong."""
    return options.ignore == [] or bool(options.ignore and options.header is not None)


def _findings(cells: Cells, reasons: Reasons) -> list[str]:
    findings = []
    for reason in dict.fromkeys(reasons[column] for column in sorted(reasons)):
        titles = [cells.title(column) for column in sorted(reasons) if reasons[column] == reason]
        more = f" and {len(titles) - _MOST_TITLES_SHOWN} more" if len(titles) > _MOST_TITLES_SHOWN else ""
        findings.append(f"{', '.join(titles[:_MOST_TITLES_SHOWN])}{more} ({reason})")
    return findings


def _headed_as_coordinates(header: Cells, options: FileOptions) -> Reasons:
    if options.header is not None or options.ignore == []:
        return {}
    # APs may be called after the points of the compass.
    roles: list[str | None] = [
        None if name == "east" else ROLE_OF_HEADING.get(name) for name in map(heading, header.cells[0])
    ]
    pairs = [pair for pair in (("x", "y"), ("latitude", "longitude")) if set(pair) <= set(roles)]
    return {roles.index(role): _COORDINATE for pair in pairs for role in pair}


def _given_away(cells: Cells) -> Reasons:
    """The columns whose headings have a length's or an angle's unit, or come in x, y pairs, whatever their values."""
    titles = cells.column_titles
    stems = {column: found[1] for column, title in enumerate(titles) if (found := _COORDINATE_ENDING.fullmatch(title))}
    uses = Counter(stems.values())
    reasons = {column: _COORDINATE for column, stem in stems.items() if uses[stem] > 1}
    for column, title in enumerate(titles):
        may_have_a_unit = title.endswith((")", "]", ">")) or heading(title).startswith("dist")
        if may_have_a_unit and unit_in_heading(title, {**METRES, **DEGREES}):
            reasons[column] = "a length or an angle"
    return reasons


@dataclass(frozen=True)
class _Column:
    """The powers that a column would give."""

    power_dbm: Floats
    impossible: Bools
    is_full: bool

    @classmethod
    def all_of(cls, links: LinkValues) -> dict[int, Self]:
        """The columns that hold more than a placeholder, by their index."""
        impossible = links.too_strong | links.out_of_range
        known = np.isfinite(links.power_dbm) & ~_placeholders(links.power_dbm, impossible)
        return {
            index: cls(links.power_dbm[rows, index], impossible[rows, index], bool(rows.all()))
            for index, rows in enumerate(known.T)
            if rows.any()
        }

    @property
    def middle_dbm(self) -> float:
        return float(np.median(self.power_dbm))

    @property
    def is_usual(self) -> bool:
        """Whether the median power is one that real links have. UEs may all be gathered at one AP, or far from it."""
        return _FAINTEST_DBM < self.middle_dbm < AT_A_METRE_DBM

    @property
    def spread_db(self) -> float:
        return float(np.ptp(self.power_dbm))

    @property
    def inner_spread_db(self) -> float:
        """The spread without the two extreme levels, which may be typing errors or placeholders."""
        inner_dbm = np.unique(self.power_dbm)[1:-1]
        return float(np.ptp(inner_dbm)) if inner_dbm.size else 0


def _placeholders(power_dbm: Floats, impossible: Bools) -> Bools:
    """The cells of the most common value, if it is impossible or the weakest, and stands between real links."""
    levels_dbm, counts = np.unique(power_dbm[np.isfinite(power_dbm)], return_counts=True)
    if not counts.size or counts.max() == 1:
        return np.zeros_like(impossible)
    common: Bools = power_dbm == levels_dbm[counts.argmax()]
    real = np.isfinite(power_dbm) & ~common & ~impossible
    beside_dbm = power_dbm[real & common.any(axis=0)]
    is_extreme = impossible[common].any() or (beside_dbm > levels_dbm[counts.argmax()]).all()
    return common if beside_dbm.size and is_extreme else np.zeros_like(common)


def _unlike_links(links: LinkValues) -> Reasons:
    """The columns that differ from the typical one among those that could be links, which may be the minority."""
    if links.key in (TAPS, RICIAN_K) or _is_confirmed(links.options):
        return {}
    columns = _Column.all_of(links)
    possible = [column for column in columns.values() if not column.impossible.any()]
    usual = [column for column in possible if column.spread_db >= _LEAST_SPREAD_DB] or possible
    if not usual:
        return {}
    middle_dbm = float(np.median([column.middle_dbm for column in usual]))
    spread_db = float(np.median([column.spread_db for column in usual]))
    near = [column for column in usual if abs(column.middle_dbm - middle_dbm) <= _VERY_FAR_DB]
    reasons = {}
    for index, column in columns.items():
        distance_db = abs(column.middle_dbm - middle_dbm)
        is_wide = column.spread_db > max(_MOST_SPREAD_DB, 3 * spread_db)
        if _is_impossible(column) and (distance_db > _FAR_DB or is_wide):
            reasons[index] = "values that no link can have"
        elif _is_even(column, spread_db, len(columns)):
            reasons[index] = "hardly varying"
        elif is_wide and column.inner_spread_db > _MOST_SPREAD_DB:
            reasons[index] = "varying too widely"
        elif distance_db > _VERY_FAR_DB and _stands_apart(column, near) and not column.is_usual:
            reasons[index] = "far from the others"
    others = [column for index, column in columns.items() if index not in reasons]
    # Gains over the noise are too strong all over the table, and most of all in some columns.
    is_shifted = sum(map(_is_impossible, others)) > len(others) / 10
    return {} if is_shifted else reasons


def _is_impossible(column: _Column) -> bool:
    """Whether the column cannot hold links. A single impossible value is a typing error or a placeholder."""
    return bool(column.impossible.all()) or len(np.unique(column.power_dbm[column.impossible])) > 1


def _is_even(column: _Column, usual_spread_db: float, columns: int) -> bool:
    """Whether the column is too even: n values of spread R lie within w with a chance of about n·(w/R)^(n−1)."""
    count, is_whole = len(column.power_dbm), bool((column.power_dbm % 1 == 0).all())
    # An AP that is seldom heard reports the same whole number at the edge of its range.
    if column.spread_db >= _LEAST_SPREAD_DB or usual_spread_db < _LEAST_SPREAD_DB or (is_whole and not column.is_full):
        return False
    width_db = column.spread_db or (1 if is_whole else 0.1)
    return columns * count * (width_db / usual_spread_db) ** (count - 1) < _BY_CHANCE


def _stands_apart(column: _Column, others: list[_Column]) -> bool:
    """Whether it shares no level with the others, which takes a few values to tell."""
    if len(others) < 2 or len(column.power_dbm) < 3:
        return False
    others_dbm = np.concatenate([other.power_dbm for other in others])
    return bool(column.power_dbm.min() > others_dbm.max() or column.power_dbm.max() < others_dbm.min())
