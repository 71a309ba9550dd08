"""The mean SNR of every sector at a place, with eight sites in the lanes.

The twin of `radio.propagation`. Levels are natural logarithms of power, and angles are in turns.
"""

import math

import numpy as np

from slotsim.kernels.core.functions import exp, log
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.records import Record
from slotsim.kernels.core.simd import (
    Lanes,
    bits,
    full,
    iota,
    join,
    load,
    maximum,
    minimum,
    permutation,
    sqrt,
    store,
    where,
)

SITES = 8  # taken at a time
ABSENT = -1e4  # the level of a sector that is not there
HIDDEN, NEAR, BEYOND = range(3)  # out of sight, and in sight on either side of the break point

LAYOUT_FIELDS = {  # of RADIO
    "sites": "i8",
    "sectors": "i8",  # of each site
    "transmitters": "i8",  # their product
    "min_distance_m": "f8",
    "log_snr_at_1m": "(3,)f4",  # each of these for HIDDEN, NEAR and BEYOND
    "half_exponent": "(3,)f4",  # half the path-loss exponent: the fall with ln d²
    "shadowing": "(3,)f4",  # standard deviations
    "near_per_m": "f4",
    "own_part": "f4",  # of the shadowing; their squares add to 1
    "common_part": "f4",
    "has_sight": "?",
    "sight_open_m": "f4",
    "sight_sure_m": "f4",
    "sight_per_m": "f4",
    "break_m": "f4",
    "boresight": "f8",  # of each site's first sector
    "per_azimuth": "f4",  # the antenna's fall with the square of each angle
    "per_elevation": "f4",  # 0 without a tilt
    "tilt": "f4",
    "height_m": "f4",  # of a site over a user
    "front_to_back": "f4",
    "wraps": "?",
    "shifts_m": "(6,2)f8",  # to the copies of the rings
    "rings": "i8",  # -1 for real sites
    "to_lattice": "(2,2)f8",  # from metres to steps between sites
    "area_m": "(4,)f8",  # of real sites: west, south, east and north
    "cap": "f8",  # added to 1 / SINR
    "handover_margin": "f8",
    "neighbour_load": "f8",
}

