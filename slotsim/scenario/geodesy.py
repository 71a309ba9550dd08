"""Between WGS 84 degrees and metres on the plane that touches the Earth at an origin."""

import numpy as np
from numpy.typing import ArrayLike

FLAT_M = 300e3  # out to here, the plane shortens distances by under 0.15%
_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999e-3


def to_metres(degrees: ArrayLike, origin: ArrayLike) -> np.ndarray:
    """Rows of longitude and latitude as east and north; NaN for those beyond `FLAT_M`."""
    longitude, latitude = np.radians(np.vstack([np.asarray(origin), np.asarray(degrees)])).T
    radius_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    ring_m, turned = radius_m * np.cos(latitude), longitude - longitude[0]
    outward_m = ring_m * np.cos(turned) - ring_m[0]
    polar_m = radius_m * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    polar_m -= polar_m[0]
    sine, cosine = np.sin(latitude[0]), np.cos(latitude[0])
    points_m = np.column_stack([ring_m * np.sin(turned), cosine * polar_m - sine * outward_m])
    points_m[np.hypot(np.hypot(*points_m.T), cosine * outward_m + sine * polar_m) > FLAT_M] = np.nan
    return points_m[1:]


def to_degrees(points_m: np.ndarray, origin: ArrayLike) -> np.ndarray:
    """The inverse, by iteration: each step gains a digit or more."""
    degrees = np.zeros_like(points_m) + origin
    for _ in range(10):
        step = np.degrees((points_m - to_metres(degrees, origin)) / _EQUATOR_M)
        degrees[:, 1] += step[:, 1]
        degrees[:, 0] += step[:, 0] / np.cos(np.radians(degrees[:, 1]))
    degrees[:, 0] = (degrees[:, 0] + 180) % 360 - 180
    return degrees
