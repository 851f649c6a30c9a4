"""Whether positions and times are in the units that they were read in."""

import numpy as np

from cfemu.files.cells import Cells
from cfemu.files.ignoring import ignore_option
from cfemu.terminal import warn
from cfemu_shared.arrays import Floats

# Up to here a plane shortens distances by about 0.1% at most.
_REACH_M = 300e3
_METRES_PER_DEGREE = 111e3
_WIDEST_DEGREES = 2 * _REACH_M / _METRES_PER_DEGREE
_FASTEST_MPS = 350
_TALLEST_MAST_M = 1000
# Even on foot, a UE leaves its square metre within this time.
_STROLL_S = 10
# The years 1954 to 2119, as the day numbers of spreadsheets, of MATLAB and of astronomers.
_DAY_NUMBERS = ((20_000, 80_000), (714_000, 774_000), (2_435_000, 2_495_000))
_LONGEST_STEP_DAYS = 0.05
_REMEDIES = (
    'For degrees set coordinates = "lon-lat", or "lat-lon" if the latitude comes first. For kilometres set '
    'unit = "km". Or confirm with coordinates = "metres"'
)


def check_range(cells: Cells, points: Floats, in_degrees: bool) -> None:
    cells.refuse(abs(points) > 1e8, "is beyond 100,000 km. Check the unit and the decimal mark")
    if in_degrees:
        cells.refuse(
            abs(points[:, :2]) > [360, 90],
            "is not a valid angle in degrees. Check that latitude and longitude are not swapped",
        )


def check_reach(cells: Cells, from_middle_m: Floats) -> None:
    cells.refuse(
        from_middle_m[:, np.newaxis] > _REACH_M,
        f"is over {_REACH_M / 1e3:g} km from the other positions. Check the signs, and that latitude "
        "and longitude are not swapped",
    )


def check_metres(cells: Cells, points: Floats, lone_ue_times_s: Floats | None) -> None:
    """Of x and y with no stated unit. A network is wider than a desk, but one UE's short trace need not be."""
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
        warn([f"{cells.source}: all positions are within {width:.3g} m of each other. {_REMEDIES}"])


def _fit_degrees(points: Floats) -> bool:
    """Valid angles, in a patch far from 0, and finer than the plan of a room."""
    width, farthest = np.ptp(points, axis=0).max(), abs(points).max(axis=0)
    are_angles = farthest.max() <= 180 and farthest.min() <= 90
    are_fine = (np.round(points, 1) != points).any()
    return bool(are_angles and are_fine and width <= _WIDEST_DEGREES and farthest.max() > 5 * width)


def check_heights(cells: Cells, heights_m: Floats) -> None:
    """Of heights that took the option `unit`. Beside kilometres they are often in metres."""
    if heights_m.max() > _TALLEST_MAST_M:
        warn(
            [
                f"{cells.first(heights_m[:, np.newaxis] > _TALLEST_MAST_M)} is a height of over {_TALLEST_MAST_M} m. "
                f"Give its own unit in its heading, as in z_m, or leave it out with {ignore_option(cells)}"
            ]
        )


def check_seconds(cells: Cells, times: Floats) -> None:
    """Of times with no stated unit. Day numbers are large, and move in tiny steps."""
    steps = np.diff(np.unique(times))
    is_a_date = any(low < times.min() and times.max() < high for low, high in _DAY_NUMBERS)
    if is_a_date and steps.size and np.median(steps) < _LONGEST_STEP_DAYS:
        warn(
            [
                f"{cells.source}: the times start at {times.min():g} s and span {np.ptp(times):.3g} s. If they are "
                'day numbers, as of a spreadsheet or MATLAB, set time_unit = "days". Or confirm with time_unit = "s"'
            ]
        )
