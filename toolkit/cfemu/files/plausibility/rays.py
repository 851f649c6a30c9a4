"""Whether a ray tracer's arrays can be amplitude gains and delays in seconds."""

import numpy as np

from cfemu.files.plausibility.links import LEAST_LOSS_DB
from cfemu.terminal import warn
from cfemu_shared import limits
from cfemu_shared.arrays import Bools, Floats
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions
from cfemu_shared.scenario.paths import require_few_paths

# Light takes this long for 300 km.
_LONGEST_DELAY_S = 1e-3
_MOST_GAIN_DB = 40
_LEAST_GAIN_DB = -400


def check_count(source: str, exists: Bools) -> None:
    """Before any list is made. `exists` has the shape (UEs, APs, antennas, paths)."""
    antennas, of_links = exists.shape[2], exists.sum(axis=3).max(axis=2)
    if not of_links.any():
        raise InputError(f"{source}: has no path between any UE and AP")
    if antennas > limits.ANTENNAS:
        raise InputError(f"{source}: its APs have {antennas:,} antennas, and the limit is {limits.ANTENNAS}")
    try:
        require_few_paths(int(of_links.sum()), int(of_links.max()), antennas)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None


def check_delays(source: str, delays_s: Floats, options: FileOptions) -> None:
    if delays_s.min() < 0:
        raise InputError(f"{source}: a path has a delay of {delays_s.min():g} s. Only -1 and NaN stand for no path")
    if delays_s.max() > (1 if options.time_unit else _LONGEST_DELAY_S):
        raise InputError(
            f"{source}: a path has a delay of {delays_s.max():g} s, in which light goes over 300 km. "
            'Give the unit of the delays, as in time_unit = "ns", "us" or "s"'
        )


def check_gains(source: str, gains_db: Floats, options: FileOptions) -> None:
    """`gains_db` has the shape (UEs, APs), with NaN for no link."""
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
    warn([f"{text}. No link receives more than was sent" if most_db > 0 else f"{text}. Or confirm with offset_db = 0"])
