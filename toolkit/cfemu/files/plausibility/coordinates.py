"""Whether positions and times are in the units that they were read in."""

from collections.abc import Sequence

import numpy as np

from cfemu.files.cells import Cells
from cfemu.files.ignoring import ignore_option
from cfemu.files.records import columns_option
from cfemu.files.units import METRES, SECONDS, units_in_remarks
from cfemu.terminal import warn
from cfemu_shared.arrays import Floats
from cfemu_shared.errors import InputError

# Up to here a plane shortens distances by about 0.1% at most.
_REACH_M = 300e3
_METRES_PER_DEGREE = 111e3
_LARGEST_ANGLES = (360, 90)
# The widest patch of x and y that is questioned: a region, or with decimals down to 0.1 mm a large country.
_REGION_DEGREES, _COUNTRY_DEGREES = 12, 30
_FASTEST_MPS = 350
_TALLEST_MAST_M = 1000
# Even on foot, a UE leaves its square metre within this time.
_STROLL_S = 10
# The years 1954 to 2119, as the day numbers of spreadsheets, of MATLAB and of astronomers.
_DAY_NUMBERS = ((20_000, 80_000), (714_000, 774_000), (2_435_000, 2_495_000))
_LONGEST_STEP_DAYS = 0.05
FOR_DEGREES = 'For degrees set coordinates = "lon-lat", or "lat-lon" if the latitude comes first'
_REMEDIES = f'{FOR_DEGREES}. For kilometres set unit = "km". Or confirm with coordinates = "metres"'


def check_range(cells: Cells, points: Floats) -> None:
    cells.refuse(abs(points) > 1e8, "is beyond 100,000 km. Check the unit and the decimal mark")


def check_units(cells: Cells, units: Sequence[str | None]) -> None:
    """Checks for a unit that may be meant for x and y, but stands with only one column, or in a comment."""
    if units[0] and units[1]:
        return
    stated = [(f"only {cells.title(column)!r}", unit) for column, unit in enumerate(units)]
    for index, (who, unit) in enumerate([*stated, *units_in_remarks(cells, METRES)]):
        if unit and METRES[unit] != 1:
            option = next((name for name in ("km", "cm", "mm", "ft") if METRES[name] == METRES[unit]), None)
            text = f"{cells.source}: {who} says {unit!r}. Give each coordinate its unit in its heading, as in x_{unit}"
            text += f', or set unit = "{option}" if it holds for all' if option else ""
            if index < 2:
                raise InputError(text)
            warn(f'{text}. Or confirm that x and y are metres with unit = "m"')
            return


def are_angles(points: Floats) -> bool:
    """Whether the rows can be longitudes and latitudes."""
    return not (abs(points) > _LARGEST_ANGLES).any()


def check_angles(cells: Cells, points: Floats, order: str | None) -> None:
    """Refuses invalid angles. `order` is the option `coordinates`, if that made degrees of x and y."""
    if not are_angles(points[:, ::-1]):
        remedy = 'Correct the cell, or for projected positions set coordinates = "metres"'
    elif order:
        remedy = f'If latitude and longitude are swapped, set coordinates = "{order[4:]}-{order[:3]}"'
    else:
        swapped = columns_option(latitude=cells.title(0), longitude=cells.title(1))
        remedy = f'If latitude and longitude are swapped, set {swapped}. For metres set coordinates = "metres"'
    cells.refuse(abs(points) > _LARGEST_ANGLES, f"is not a valid angle in degrees. {remedy}")


def check_reach(cells: Cells, from_middle_m: Floats) -> None:
    cells.refuse(
        from_middle_m[:, np.newaxis] > _REACH_M,
        f"is over {_REACH_M / 1e3:g} km from the other positions. Check the signs, and that latitude "
        "and longitude are not swapped",
    )


def check_metres(cells: Cells, points: Floats, lone_ue_times_s: Floats | None) -> None:
    """Checks that x and y with no stated unit are metres. A network is wider than a desk; one UE's trace may not be."""
    spans = np.ptp(points, axis=0)
    width, farthest = spans.max(), abs(points).max()
    if spans.min() > 0 and width < 1 and 2 < farthest <= 180:
        raise cells.error(0, 0, f"all positions are within 1 m, so they look like degrees. {_REMEDIES}")
    if width == 0 or (points % 1 == 0).all():
        return
    duration_s = np.inf if lone_ue_times_s is None else np.ptp(lone_ue_times_s)
    # A few nodes may happen to stand together.
    is_tiny = width <= (3 if len(points) > 4 else 1) and duration_s > _STROLL_S
    if is_tiny or (_fit_degrees(points) and width * _METRES_PER_DEGREE < _FASTEST_MPS * duration_s):
        warn(f"{cells.source}: all positions are within {width:.3g} m of each other. {_REMEDIES}")


def _fit_degrees(points: Floats) -> bool:
    """Whether the points look like degrees: valid angles, in a patch away from 0, and finer than a room's plan."""
    width, farthest = np.ptp(points, axis=0).max(), abs(points).max(axis=0)
    if farthest.max() > 180 or farthest.min() > 90:
        return False
    decimals = next((count for count in range(9) if (np.round(points, count) == points).all()), None)
    is_away = farthest.max() > 5 * width if decimals != 1 else len(points) > 2 and farthest.max() > 10 * width
    is_region = width <= _REGION_DEGREES and (is_away or (decimals or 0) > 4)
    # Points that were drawn at random have all their digits, and a few of them may happen to stand together.
    is_surveyed = len(points) > 4 if decimals is None else decimals > 3
    return bool(is_region or (is_surveyed and width <= _COUNTRY_DEGREES and farthest.max() > 2 * width))


def check_heights(cells: Cells, heights_m: Floats) -> None:
    """Warns of huge heights that took the option `unit`. Beside kilometres they are often in metres."""
    if heights_m.max() > _TALLEST_MAST_M:
        warn(
            f"{cells.first(heights_m[:, np.newaxis] > _TALLEST_MAST_M)} is a height of over {_TALLEST_MAST_M} m. "
            f"Give its own unit in its heading, as in z_m, or leave it out with {ignore_option(cells)}"
        )


def check_seconds(cells: Cells, times: Floats) -> None:
    """Warns if times with no stated unit look like day numbers, which are large, and move in tiny steps.

    It also warns if a remark names another unit.
    """
    for who, unit in [found for found in units_in_remarks(cells, SECONDS) if SECONDS[found[1]] != 1][:1]:
        option = next(name for name in SECONDS if SECONDS[name] == SECONDS[unit])
        warn(f'{cells.source}: {who} says {unit!r}. Set time_unit = "{option}", or confirm with time_unit = "s"')
    steps = np.diff(np.unique(times))
    is_a_date = any(low < times.min() and times.max() < high for low, high in _DAY_NUMBERS)
    if is_a_date and steps.size and np.median(steps) < _LONGEST_STEP_DAYS:
        warn(
            f"{cells.source}: the times start at {times.min():g} s and span {np.ptp(times):.3g} s. If they are "
            'day numbers, as of a spreadsheet or MATLAB, set time_unit = "days". Or confirm with time_unit = "s"'
        )
