"""Evenly spread samples, for integrals over position and shadowing."""

from functools import lru_cache

import numpy as np
from scipy import special


@lru_cache(maxsize=8)
def even_points(count: int, dimensions: int) -> np.ndarray:
    """A fixed quasi-random sample of the unit cube, shape (count, dimensions).

    Richtmyer's points k √prime mod 1, each coordinate moved to the middle of its own stratum so
    that every margin is integrated by the midpoint rule. SciPy's samplers take longer to import
    than a short run takes to finish.
    """
    candidates = range(2, 20 * dimensions + 20)
    primes = [p for p in candidates if all(p % q for q in range(2, int(p**0.5) + 1))]
    points = np.outer(np.sqrt(primes[:dimensions]), np.arange(1, count + 1)) % 1
    np.put_along_axis(points, points.argsort(axis=1), (np.arange(count) + 0.5) / count, axis=1)
    return points.T


@lru_cache(maxsize=8)
def even_normals(count: int, normals: int) -> np.ndarray:
    """Fixed standard normals. The cube's first two dimensions are left for a position."""
    return special.ndtri(even_points(count, 2 + normals)[:, 2:])
