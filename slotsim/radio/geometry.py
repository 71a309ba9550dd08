"""Where the sites are, and where users fall among them.

Positions are relative to the first site. The *home sector*, which the cell engine schedules, is
that site's first. A place in it is a distance, and an angle from its boresight or else from east.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from slotsim.errors import InputError
from slotsim.scenario import Cell

_MOST_REDRAWS = 10_000


def site_positions_m(cell: Cell) -> np.ndarray:
    """East and north of every site, shape (sites, 2): as listed, or the centre and each ring."""
    if cell.sites is not None:
        return cell.real_sites_m() - cell.real_sites_m()[0]
    corners = np.exp(1j * np.radians(cell.rotation_deg + 60.0 * np.arange(6)))
    sites = [0j] + [
        ring * corners[side] + step * corners[(side + 2) % 6]
        for ring in range(1, cell.rings + 1)
        for side in range(6)
        for step in range(ring)
    ]
    points = cell.site_distance_m * np.array(sites)
    return np.column_stack([points.real, points.imag])


def boresights_deg(cell: Cell) -> np.ndarray:
    """Of a site's sectors, anticlockwise from east; a single 0 for an omnidirectional site."""
    return cell.rotation_deg + 120.0 * np.arange(3) if cell.sectors == 3 else np.zeros(1)


def is_regular(cell: Cell, is_network: bool) -> bool:
    """Whether every scheduled sector is in a hexagon, with the same neighbours around it."""
    return cell.can_wrap if is_network else cell.sites is None


def wrap_shifts_m(cell: Cell) -> np.ndarray:
    """From the rings to their six neighbouring copies, which tile the plane; shape (6, 2)."""
    first = cell.site_distance_m * (cell.rings + 1 + cell.rings * np.exp(1j * np.pi / 3))
    shifts = first * np.exp(1j * np.radians(cell.rotation_deg + 60.0 * np.arange(6)))
    return np.column_stack([shifts.real, shifts.imag])


def area_m(cell: Cell) -> np.ndarray:
    """West, south, east and north: the area of real sites, or a box that holds every hexagon."""
    if cell.sites is not None:
        return np.array(cell.real_area_m()) - np.tile(cell.real_sites_m()[0], 2)
    sites_m, corner_m = site_positions_m(cell), corner_distance_m(cell)
    return np.concatenate([sites_m.min(axis=0) - corner_m, sites_m.max(axis=0) + corner_m])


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
    if cell.sites is None:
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
def sector_outline_m(cell: Cell, number: int = 0) -> np.ndarray:
    """The corners of a sector's part of that, with its boresight along the real axis."""
    site, sector = divmod(number, cell.sectors)
    corners = site_outline_m(cell, site) * np.exp(-1j * np.radians(boresights_deg(cell)[sector]))
    for side in (1, -1) * (cell.sectors == 3):
        corners = _clipped(corners, np.exp(1j * np.radians(150 * side)), 0.0)
    return corners


def corner_distance_m(cell: Cell, is_network: bool = False) -> float:
    """From the first site, or in a network from any, to the farthest corner of its part."""
    if cell.sites is None:
        return cell.site_distance_m / math.sqrt(3)
    sites = range(cell.site_count if is_network else 1)
    return max(float(np.abs(site_outline_m(cell, site)).max(initial=0)) for site in sites)


def edge_distance_m(cell: Cell, angle_deg: ArrayLike) -> np.ndarray:
    """The distance from the first site to the border of its part, at angles from the boresight."""
    bearing_deg = np.asarray(angle_deg) + boresights_deg(cell)[0]
    if cell.sites is None:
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
    if cell.sites is None and cell.sectors == 1:
        return _hexagon_positions(cell, u, v)
    corners = sector_outline_m(cell)
    corners = np.append(corners, corners[0])
    swept = np.append(0, np.maximum((np.conj(corners[:-1]) * corners[1:]).imag, 0).cumsum())
    points = np.sqrt(u) * np.interp(v * swept[-1], swept, corners)
    return np.abs(points), np.degrees(np.angle(points))


def _outside_min_distance(
    cell: Cell, n: int, draw: Callable[[int], tuple[np.ndarray, ...]]
) -> np.ndarray:
    """Rows of distances and whatever else `draw` gives, drawn again where too near to a site."""
    found = np.array(draw(n))
    missing = np.flatnonzero(found[0] < cell.min_distance_m)
    for _ in range(_MOST_REDRAWS):
        if not missing.size:
            return found
        found[:, missing] = draw(missing.size)
        missing = missing[found[0, missing] < cell.min_distance_m]
    raise InputError("cell.min_distance_m leaves no room for users between the sites; lower it")


def uniform_positions(
    cell: Cell, rng: np.random.Generator, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw (distance_m, angle_deg) uniformly over the home sector, outside min_distance_m."""
    nearest = min((cell.min_distance_m / corner_distance_m(cell)) ** 2, 1)  # less is too near

    def draw(count: int) -> tuple[np.ndarray, ...]:
        return home_positions(cell, rng.uniform(nearest, 1, count), rng.random(count))

    distance_m, angle_deg = _outside_min_distance(cell, n, draw)
    return distance_m, angle_deg


def nearest_sites(cell: Cell, xy_m: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For points of shape (n, 2): the nearest site, and the distance and angle from east to it."""
    from scipy.spatial import KDTree

    sites_m = site_positions_m(cell)
    distance_m, site = KDTree(sites_m).query(xy_m)
    east, north = (xy_m - sites_m[site]).T
    return site, distance_m, np.degrees(np.arctan2(north, east)) % 360


def home_sectors(cell: Cell, xy_m: np.ndarray) -> np.ndarray:
    """For each point, the sector of the nearest site that faces it."""
    site, _, angle_deg = nearest_sites(cell, xy_m)
    turns = (angle_deg - boresights_deg(cell)[0]) / 360
    return site * cell.sectors + np.rint(turns * cell.sectors).astype(int) % cell.sectors


def network_positions(
    cell: Cell, rng: np.random.Generator, n: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw (site, distance_m, angle_deg from east) about the nearest site, over the whole area."""

    def draw(count: int) -> tuple[np.ndarray, ...]:
        if cell.sites is None:
            site = rng.integers(cell.site_count, size=count)
            return *_hexagon_positions(cell, rng.random(count), rng.random(count)), site
        low, high = area_m(cell).reshape(2, 2)
        site, distance_m, angle_deg = nearest_sites(cell, rng.uniform(low, high, (count, 2)))
        return distance_m, angle_deg, site

    distance_m, angle_deg, site = _outside_min_distance(cell, n, draw)
    return site.astype(np.int64), distance_m, angle_deg
