"""Where users fall among the sites of `scenario.layout`.

Positions are relative to the first site. The *home sector*, which the slot engine schedules, is
the first. A place in a sector is a distance, and an angle from its boresight or else from east.
Only macro sites count here: a small cell is nobody's home.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from slotsim.errors import InputError
from slotsim.scenario import Cell
from slotsim.scenario.transmitters import Hotspot

_MOST_REDRAWS = 10_000


def site_positions_m(cell: Cell) -> np.ndarray:
    """East and north of every macro site, shape (sites, 2)."""
    return cell.layout.sites_m[: cell.layout.macro_sites]


def boresights_deg(cell: Cell) -> np.ndarray:
    """Of every sector, anticlockwise from east; 0 for an omnidirectional one."""
    return cell.layout.of("boresight_deg", 0.0)


def is_regular(cell: Cell, is_network: bool) -> bool:
    """Whether every scheduled sector is in a hexagon, with the same neighbours around it."""
    return (cell.can_wrap if is_network else not cell.is_real) and not cell.small_cells


def wrap_shifts_m(cell: Cell) -> np.ndarray:
    """From the rings to their six neighbouring copies, which tile the plane; shape (6, 2)."""
    first = cell.site_distance_m * (cell.rings + 1 + cell.rings * np.exp(1j * np.pi / 3))
    shifts = first * np.exp(1j * np.radians(cell.rotation_deg + 60.0 * np.arange(6)))
    return np.column_stack([shifts.real, shifts.imag])


def area_m(cell: Cell) -> np.ndarray:
    """West, south, east and north: the area of real sites, or a box that holds every hexagon."""
    if cell.is_real:
        return np.array(cell.real_area_m()) - np.tile(cell.layout.origin_m, 2)
    sites_m, corner_m = site_positions_m(cell), corner_distance_m(cell)
    return np.concatenate([sites_m.min(axis=0) - corner_m, sites_m.max(axis=0) + corner_m])


def is_too_near(cell: Cell, xy_m: np.ndarray) -> np.ndarray:
    """Which points are within the min_distance_m of some transmitter."""
    from scipy.spatial import KDTree

    layout, found = cell.layout, np.zeros(len(xy_m), bool)
    limits_m = layout.of("min_distance_m")
    for limit_m in np.unique(limits_m):
        tree = KDTree(layout.sites_m[layout.site_of[limits_m == limit_m]])
        found |= tree.query(xy_m, distance_upper_bound=limit_m)[0] < limit_m
    return found


def to_xy(distance_m: ArrayLike, angle_deg: ArrayLike) -> np.ndarray:
    """East and north along a last axis, from polar coordinates."""
    angle = np.radians(angle_deg)
    return np.stack(np.broadcast_arrays(np.cos(angle), np.sin(angle)), -1) * np.expand_dims(
        distance_m, -1
    )


def home_xy_m(cell: Cell, distance_m: ArrayLike, angle_deg: ArrayLike) -> np.ndarray:
    """Places in the home sector as east and north, shape (places, 2)."""
    return to_xy(np.ravel(distance_m), np.ravel(angle_deg) + boresights_deg(cell)[0])


def _clipped(corners: np.ndarray, normal: complex, reach: float) -> np.ndarray:
    """The part of a convex polygon that is at most `reach` along `normal`."""
    over = (corners * np.conj(normal)).real - reach
    if (over <= 0).all():
        return corners
    kept = []
    for a, b, here, there in zip(
        corners, np.roll(corners, -1), over, np.roll(over, -1), strict=True
    ):
        kept += [a] * bool(here <= 0)
        if here * there < 0:
            kept.append(a + (b - a) * here / (here - there))
    return np.array(kept)


@lru_cache(maxsize=2048)
def site_outline_m(cell: Cell, site: int = 0) -> np.ndarray:
    """The corners, as x + iy about the site, of the part of the area that is nearest to it."""
    if not cell.is_real:
        turns = np.exp(1j * np.radians(cell.rotation_deg + 30 + 60.0 * np.arange(6)))
        return cell.site_distance_m / math.sqrt(3) * turns
    points, (west, south, east, north) = site_positions_m(cell) @ [1, 1j], area_m(cell)
    corners = np.array([west, east, east, west]) + 1j * np.array([south, south, north, north])
    corners, others = corners - points[site], np.delete(points, site) - points[site]
    for other in others[np.argsort(np.abs(others))]:
        if not len(corners) or abs(other) > 2 * np.abs(corners).max():
            break
        corners = _clipped(corners, other / abs(other), abs(other) / 2)
    return corners


@lru_cache(maxsize=32)
def home_outline_m(cell: Cell) -> np.ndarray:
    """The corners of the home sector's part of that, with its boresight along the real axis.

    It reaches half way to its neighbours' boresights, and at most 90° to either side.
    """
    aims_deg = cell.layout.of("boresight_deg")[cell.layout.site_of == 0]
    corners = site_outline_m(cell) * np.exp(-1j * np.radians(boresights_deg(cell)[0]))
    for side in () if np.isnan(aims_deg[0]) else (1, -1):
        gaps_deg = (side * (aims_deg - aims_deg[0])).round(9) % 360
        half_deg = gaps_deg.min(where=gaps_deg > 0, initial=180) / 2
        corners = _clipped(corners, np.exp(1j * np.radians((90 + half_deg) * side)), 0.0)
    return corners


def corner_distance_m(cell: Cell, is_network: bool = False) -> float:
    """From the first site, or in a network from any, to the farthest corner of its part."""
    if not cell.is_real:
        return cell.site_distance_m / math.sqrt(3)
    sites = range(cell.layout.macro_sites if is_network else 1)
    return max(float(np.abs(site_outline_m(cell, site)).max(initial=0)) for site in sites)


def edge_distance_m(cell: Cell, angle_deg: ArrayLike) -> np.ndarray:
    """The distance from the first site to the border of its part, at angles from the boresight."""
    bearing_deg = np.asarray(angle_deg) + boresights_deg(cell)[0]
    if not cell.is_real:
        off_axis_deg = np.abs((bearing_deg - cell.rotation_deg + 30) % 60 - 30)
        return cell.site_distance_m / 2 / np.cos(np.radians(off_axis_deg))
    corners = site_outline_m(cell)
    normals = -1j * (np.roll(corners, -1) - corners)
    corners, normals = corners[np.abs(normals) > 1e-6], normals[np.abs(normals) > 1e-6]
    along = (np.exp(1j * np.radians(bearing_deg))[..., None] * np.conj(normals)).real
    return 1 / (along / (corners * np.conj(normals)).real).max(axis=-1)


def _hexagon_positions(cell: Cell, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Map the unit square evenly onto a site's hexagon, as (distance_m, angle_deg from east)."""
    side, along = np.divmod(6 * v, 1.0)
    slope = (2 * along - 1) / math.sqrt(3)
    distance_m = cell.site_distance_m / 2 * np.sqrt(u * (1 + slope**2))
    return distance_m, (cell.rotation_deg + 60 * side + np.degrees(np.arctan(slope))) % 360