_interleave = permutation(lambda n: [i // 3 + i % 3 * SITES for i in range(3 * SITES)])


@inlined
def _angle(x: Lanes, y: Lanes) -> Lanes:
    """Of (x, y), within half a turn of 0 (Abramowitz and Stegun 4.4.49), to 2e-7."""
    wide, high = maximum(x, 0 - x), maximum(y, 0 - y)
    t = minimum(wide, high) / maximum(maximum(wide, high), 1e-30)
    z = t * t
    q = z * z
    low = (1 - z * 0.3333314528) + q * (0.1999355085 - z * 0.1420889944)
    top = (0.1065626393 - z * 0.07528964) + q * (0.0429096138 - z * 0.0161657367 + q * 0.0028662257)
    turns = t * (low + q * q * top) * (0.5 / math.pi)
    turns = where(high > wide, 0.25 - turns, turns)
    turns = where(x < 0, 0.5 - turns, turns)
    return where(y < 0, 0 - turns, turns)


@inlined
def _normal_cdf(z: Lanes) -> Lanes:
    """Abramowitz and Stegun 26.2.17, to 3e-7."""
    t = 1 / (1 + maximum(z, 0 - z) * 0.2316419)
    series = 0.31938153 + t * (
        -0.356563782 + t * (1.781477937 + t * (t * 1.330274429 - 1.821255978))
    )
    tail = exp(z * z * -0.5) * t * series * (2 * math.pi) ** -0.5
    return where(z < 0, tail, 1 - tail)


@inlined
def _nearest_copy(radio: Record, east_m: Lanes, north_m: Lanes) -> tuple[Lanes, Lanes]:
    """The shift to take is the one most along the offset, if that is past half way."""
    x_m, y_m = np.float32(radio.shifts_m[0, 0]), np.float32(radio.shifts_m[0, 1])
    most = full(east_m, (x_m * x_m + y_m * y_m) * 0.5)
    shift_east_m = shift_north_m = full(east_m, 0)
    for k in range(3):
        x_m, y_m = np.float32(radio.shifts_m[k, 0]), np.float32(radio.shifts_m[k, 1])
        along = east_m * x_m + north_m * y_m
        sign = where(along < 0, -1, 1)
        is_nearer = along * sign > most
        shift_east_m = where(is_nearer, sign * x_m, shift_east_m)
        shift_north_m = where(is_nearer, sign * y_m, shift_north_m)
        most = maximum(along * sign, most)
    return east_m - shift_east_m, north_m - shift_north_m


@inlined
def _level(radio: Record, case: int, log_squared: Lanes, shadowing: Lanes) -> Lanes:
    mean = radio.log_snr_at_1m[case] - log_squared * radio.half_exponent[case]
    return mean + shadowing * radio.shadowing[case]


@inlined
def _in_sight(radio: Record, distance_m: Lanes, normal: Lanes) -> Lanes:
    close = exp((radio.sight_sure_m - distance_m) * radio.sight_per_m)
    return _normal_cdf(normal) < close + (1 - close) * minimum(radio.sight_open_m / distance_m, 1)


@inlined
def _sector_loss(radio: Record, azimuth: Lanes, vertical: Lanes) -> Lanes:
    off = azimuth - ((azimuth + 1.5 * 2**23) - 1.5 * 2**23)  # less the nearest whole turn
    return minimum(off * off * radio.per_azimuth + vertical, radio.front_to_back)


@kernel
def write_levels(
    radio: Record, sites: np.ndarray, x_m: float, y_m: float, own: np.ndarray, seen: np.ndarray,
    levels: np.ndarray,
) -> None:  # fmt: skip
    """`sector_levels`, with the two rows of normals apart."""
    common = own[radio.sites] * radio.common_part
    for site in range(0, radio.sites, SITES):
        east_m, north_m = x_m - load(sites, (0, site), SITES), y_m - load(sites, (1, site), SITES)
        if radio.wraps:
            east_m, north_m = _nearest_copy(radio, east_m, north_m)
        squared = maximum(east_m * east_m + north_m * north_m, radio.min_distance_m**2)
        log_squared, shadowing = log(squared), load(own, site, SITES) * radio.own_part + common
        level, vertical = _level(radio, HIDDEN, log_squared, shadowing), full(squared, 0)
        if radio.has_sight or radio.per_elevation > 0:
            distance_m = sqrt(squared)
            if radio.has_sight:
                near = _level(radio, NEAR, log_squared, shadowing) - distance_m * radio.near_per_m
                beyond = _level(radio, BEYOND, log_squared, shadowing)
                is_seen = _in_sight(radio, distance_m, load(seen, site, SITES))
                level = where(is_seen, where(distance_m < radio.break_m, near, beyond), level)
            if radio.per_elevation > 0:
                off = _angle(distance_m, full(squared, radio.height_m)) - radio.tilt
                vertical = minimum(off * off * radio.per_elevation, radio.front_to_back)
        level = where(iota(np.int32, SITES) < radio.sites - site, level, ABSENT)
        if radio.sectors == 1:
            store(levels, site, level - vertical)
        else:
            azimuth = _angle(east_m, north_m) - radio.boresight
            first = level - _sector_loss(radio, azimuth, vertical)
            second = level - _sector_loss(radio, azimuth - 1 / 3, vertical)
            third = level - _sector_loss(radio, azimuth - 2 / 3, vertical)
            store(levels, 3 * site, _interleave(join(first, second), join(third, third)))


@inlined
def sector_levels(
    radio: Record, sites: np.ndarray, x_m: float, y_m: float, normals: np.ndarray,
    levels: np.ndarray,
) -> None:  # fmt: skip
    """Write ln(mean SNR), without the penetration loss, to `levels[site * sectors + sector]`.

    `normals[0]` has each site's own shadowing and then the common one, and `normals[1]` each site's
    line of sight. Both are as wide as `sites` or more, and `levels` is `sectors` times that. Up to
    a whole vector of sites, the levels past the last are about ABSENT.
    """
    write_levels(radio, sites, x_m, y_m, normals[0], normals[1], levels)


@lazy
def sees(radio: Record, sites: np.ndarray, link: Record, normals: np.ndarray) -> bool:
    """Whether a user's serving site is in sight, as `write_levels` has it."""
    site = link.serving // radio.sectors
    first = site & -SITES
    east_m = link.x_m - load(sites, (0, first), SITES)
    north_m = link.y_m - load(sites, (1, first), SITES)
    if radio.wraps:
        east_m, north_m = _nearest_copy(radio, east_m, north_m)
    distance_m = sqrt(maximum(east_m * east_m + north_m * north_m, radio.min_distance_m**2))
    return (
        bits(_in_sight(radio, distance_m, load(normals, (1, first), SITES))) >> (site - first) & 1
        > 0
    )


@inlined
def _ring(radio: Record, x_m: float, y_m: float) -> float:
    """Of the hexagon that holds a point. Rounding spoils at most one of the three coordinates."""
    q = radio.to_lattice[0, 0] * x_m + radio.to_lattice[0, 1] * y_m
    r = radio.to_lattice[1, 0] * x_m + radio.to_lattice[1, 1] * y_m
    a, b, c = np.rint(q), np.rint(r), np.rint(-q - r)
    if abs(a - q) > max(abs(b - r), abs(c + q + r)):
        a = -b - c
    elif abs(b - r) > abs(c + q + r):
        b = -a - c
    return max(abs(a), abs(b), abs(a + b))


@kernel
def keep_inside(
    radio: Record, sites: np.ndarray, x_m: float, y_m: float
) -> tuple[float, float, bool]:
    """A position, wrapped if the layout wraps, and whether it is in the users' area."""
    x_m, y_m = np.float64(x_m), np.float64(y_m)
    if radio.rings < 0:
        area_m = radio.area_m
        return x_m, y_m, area_m[0] <= x_m <= area_m[2] and area_m[1] <= y_m <= area_m[3]
    ring = _ring(radio, x_m, y_m)
    while radio.wraps and ring > radio.rings:
        best = -1
        for k in range(6):
            moved = _ring(radio, x_m - radio.shifts_m[k, 0], y_m - radio.shifts_m[k, 1])
            if moved < ring:
                best, ring = k, moved
        if best < 0:  # on the very border
            break
        x_m, y_m = x_m - radio.shifts_m[best, 0], y_m - radio.shifts_m[best, 1]
    return x_m, y_m, radio.wraps or ring <= radio.rings
