"""Closed forms for cells that interfere with each other, and for users who move among them."""

import math

from slotsim.errors import InputError
from slotsim.theory.occupancy import NoSteadyState


def _loads(arrivals_per_s: float, busy_per_s: float, alone_per_s: float) -> tuple[float, float]:
    if not (0 <= arrivals_per_s < math.inf and 0 < busy_per_s <= alone_per_s < math.inf):
        raise InputError(
            "arrivals_per_s must be at least 0, and 0 < busy_per_s <= alone_per_s, all finite"
        )
    return arrivals_per_s / busy_per_s, arrivals_per_s / alone_per_s


def coupled_mean_flows(arrivals_per_s: float, busy_per_s: float, alone_per_s: float) -> float:
    """E[N] = λμ / (μ* (μ − λ)) in each of two like cells that slow each other down.

    Flows have exponential sizes, and there is no scheduling gain. A steady state needs λ < μ.

    Args:
        arrivals_per_s: λ, the flows that arrive in each cell.
        busy_per_s: μ, the flows that a cell can finish while the other is busy.
        alone_per_s: μ*, those that it can finish while the other is idle.

    Example:
        >>> print(f"{theory.coupled_mean_flows(1.5, 2, 3):.2f}")
        2.00
    """
    busy_load, alone_load = _loads(arrivals_per_s, busy_per_s, alone_per_s)
    if busy_load >= 1:
        raise NoSteadyState("once both cells are busy, flows arrive faster than they finish")
    return alone_load / (1 - busy_load)


def mean_flows_bounds(
    arrivals_per_s: float, busy_per_s: float, alone_per_s: float
) -> tuple[float, float]:
    """E[N] with the neighbours always off and always on; with any traffic, it lies between.

    Each is λ / (μ − λ) of processor sharing, for any sizes, and is infinite from λ = μ on.

    Args:
        arrivals_per_s: λ, the flows that arrive in the cell.
        busy_per_s: the flows that it can finish while all its neighbours are busy.
        alone_per_s: those that it can finish while all are idle.

    Example:
        >>> theory.mean_flows_bounds(1.5, 2, 3)
        (1.0, 3.0)
    """
    loads = _loads(arrivals_per_s, busy_per_s, alone_per_s)
    most, least = (load / (1 - load) if load < 1 else math.inf for load in loads)
    return least, most


def handovers_per_s(speed_kmh: float, site_distance_m: float) -> float:
    """4v / (π D), the borders that a straight line in a random direction crosses a second.

    The cells are hexagons: omnidirectional sites, with no shadowing and no handover margin.

    Args:
        speed_kmh: the user's speed v.
        site_distance_m: D, between neighbouring sites.

    Example:
        >>> print(f"{theory.handovers_per_s(90, 500):.4f}")
        0.0637
    """
    if not (0 <= speed_kmh < math.inf and site_distance_m > 0):
        raise InputError("speed_kmh must be finite and at least 0, and site_distance_m above 0")
    return 4 * speed_kmh / 3.6 / (math.pi * site_distance_m)
