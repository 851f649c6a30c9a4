"""Puts latitudes and longitudes into one local frame in metres."""

import numpy as np

from cfemu.files.places import Places
from cfemu.files.plausibility.coordinates import check_reach
from cfemu_shared.arrays import Floats

# WGS 84
_EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def to_local_frame(sources: dict[str, Places]) -> dict[str, Floats]:
    """The points of each source, with x east and y north of the south-west corner of them all."""
    spatial_m = {key: _earth_centred_m(places.points) for key, places in sources.items()}
    # The median stays with the network when a stray row, such as 0, 0, lies far off.
    everything_m = np.concatenate(list(spatial_m.values()))
    nearest = np.linalg.norm(everything_m - np.median(everything_m, axis=0), axis=1).argmin()
    longitude, latitude = np.radians(np.concatenate([p.points[:, :2] for p in sources.values()])[nearest])
    east = [-np.sin(longitude), np.cos(longitude), 0]
    north = [-np.sin(latitude) * np.cos(longitude), -np.sin(latitude) * np.sin(longitude), np.cos(latitude)]
    axes = np.array([east, north]).T
    corner_m = (everything_m @ axes).min(axis=0)
    local = {}
    for key, places in sources.items():
        check_reach(places.cells, np.linalg.norm(spatial_m[key] - everything_m[nearest], axis=1))
        # Whole millimetres hide the last bits, in which the sines of two machines may differ.
        plane_m = abs(np.round(spatial_m[key] @ axes - corner_m, 3))
        local[key] = np.column_stack([plane_m, places.points[:, 2:]])
    return local


def _earth_centred_m(points: Floats) -> Floats:
    longitude, latitude = np.radians(points[:, :2]).T
    radius_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    return np.column_stack(
        [
            radius_m * np.cos(latitude) * np.cos(longitude),
            radius_m * np.cos(latitude) * np.sin(longitude),
            radius_m * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude),
        ]
    )