def home_positions(cell: Cell, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Map the unit square evenly onto the home sector's part, as (distance_m, angle_deg)."""
    if not cell.is_real and cell.sectors == 1:
        return _hexagon_positions(cell, u, v)
    corners = home_outline_m(cell)
    corners = np.append(corners, corners[0])
    swept = np.append(0, np.maximum((np.conj(corners[:-1]) * corners[1:]).imag, 0).cumsum())
    points = np.sqrt(u) * np.interp(v * swept[-1], swept, corners)
    return np.abs(points), np.degrees(np.angle(points))


def _redrawn(n: int, draw: Callable[[int], tuple[np.ndarray, ...]]) -> np.ndarray:
    """The rows that `draw` gives, drawn again wherever its last says that no user can stand."""
    found = np.array(draw(n))
    for _ in range(_MOST_REDRAWS):
        if not (missing := np.flatnonzero(found[-1])).size:
            return found[:-1]
        found[:, missing] = draw(missing.size)
    raise InputError("cell.min_distance_m leaves no room for users between the sites; lower it")


def uniform_positions(
    cell: Cell, rng: np.random.Generator, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw (distance_m, angle_deg) uniformly over the home sector, outside min_distance_m."""
    least_m = cell.layout.sectors[0].min_distance_m
    nearest = min((least_m / corner_distance_m(cell)) ** 2, 1)  # less is too near

    def draw(count: int) -> tuple[np.ndarray, ...]:
        place = home_positions(cell, rng.uniform(nearest, 1, count), rng.random(count))
        return *place, place[0] < least_m

    distance_m, angle_deg = _redrawn(n, draw)
    return distance_m, angle_deg


def nearest_sites(cell: Cell, xy_m: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For points of shape (n, 2): the nearest site, and the distance and angle from east to it."""
    from scipy.spatial import KDTree

    sites_m = site_positions_m(cell)
    distance_m, site = KDTree(sites_m).query(xy_m)
    east, north = (xy_m - sites_m[site]).T
    return site, distance_m, np.degrees(np.arctan2(north, east)) % 360


def facing(cell: Cell, site: np.ndarray, angle_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For angles from east at sites: the sector that faces each, and the angle within it."""
    layout = cell.layout
    macro = np.flatnonzero(~layout.of("is_small"))
    macro = macro[np.argsort(layout.site_of[macro], kind="stable")]
    first, stop = np.searchsorted(layout.site_of[macro], [site, site + 1])
    own = macro[np.minimum(first + np.arange((stop - first).max())[:, None], stop - 1)]
    off_deg = angle_deg - layout.of("boresight_deg")[own]
    off_deg -= 360 * np.rint(off_deg / 360)
    best = np.nan_to_num(np.abs(off_deg), nan=90).argmin(axis=0), np.arange(len(site))
    return own[best], np.where(np.isnan(off_deg[best]), angle_deg, off_deg[best])


def network_positions(
    cell: Cell, rng: np.random.Generator, n: int, hotspot: Hotspot | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw (site, distance_m, angle_deg from east) about the nearest site.

    They fall over the whole area, or over the part of a hotspot that lies in it.
    """

    def draw(count: int) -> tuple[np.ndarray, ...]:
        if hotspot:
            xy_m = _in_hotspot(cell, hotspot, rng, count)
            is_refused = ~cell.is_inside(xy_m) | is_too_near(cell, xy_m)
            return *nearest_sites(cell, xy_m), is_refused & (hotspot.radius_m > 0)
        if cell.is_real:
            low, high = area_m(cell).reshape(2, 2)
            xy_m = rng.uniform(low, high, (count, 2))
            return *nearest_sites(cell, xy_m), is_too_near(cell, xy_m)
        site = rng.integers(cell.layout.macro_sites, size=count)
        polar = _hexagon_positions(cell, rng.random(count), rng.random(count))
        if cell.small_cells:
            return site, *polar, is_too_near(cell, site_positions_m(cell)[site] + to_xy(*polar))
        return site, *polar, polar[0] < cell.min_distance_m

    site, distance_m, angle_deg = _redrawn(n, draw)
    return site.astype(np.int64), distance_m, angle_deg


def _in_hotspot(cell: Cell, hotspot: Hotspot, rng: np.random.Generator, n: int) -> np.ndarray:
    layout = cell.layout
    if hotspot.near:
        centres_m = layout.sites_m[layout.site_of[rng.choice(layout.small_cells, n)]]
    else:
        centres_m = layout.locate_m(hotspot)
    xy_m = centres_m + to_xy(hotspot.radius_m * np.sqrt(rng.random(n)), 360 * rng.random(n))
    for shift_m in wrap_shifts_m(cell) if cell.can_wrap else ():
        outside = np.flatnonzero(~cell.is_inside(xy_m))
        xy_m[outside[cell.is_inside(xy_m[outside] - shift_m)]] -= shift_m
    return xy_m
