"""The mean SNR of every sector at a place, with eight masts in the lanes.

The twin of `radio.propagation`. Levels are natural logarithms of power, and angles are in turns.
"""

import math

import numpy as np

from slotsim.kernels.core.functions import exp, log
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.records import Record, layout
from slotsim.kernels.core.simd import (
    Lanes,
    bits,
    full,
    lane,
    load,
    local_array,
    maximum,
    minimum,
    sqrt,
    where,
)

LANES = 8
ABSENT = -1e4  # the level of a sector that is not there
HIDDEN, NEAR, BEYOND = range(3)  # out of sight, and in sight on either side of the break point

MASTS = layout(  # eight of `radio.propagation.masts`, side by side
    east_m="(8,)f4",
    north_m="(8,)f4",
    normal="(8,)i4",  # where its site's shadowing is among a user's normals
    min_distance_m2="(8,)f4",
    log_snr_at_1m="(3,8)f4",  # each of these for HIDDEN, NEAR and BEYOND
    half_exponent="(3,8)f4",  # half the path-loss exponent: the fall with ln d²
    shadowing="(3,8)f4",  # standard deviations
    near_per_m="(8,)f4",
    break_m="(8,)f4",  # 0 where its model knows no line of sight
    height_m="(8,)f4",  # over a user
    tilt="(8,)f4",
    per_elevation="(8,)f4",  # the antenna's fall with the square of each angle, or 0
    per_azimuth="(8,)f4",
    boresight="(8,)f4",  # of its first sector
    turn="(3,8)f4",  # from there to each of its sectors
    number="(3,8)i4",  # of each; one past the last transmitter, where it has no more
    sectors="i8",  # the most that any of them has
    has_tilt="?",
    has_boresight="?",
)
TRANSMITTER = np.dtype(
    [
        ("x_m", "f4"),
        ("y_m", "f4"),
        ("boresight", "f8"),
        ("bias", "f4"),
        ("mast", "i4"),
        ("is_small", "i8"),
    ]
)

LAYOUT_FIELDS = {  # of RADIO
    "sites": "i8",
    "transmitters": "i8",
    "boresight": "f8",  # of the first
    "common_normal": "i8",  # after those of the macro sites, so that a small cell moves none
    "own_part": "f4",  # of the shadowing; their squares add to 1
    "common_part": "f4",
    "has_sight": "?",
    "sight_open_m": "f4",
    "sight_sure_m": "f4",
    "sight_per_m": "f4",
    "front_to_back": "f4",
    "wraps": "i8",  # the most shifts between a user and the nearest copy of a site
    "shifts_m": "(6,2)f8",  # to the copies of the rings
    "rings": "i8",  # -1 for real sites
    "to_lattice": "(2,2)f8",  # from metres to steps between sites
    "area_m": "(4,)f8",  # of real sites: west, south, east and north
    "cap": "f8",  # added to 1 / SINR
    "handover_margin": "f8",
    "neighbour_load": "f8",
}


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
def _way_m(radio: Record, masts: Record, x_m: float, y_m: float) -> tuple[Lanes, Lanes, Lanes]:
    """East and north from each mast to a point, and the square of the distance that counts."""
    east_m, north_m = x_m - load(masts.east_m, 0, LANES), y_m - load(masts.north_m, 0, LANES)
    for _ in range(radio.wraps):
        east_m, north_m = _nearest_copy(radio, east_m, north_m)
    squared = maximum(east_m * east_m + north_m * north_m, load(masts.min_distance_m2, 0, LANES))
    return east_m, north_m, squared


@inlined
def _gathered(normals: np.ndarray, masts: Record) -> Lanes:
    found = local_array(np.float32, LANES)
    for k in range(LANES):
        found[k] = normals[np.uint32(masts.normal[k])]
    return load(found, 0, LANES)


@inlined
def _level(masts: Record, case: int, log_squared: Lanes, shadowing: Lanes) -> Lanes:
    fall = log_squared * load(masts.half_exponent, (case, 0), LANES)
    mean = load(masts.log_snr_at_1m, (case, 0), LANES) - fall
    return mean + shadowing * load(masts.shadowing, (case, 0), LANES)


@inlined
def _in_sight(radio: Record, distance_m: Lanes, normal: Lanes) -> Lanes:
    close = exp((radio.sight_sure_m - distance_m) * radio.sight_per_m)
    return _normal_cdf(normal) < close + (1 - close) * minimum(radio.sight_open_m / distance_m, 1)


@kernel
def write_levels(
    radio: Record, sites: np.ndarray, x_m: float, y_m: float, own: np.ndarray, seen: np.ndarray,
    levels: np.ndarray,
) -> None:  # fmt: skip
    """Write each transmitter's ln(mean SNR), without the penetration loss, and then ABSENT.

    `own` has the normals of each site's shadowing and of the common one, and `seen` those of each
    site's line of sight.
    """
    common = own[radio.common_normal] * radio.common_part
    for group in range(len(sites)):
        masts = sites[group]
        east_m, north_m, squared = _way_m(radio, masts, x_m, y_m)
        log_squared, shadowing = log(squared), _gathered(own, masts) * radio.own_part + common
        level = _level(masts, HIDDEN, log_squared, shadowing)
        azimuth = vertical = full(squared, 0)
        if radio.has_sight:
            distance_m = sqrt(squared)
            near = _level(masts, NEAR, log_squared, shadowing)
            near -= distance_m * load(masts.near_per_m, 0, LANES)
            beyond = _level(masts, BEYOND, log_squared, shadowing)
            in_sight = where(distance_m < load(masts.break_m, 0, LANES), near, beyond)
            level = where(_in_sight(radio, distance_m, _gathered(seen, masts)), in_sight, level)
        if masts.has_tilt:
            off = _angle(sqrt(squared), load(masts.height_m, 0, LANES)) - load(masts.tilt, 0, LANES)
            vertical = minimum(off * off * load(masts.per_elevation, 0, LANES), radio.front_to_back)
        if masts.has_boresight:
            azimuth = _angle(east_m, north_m) - load(masts.boresight, 0, LANES)
        for sector in range(masts.sectors):
            off = azimuth - load(masts.turn, (sector, 0), LANES)
            off -= (off + 1.5 * 2**23) - 1.5 * 2**23  # the nearest whole turn
            loss = off * off * load(masts.per_azimuth, 0, LANES) + vertical
            heard = level - minimum(loss, radio.front_to_back)
            for k in range(LANES):
                levels[np.uint32(masts.number[sector, k])] = lane(heard, k)
    levels[radio.transmitters] = ABSENT


@lazy
def sees(radio: Record, sites: np.ndarray, mast: int, link: Record, seen: np.ndarray) -> bool:
    """Whether a mast is in a user's sight, as `write_levels` has it."""
    masts, k = sites[mast // LANES], mast % LANES
    distance_m = sqrt(_way_m(radio, masts, link.x_m, link.y_m)[2])
    is_seen = bits(_in_sight(radio, distance_m, _gathered(seen, masts))) >> k & 1 > 0
    return is_seen and masts.break_m[k] > 0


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
    while radio.wraps > 0 and ring > radio.rings:
        best = -1
        for k in range(6):
            moved = _ring(radio, x_m - radio.shifts_m[k, 0], y_m - radio.shifts_m[k, 1])
            if moved < ring:
                best, ring = k, moved
        if best < 0:  # on the very border
            break
        x_m, y_m = x_m - radio.shifts_m[best, 0], y_m - radio.shifts_m[best, 1]
    return x_m, y_m, radio.wraps > 0 or ring <= radio.rings
