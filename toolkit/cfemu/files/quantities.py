"""What the cells of each kind of matrix may hold."""

import numpy as np
from numpy.typing import NDArray

from cfemu.files.cells import Cells
from cfemu.files.numbers import read_numbers
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import PATH_LOSS, RX_POWER, FileOptions

Values = NDArray[np.float64]

_MILLIWATTS = {"mw": 1, "w": 1000}
# A value of 0 dB or beyond is a placeholder when all real links stay at least this far from it.
_GAP_DB = 20
_PLACEHOLDER = "If it stands for no link, set the option no_link to it"


def read_values(key: str, cells: Cells, options: FileOptions) -> Values:
    """The cells of the matrix `key`, in the key's unit, with NaN for no link."""
    units = {RX_POWER: ("dbm", "mw", "w"), PATH_LOSS: ("db",)}.get(key, ())
    if options.unit and options.unit not in units:
        raise InputError(f"the option unit cannot be {options.unit!r} for this key")
    values = read_numbers(cells, options.decimal)
    values[(values == -np.inf) | (values == options.no_link)] = np.nan
    if key == RX_POWER:
        return _power_dbm(values, cells, options.unit)
    if key == PATH_LOSS:
        return _loss_db(values, cells, options.unit)
    wrong = (values < 0) | (values > 10**6) | (np.floor(values) < values)
    cells.refuse(wrong, f"is not a number of taps, which is whole and not negative. {_PLACEHOLDER}")
    return values


def _power_dbm(values: Values, cells: Cells, unit: str | None) -> Values:
    if unit in _MILLIWATTS:
        cells.refuse(values < 0, "is negative, so it is not a linear power. Remove the option unit")
        values = 10 * np.log10(np.where(values > 0, values, np.nan) * _MILLIWATTS[unit])
    elif unit is None and not (values < 0).any():
        cells.refuse(
            values >= 0,
            "does not look like dBm, since no value is negative. For linear powers set the option unit to "
            '"mW" or "W", for losses use network.path_loss_db, or confirm with unit = "dBm"',
        )
    elif unit is None and not ((values < 0) & (values > -_GAP_DB)).any():
        cells.refuse(values >= 0, f'is far above the other powers. {_PLACEHOLDER}, or confirm with unit = "dBm"')
    cells.refuse((values < -400) | (values > 100), f"is not between −400 and 100 dBm. {_PLACEHOLDER}")
    return values


def _loss_db(values: Values, cells: Cells, unit: str | None) -> Values:
    values[values == np.inf] = np.nan
    cells.refuse(values < 0, f"is negative, but a loss in dB is positive. Negate gains. {_PLACEHOLDER}")
    cells.refuse(values > 300, f"is above 300 dB. Convert linear losses with 10·log10. {_PLACEHOLDER}")
    if unit is None and not (values > 1).any():
        cells.refuse(
            values >= 0,
            "looks like a linear gain, since no value is above 1. Convert with −10·log10, "
            'or confirm with the option unit = "dB"',
        )
    elif unit is None and not ((values > 0) & (values < _GAP_DB)).any():
        cells.refuse(values == 0, f'is far below the other losses. {_PLACEHOLDER}, or confirm with unit = "dB"')
    return values
