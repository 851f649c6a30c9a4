"""Turns the cells of a matrix into dBm, dB or taps."""

import numpy as np

from cfemu.files.cells import Cells
from cfemu.files.numbers import read_numbers
from cfemu.files.plausibility.links import LinkValues
from cfemu.files.reading import Quantity
from cfemu.files.units import POWERS, agreed_unit, unit_in_heading, unit_of_columns, units_in_remarks
from cfemu.terminal import warn
from cfemu_shared.arrays import Floats
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import PATH_LOSS, RICIAN_K, RX_POWER, TAPS, FileOptions

_NAMES_AND_UNITS = {
    RX_POWER: ("power", "dBm"),
    PATH_LOSS: ("loss", "dB"),
    TAPS: ("length", "taps"),
    RICIAN_K: ("K-factor", "dB"),
}
_LINEAR_UNITS = {"mw": "mW", "w": "W"}


def read_links(
    key: str, cells: Cells, unit_in_cells: str | None, options: FileOptions, tx_power_dbm: float
) -> tuple[LinkValues, Quantity]:
    """The values of the matrix `key`, as they are to be judged and as they are to be shown."""
    written = read_numbers(cells, options.decimal)
    infinite = np.isinf(written) if key == PATH_LOSS else written == -np.inf
    written[infinite | np.isin(written, options.no_link)] = np.nan
    name, unit = _NAMES_AND_UNITS[key]
    values, origins = written, []
    given_unit = _unit(key, cells, written, unit_in_cells, options)
    is_linear = given_unit in _LINEAR_UNITS
    if is_linear:
        written[written == 0] = np.nan
        # A negative power is refused when the links are judged, along with the rest of its column.
        values = 10 * np.log10(abs(written) * POWERS[given_unit])
        origins.append(f"from {_LINEAR_UNITS[given_unit]}")
    elif given_unit == "dbw":
        values = written + POWERS[given_unit]
        origins.append("from dBW")
    if options.offset_db:
        values = values + options.offset_db
        origins.append(f"with an offset of {options.offset_db:g} dB")
    links = LinkValues(key, cells, written, values, is_linear, options, tx_power_dbm)
    return links, Quantity(name, values, unit, " ".join(origins))


def _unit(key: str, cells: Cells, written: Floats, in_cells: str | None, options: FileOptions) -> str:
    """The matrix's unit, or "". The option overrules a heading, which may be a mere name, or that of the key."""
    in_headings = {unit_in_heading(title, POWERS) for title in cells.column_titles}
    says_dbw = "dbw" in in_headings or units_in_remarks(cells, {"dbw": 30})
    in_heading = in_headings.pop() if len(in_headings) == 1 and key == RX_POWER and not options.unit else None
    # Above negative numbers, a W is more likely west than watts.
    if in_heading in _LINEAR_UNITS and (written < 0).any():
        in_heading = None
    in_cells = agreed_unit(
        cells.source, POWERS, {"the row of units": unit_of_columns(cells, POWERS), "a cell": in_cells}
    )
    stated = {"the heading": in_heading, "a cell": in_cells, "the option unit": options.unit}
    unit = agreed_unit(cells.source, POWERS, stated)
    if says_dbw and not unit and key == RX_POWER:
        warn(f'{cells.source}: names dBW, but is read as dBm. Say dBW in every heading, or confirm with unit = "dBm"')
    if in_cells and (key == TAPS or (key != RX_POWER and in_cells != "db")):
        raise InputError(f"{cells.source}: its cells are in {in_cells!r}, which does not suit {key}")
    return unit or ""
