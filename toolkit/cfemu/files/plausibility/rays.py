"""Whether a ray tracer's arrays can be amplitude gains and delays in seconds, at the antennas of arrays."""

import numpy as np

from cfemu.files.formats.ray_layouts import SAME_PATH_S
from cfemu.files.formats.rays import Rays
from cfemu.files.plausibility.links import LEAST_LOSS_DB
from cfemu.terminal import warn
from cfemu_shared import limits
from cfemu_shared.arrays import Bools, Floats
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions
from cfemu_shared.scenario.paths import require_few_paths

# Light takes this long for 300 km.
_LONGEST_DELAY_S = 1e-3
# Light takes this long across an array of 15 m.
_WIDEST_ARRAY_S = 50e-9
# A wrong axis shows in nearly every link, so a sample of them tells as much as all.
_MOST_LINKS_JUDGED = 100
_MOST_GAIN_DB = 40
_LEAST_GAIN_DB = -400


def check_count(source: str, exists: Bools) -> None:
    """Refuses too many antennas or paths, before any list is made. `exists` is (UEs, APs, antennas, paths)."""
    antennas, of_links = exists.shape[2], exists.sum(axis=3).max(axis=2)
    if antennas > limits.ANTENNAS:
        raise InputError(f"{source}: its APs have {antennas:,} antennas, and the limit is {limits.ANTENNAS}")
    try:
        require_few_paths(int(of_links.sum()), int(of_links.max()), antennas)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None


def check_delays(source: str, delays_s: Floats, options: FileOptions) -> None:
    if not delays_s.size:
        raise InputError(f"{source}: has no path between any UE and AP")
    if delays_s.min() < 0:
        raise InputError(f"{source}: a path has a delay of {delays_s.min():g} s. Only -1 and NaN stand for no path")
    if delays_s.max() > (1 if options.time_unit else _LONGEST_DELAY_S):
        raise InputError(
            f"{source}: a path has a delay of {delays_s.max():g} s, in which light goes over 300 km. "
            'Give the unit of the delays, as in time_unit = "ns", "us" or "s"'
        )


def check_antennas(rays: Rays, delays_s: Floats, exists: Bools) -> None:
    """Refuses an axis of antennas along which most links' delays differ as they cannot across one array.

    Both arrays have the shape (UEs, their antennas, APs, their antennas, paths).
    """
    links = np.argwhere(exists.any(axis=4).sum(axis=(1, 3)) > 1)
    gaps_s = []
    judged = links[:: 1 + len(links) // _MOST_LINKS_JUDGED]
    for ue, ap in judged:
        of_link_s = np.where(exists[ue, :, ap], delays_s[ue, :, ap], np.nan).reshape(-1, exists.shape[4])
        lists_s = [np.sort(own_s[~np.isnan(own_s)]) for own_s in of_link_s[: limits.ANTENNAS]]
        fullest_s, *others_s = sorted(lists_s, key=len, reverse=True)
        gap_s = np.median([_gap_s(own_s, fullest_s) for own_s in others_s if len(own_s)] or [0])
        # With up to four axes, paths that agree better than the antennas do are the sign that the two are mixed up.
        is_crosswise = rays.a.ndim <= 4 and len(fullest_s) > 1 and gap_s > max(SAME_PATH_S, np.ptp(fullest_s))
        if gap_s > _WIDEST_ARRAY_S or is_crosswise:
            gaps_s.append(gap_s)
    if len(gaps_s) > len(judged) / 2:
        raise InputError(
            f"{rays.source}: {rays.shapes}, but the delays of a link differ by about {np.median(gaps_s) * 1e9:,.0f} ns "
            f"between what would be its antennas, so these are not one array. {_axes_to_save(rays)}"
        )


def _gap_s(own_s: Floats, fullest_s: Floats) -> float:
    """How far the sorted delays of one antenna typically lie from those of the antenna with the most paths."""
    if len(own_s) == len(fullest_s):
        return float(np.median(abs(own_s - fullest_s)))
    # Some paths are blocked at this antenna, so each of its own is set against the nearest.
    after = np.searchsorted(fullest_s, own_s).clip(1, len(fullest_s) - 1)
    return float(np.median(np.minimum(abs(own_s - fullest_s[after - 1]), abs(own_s - fullest_s[after]))))


def check_aps_apart(rays: Rays, delays_s: Floats, exists: Bools) -> None:
    """Warns of APs whose delays agree as those of antennas do. Both arrays have the shape (UEs, APs, antennas, paths).

    Equal delays beside an axis of antennas were made by hand. Those of a single path may have been counted from it.
    """
    known_s = np.where(exists, delays_s, np.nan)
    steps_s = abs(np.diff(known_s, axis=1))
    steps_s = steps_s[~np.isnan(steps_s)]
    has_echoes = np.nanmax(known_s) - np.nanmin(known_s) > SAME_PATH_S and known_s.shape[3] > 1
    if has_echoes and steps_s.size and (steps_s.any() or rays.a.ndim < 4) and steps_s.max() < SAME_PATH_S:
        warn(
            f"{rays.source}: {rays.shapes}, and is read as {delays_s.shape[1]} APs, but their delays agree within "
            f"{SAME_PATH_S * 1e9:g} ns, as those of one AP's antennas would. {_axes_to_save(rays)}"
        )


def _axes_to_save(rays: Rays) -> str:
    if rays.has_quadrigas_names:
        return "Save coeff and delay without squeeze, or with other axes as a and tau: UEs × APs × antennas × paths"
    if rays.a.ndim > 4:
        return "Check the order of the axes. Antennas that do stand so far apart must each be an AP"
    return (
        "If they are a QuaDRiGa channel's, name them coeff and delay. "
        "Or else save both as UEs × APs × antennas × paths, keeping axes of length 1"
    )


def check_gains(source: str, gains_db: Floats, options: FileOptions) -> None:
    """Checks that the gains are those of radio links. `gains_db` has shape (UEs, APs), with NaN for no link."""
    most_db = np.fmax.reduce(gains_db, axis=None, initial=-np.inf)
    is_confirmed = "offset_db" in options.model_fields_set
    if _LEAST_GAIN_DB < most_db <= (0 if is_confirmed else -LEAST_LOSS_DB):
        return
    text = (
        f"{source}: the strongest link has a gain of {most_db:.1f} dB. The gains must be linear amplitudes, "
        "without the transmit power. For gains that were scaled or normalised, set offset_db, as in offset_db = -80"
    )
    if not _LEAST_GAIN_DB < most_db <= _MOST_GAIN_DB:
        raise InputError(text)
    warn(f"{text}. No link receives more than was sent" if most_db > 0 else f"{text}. Or confirm with offset_db = 0")
