"""The hexagonal layout of sites, positions in the centre cell, and the link budget."""

import math

import numpy as np
from numpy.typing import ArrayLike

from slotsim.scenario import Cell

THERMAL_NOISE_DBM_PER_HZ = -174.0


def site_positions_m(cell: Cell) -> np.ndarray:
    """East and north of every site, shape (sites, 2): the centre, then ring by ring."""
    corners = np.exp(1j * np.radians(cell.rotation_deg + 60.0 * np.arange(6)))
    sites = [0j] + [
        ring * corners[side] + step * corners[(side + 2) % 6]
        for ring in range(1, cell.rings + 1)
        for side in range(6)
        for step in range(ring)
    ]
    points = cell.site_distance_m * np.array(sites)
    return np.column_stack([points.real, points.imag])


def corner_distance_m(cell: Cell) -> float:
    """The distance from the centre site to a corner of its hexagon."""
    return cell.site_distance_m / math.sqrt(3)


def off_axis_deg(cell: Cell, angle_deg: ArrayLike) -> np.ndarray:
    """The angle to the nearest neighbour's direction, 0 to 30: the layout has 12 mirror images."""
    return np.abs((np.asarray(angle_deg) - cell.rotation_deg + 30) % 60 - 30)


def edge_distance_m(cell: Cell, angle_deg: ArrayLike) -> np.ndarray:
    """The distance from the centre site to its hexagon's boundary, in the given directions."""
    return cell.site_distance_m / 2 / np.cos(np.radians(off_axis_deg(cell, angle_deg)))


def hexagon_positions(cell: Cell, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Map the unit square evenly onto the centre hexagon, as (distance_m, angle_deg)."""
    side, along = np.divmod(6 * v, 1.0)
    slope = (2 * along - 1) / math.sqrt(3)
    distance_m = cell.site_distance_m / 2 * np.sqrt(u * (1 + slope**2))
    return distance_m, (cell.rotation_deg + 60 * side + np.degrees(np.arctan(slope))) % 360


def uniform_positions(
    cell: Cell, rng: np.random.Generator, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw (distance_m, angle_deg) uniformly over the centre hexagon, outside min_distance_m."""
    nearest = (cell.min_distance_m / corner_distance_m(cell)) ** 2  # smaller u is always too near
    distance_m, angle_deg = np.empty(n), np.empty(n)
    missing = np.arange(n)
    while missing.size:
        u, v = rng.uniform(nearest, 1, missing.size), rng.random(missing.size)
        distance_m[missing], angle_deg[missing] = hexagon_positions(cell, u, v)
        missing = missing[distance_m[missing] < cell.min_distance_m]
    return distance_m, angle_deg


def snr_at_1m_db(cell: Cell) -> float:
    """The link budget: a path's mean SNR in dB is this less path_loss_db[1] log10(d)."""
    noise_dbm = THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(1e3 * cell.bandwidth_khz)
    gain_db = cell.link_gain_db - cell.path_loss_db[0] - cell.noise_figure_db
    return cell.tx_power_dbm + gain_db - noise_dbm


def path_snr_db(cell: Cell, distance_m: ArrayLike, angle_deg: ArrayLike) -> np.ndarray:
    """Every site's mean SNR before shadowing, shape (positions, sites).

    No path counts as shorter than min_distance_m.
    """
    distance, angle = np.reshape(distance_m, (-1, 1)), np.radians(np.reshape(angle_deg, (-1, 1)))
    east, north = site_positions_m(cell).T
    squared = (distance * np.cos(angle) - east) ** 2 + (distance * np.sin(angle) - north) ** 2
    squared = np.maximum(squared, cell.min_distance_m**2)
    return snr_at_1m_db(cell) - cell.path_loss_db[1] / 2 * np.log10(squared)
