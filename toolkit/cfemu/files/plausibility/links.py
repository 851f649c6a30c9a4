"""Whether the cells of a matrix can be radio links. Powers and losses alike are judged by what would arrive."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cfemu.files.cells import Cells
from cfemu.files.headings import heading
from cfemu.files.units import unit_in_heading
from cfemu.terminal import warn
from cfemu_shared.arrays import Bools, Floats, Ints
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import PATH_LOSS, RICIAN_K, TAPS, FileOptions
from cfemu_shared.scenario.network import LEAST_DBM, MOST_DBM, MOST_K_DB
from cfemu_shared.scenario.radio import THERMAL_NOISE_DBM_PER_HZ

# Free space takes 22 dB within the first wavelength.
LEAST_LOSS_DB = 20
# What arrives from a metre away, of the usual 20 dBm at 2.4 GHz.
AT_A_METRE_DBM = -20
_MOST_LOSS_DB = 300
# Receivers stop hearing somewhere between these two.
_POOR_SENSITIVITY_DBM, _GOOD_SENSITIVITY_DBM = -80, -100
_USUAL_NOISE_DBM = -94
# Fading spreads real links out, and leaves no gap as wide as this between them.
_GAP_DB = 20
# So many equal values at the floor are a heap: this share of a table, or this number below any sensitivity.
_SHARE_OF_A_FILLER, _FILLERS_AT_DEPTH = 0.1, 10
_NOT_DB = dict.fromkeys(["linear", "lin", "dbm", "dbw", "mw"], 1.0)


class CellWarning(NamedTuple):
    text: str
    refuses: bool = False


@dataclass(frozen=True)
class LinkValues:
    """A matrix's numbers as `written` in the file, and its `values` in the key's unit. NaN is no link."""

    key: str
    cells: Cells
    written: Floats
    values: Floats
    is_linear: bool
    options: FileOptions
    tx_power_dbm: float

    @cached_property
    def power_dbm(self) -> Floats:
        return self.tx_power_dbm - self.values if self.key == PATH_LOSS else self.values

    @cached_property
    def too_strong(self) -> Bools:
        """The cells that are hardly weaker than what was sent, or above the milliwatt that saturates a receiver."""
        near_sender = self.power_dbm > self.tx_power_dbm - LEAST_LOSS_DB
        return near_sender if self.key == PATH_LOSS else near_sender | (self.power_dbm > 0)

    @cached_property
    def out_of_range(self) -> Bools:
        if self.key == PATH_LOSS:
            return (self.values < 0) | (self.values > _MOST_LOSS_DB)
        return (self.values < LEAST_DBM) | (self.values > MOST_DBM)

    @cached_property
    def levels_dbm(self) -> tuple[Floats, Ints]:
        """The powers that occur, from the weakest up, and how often each does."""
        return np.unique(self.power_dbm[np.isfinite(self.power_dbm) & ~self.out_of_range], return_counts=True)

    @property
    def is_trusted(self) -> bool:
        return self.options.unit in ("dbm", "db")

    @property
    def confirmation(self) -> str:
        return 'unit = "dB"' if self.key in (PATH_LOSS, RICIAN_K) else 'unit = "dBm"'

    def no_link_option(self, number: float) -> str:
        """The option `no_link` with one more number, ready to be pasted."""
        numbers = [repr(float(each)).removesuffix(".0") for each in (*self.options.no_link, number)]
        return f"no_link = [{', '.join(numbers)}]" if self.options.no_link else f"no_link = {numbers[0]}"

    def without(self, cells: Bools) -> Self:
        return replace(self, written=np.where(cells, np.nan, self.written), values=np.where(cells, np.nan, self.values))

    def transpose(self) -> Self:
        return replace(self, cells=self.cells.transpose(), written=self.written.T, values=self.values.T)


def warn_or_refuse(warnings: list[CellWarning]) -> None:
    """Gives all warnings at once, as an error if one refuses the file, so that one round of corrections is enough."""
    if any(warning.refuses for warning in warnings):
        raise InputError("\n".join(warning.text for warning in warnings))
    warn(warning.text for warning in warnings)


def cell_warnings(links: LinkValues) -> list[CellWarning]:
    """The gravest warning about the level of the values, and one about their floor."""
    if links.key == TAPS:
        warnings = [_not_taps(links)]
    elif links.key == RICIAN_K:
        warnings = [_not_k_factors(links)]
    elif links.key == PATH_LOSS:
        warnings = [_not_losses(links) or _too_strong(links), _filled_floor(links)]
    else:
        warnings = [_not_powers(links) or _too_strong(links) or _filled_ceiling(links) or _ratios(links)]
        warnings.append(_filled_floor(links))
    return list(filter(None, warnings))


def _about(links: LinkValues, marked: Bools, text: str, *, refuses: bool) -> CellWarning | None:
    """A warning on the first `marked` cell, if any. `{no_link}` in `text` becomes the advice for a placeholder."""
    if not marked.any():
        return None
    absent = "direct path" if links.key == RICIAN_K else "link"
    advice = f"Set {links.no_link_option(links.written[marked][0])} if it stands for no {absent}"
    return CellWarning(f"{links.cells.first(marked)} {text.replace('{no_link}', advice)}", refuses)


def _not_taps(links: LinkValues) -> CellWarning | None:
    taps = links.values
    wrong = (taps < 0) | (taps > 10**6) | (np.floor(taps) < taps)
    return _about(links, wrong, "is not a number of taps, which is whole and not negative. {no_link}", refuses=True)


def _not_k_factors(links: LinkValues) -> CellWarning | None:
    """Refuses another unit by its name alone: any values within the range may be K-factors in dB."""
    cells = links.cells
    names = [cells.variable] if cells.variable else cells.column_titles
    if not links.is_trusted and all(unit_in_heading(name, _NOT_DB) for name in names):
        remedy = f"Convert linear ones with 10·log10, or confirm with {links.confirmation}"
        return CellWarning(f"{cells.source}: {names[0]!r:.60} does not name K-factors in dB. {remedy}", refuses=True)
    text = f"is not between {-MOST_K_DB} and {MOST_K_DB} dB. Convert linear K-factors with 10·log10. {{no_link}}"
    return _about(links, abs(links.values) > MOST_K_DB, text, refuses=True)


def _not_powers(links: LinkValues) -> CellWarning | None:
    dbm = links.values
    is_bare = not links.is_linear and not links.is_trusted
    if links.is_linear and (links.written < 0).any():
        text = "is negative, so it is not a linear power. Correct the unit. {no_link}"
        return _about(links, links.written < 0, text, refuses=True)
    are_fractions = not ((links.written < 0) | (links.written > 1)).any()
    if is_bare and (are_fractions or not (dbm < 0).any()):
        text = (
            'does not look like dBm, since no value is negative. For linear powers or ratios set unit = "mW" or "W", '
            f"for losses use network.path_loss_db, or confirm with {links.confirmation}. {_over_noise(links)}"
        )
        return _about(links, np.isfinite(dbm) | (dbm > 0), text, refuses=True)
    if links.out_of_range.any():
        text = f"is not between {LEAST_DBM} and {MOST_DBM} dBm. {{no_link}}"
        return _about(links, links.out_of_range, text, refuses=True)
    if is_bare and not ((dbm < 0) & (dbm > -_GAP_DB)).any():
        text = f"is far above the other powers. {{no_link}}, or confirm with {links.confirmation}. {_over_noise(links)}"
        return _about(links, dbm >= 0, text, refuses=True)
    return None


def _not_losses(links: LinkValues) -> CellWarning | None:
    db = links.values
    if (db < 0).any():
        text = (
            "is negative, but a loss in dB is positive. {no_link}. "
            f"Give gains as network.rx_power_dbm, with offset_db = {links.tx_power_dbm:g} for the transmit power"
        )
        return _about(links, db < 0, text, refuses=True)
    if links.out_of_range.any():
        text = f"is above {_MOST_LOSS_DB} dB. Convert linear losses with 10·log10. {{no_link}}"
        return _about(links, links.out_of_range, text, refuses=True)
    if links.is_trusted:
        return None
    if not (db > 1).any():
        text = "looks like a linear gain, since no value is above 1. Convert with −10·log10, or confirm with "
        return _about(links, db >= 0, text + links.confirmation, refuses=True)
    if not ((db > 0) & (db < _GAP_DB)).any():
        text = f"is far below the other losses. {{no_link}}, or confirm with {links.confirmation}"
        return _about(links, db == 0, text, refuses=True)
    return None


def _too_strong(links: LinkValues) -> CellWarning | None:
    """Warns of a link that receives more than was sent, or nearly as much."""
    if not links.too_strong.any():
        return None
    most_dbm, sent_dbm = float(np.nanmax(links.power_dbm)), links.tx_power_dbm
    strongest = links.power_dbm == most_dbm
    if links.key == PATH_LOSS:
        remedy = "{no_link}"
    elif (links.written[strongest] % 1 == 0).all():
        remedy = f"{{no_link}}. {_over_noise(links)}"
    else:
        remedy = _over_noise(links)
    if most_dbm > sent_dbm:
        text = f"is more than the {sent_dbm:g} dBm that a UE sends. {remedy}. Or else raise radio.tx_power_dbm"
        # Below a milliwatt the file may be right, and measured with another transmit power than the scenario's.
        return _about(links, strongest, text, refuses=most_dbm > 0 and not links.options.unit)
    if links.options.unit:
        return None
    text = (
        f"would be {most_dbm:g} dBm received of {sent_dbm:g} dBm sent, which is more than a radio link delivers. "
        f"{remedy}. Or else confirm with {links.confirmation}"
    )
    return _about(links, strongest, text, refuses=False)


def _filled_ceiling(links: LinkValues) -> CellWarning | None:
    """Warns of a placeholder, such as −1, that recurs far above all real links."""
    levels_dbm, counts = links.levels_dbm
    if links.is_trusted or links.is_linear or len(levels_dbm) < 2 or counts[-1] < 2:
        return None
    if levels_dbm[-1] <= AT_A_METRE_DBM or levels_dbm[-1] - levels_dbm[-2] < _GAP_DB:
        return None
    text = f"recurs far above the other powers. {{no_link}}, or confirm with {links.confirmation}"
    return _about(links, links.power_dbm == levels_dbm[-1], text, refuses=False)


def _ratios(links: LinkValues) -> CellWarning | None:
    """Warns of powers that may be gains over the noise: as powers, many UEs would stand right at their APs."""
    known_dbm = links.power_dbm[np.isfinite(links.power_dbm)]
    if links.options.unit or links.options.offset_db or not known_dbm.size:
        return None
    middle_dbm = np.median(known_dbm)
    name = heading(links.cells.variable or (links.cells.title(0) if links.values.shape[1] == 1 else ""))
    is_named_a_ratio = re.search("overnoise|snr|gain|beta", name) and "dbm" not in name
    if np.quantile(known_dbm, 0.9, method="lower") <= AT_A_METRE_DBM and not is_named_a_ratio:
        return None
    return CellWarning(
        f"{links.cells.source}: is read as powers, with a median of {middle_dbm:.3g} dBm. {_over_noise(links)}. "
        f"Or else confirm with {links.confirmation}"
    )


def _over_noise(links: LinkValues) -> str:
    return (
        "For gains over the noise, set offset_db to the noise power plus the transmit power, "
        f"as in offset_db = {_USUAL_NOISE_DBM + links.tx_power_dbm:g} for noise of {_USUAL_NOISE_DBM} dBm"
    )


def _filled_floor(links: LinkValues) -> CellWarning | None:
    """Warns of a placeholder at the floor: many equal values where real links thin out, or one far below all."""
    if links.is_trusted or np.isnan(links.options.no_link).any():
        return None
    levels_dbm, counts = links.levels_dbm
    if len(levels_dbm) < 2 or not _weakest_is_a_filler(levels_dbm, counts):
        return None
    text = (
        f"is the weakest value, and fills {counts[0]:,} of {counts.sum():,} cells. {{no_link}}, "
        f"or confirm with {'no_link = nan' if links.is_linear else links.confirmation}"
    )
    return _about(links, links.power_dbm == levels_dbm[0], text, refuses=False)


def _weakest_is_a_filler(levels_dbm: Floats, counts: Ints) -> bool:
    floor_dbm, count, gap_db = levels_dbm[0], counts[0], levels_dbm[1] - levels_dbm[0]
    is_deep = floor_dbm <= _GOOD_SENSITIVITY_DBM
    # Nothing weaker than the noise in one hertz is ever measured.
    if gap_db >= 2 * _GAP_DB and (floor_dbm < THERMAL_NOISE_DBM_PER_HZ or (is_deep and count > 1)):
        return True
    is_heap = count >= 3 * counts[1:4].max()
    large_count = _SHARE_OF_A_FILLER * counts.sum()
    if not is_deep:
        is_limit = floor_dbm <= _POOR_SENSITIVITY_DBM or gap_db >= _GAP_DB / 2
        return bool(is_limit and is_heap and count >= max(4, large_count))
    # The more cells it fills, the smaller the gap that sets it off.
    is_set_off = gap_db >= (_GAP_DB / 2 if count < _FILLERS_AT_DEPTH else _GAP_DB / 5)
    return bool(count >= 3 and (is_set_off or (is_heap and count >= min(large_count, _FILLERS_AT_DEPTH))))
