"""The distribution of throughput over all users of all drops, and its course with position.

The users of a drop share its slots, so only whole drops are independent. Every interval here comes
from the spread between drops.
"""

import math

import numpy as np
from scipy.special import stdtrit

from slotsim.metrics.drops import leave_their_band, moves
from slotsim.metrics.intervals import mean_interval, ratio
from slotsim.metrics.point import Estimate, Point
from slotsim.scenario import Scenario
from slotsim.traffic.bins import bin_of, reach_m

PERCENTILES = "user_throughput_percentiles_kbps"
CDF = "cell.user_throughput_quantiles_kbps"
_PERCENTILES = np.array([5.0, 50.0, 95.0])
_FRACTIONS = np.arange(1, 100) / 100
BANDS = {"distance_m": ("distance", "user_distance_bin_m"), "snr_db": ("snr", "user_snr_bin_db")}


def quantiles(values: np.ndarray, fractions: np.ndarray) -> Estimate:
    """Quantiles of all values [drop, user], with Woodruff's interval (JASA 47, 1952).

    Student's interval for the fraction of a drop's users below the quantile is mapped back through
    the pooled distribution. That interval is lopsided, and the half-width is its longer side.
    """
    own = np.quantile(values, fractions, axis=1).T
    values = values[np.isfinite(values).all(axis=1)]  # an overload can end a drop in its warm-up
    if not values.size:
        blank = np.full(len(fractions), np.nan)
        return Estimate(blank, blank.copy(), own)
    pooled = np.sort(values, axis=None)
    ranks = np.linspace(0, 1, pooled.size)
    found = np.interp(fractions, ranks, pooled)
    # Where each drop has as many below, the quantile is still unsure by a neighbouring value.
    reach = np.maximum(mean_interval(fractions_below(values, found))[1], 1 / pooled.size)
    low, high = (np.interp(fractions + side * reach, ranks, pooled) for side in (-1, 1))
    ci95 = np.where(np.isnan(reach), np.nan, np.maximum(found - low, high - found))
    return Estimate(found, ci95, own)


def fractions_below(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The fraction of each drop's users at or below each level."""
    counts = [np.searchsorted(drop, levels, "right") for drop in np.sort(values, axis=1)]
    return np.array(counts) / values.shape[1]


def _of_cell(point: Point) -> np.ndarray:
    """The backlogged users, if any: a packet source's throughput mostly tells what it offered."""
    backlogged = point.drops["backlogged"][0] > 0
    return backlogged if backlogged.any() else ~backlogged


def percentiles(point: Point, scope: str, drops: int) -> tuple[Estimate, np.ndarray]:
    """The cell's or the classes' percentiles over the first drops, and `fractions_below` them."""
    kbps = point.metrics["users.throughput_kbps"].values[:drops]
    classes = np.array([user["class"] for user in point.users])
    groups = [_of_cell(point)] if scope == "cell" else [classes == name for name in point.classes]
    mean, ci95 = np.full((2, len(groups), len(_PERCENTILES)), np.nan)
    own, below = np.full((2, drops, *mean.shape), np.nan)
    for row, members in enumerate(groups):
        if members.any():
            found = quantiles(kbps[:, members], _PERCENTILES / 100)
            mean[row], ci95[row], own[:, row] = found.mean, found.ci95, found.values
            below[:, row] = fractions_below(kbps[:, members], found.mean)
    rows = 0 if scope == "cell" else slice(None)
    return Estimate(mean[rows], ci95[rows], own[:, rows]), below[:, rows]


def add_to(point: Point, scenario: Scenario) -> None:
    """Add these metrics and their axes to a point that has its drops and its users' metrics."""
    for scope in ("cell", "classes"):
        point.metrics[f"{scope}.{PERCENTILES}"] = percentiles(point, scope, point.replications)[0]
    members = _of_cell(point)
    kbps = point.metrics["users.throughput_kbps"].values
    point.metrics[CDF] = quantiles(kbps[:, members], _FRACTIONS)
    point.axes |= {"user_percentile": _PERCENTILES.copy(), "user_fraction": _FRACTIONS.copy()}
    shares = point.metrics["users.relative_share"].values
    members = members & ~leave_their_band(scenario)
    for position, (word, axis) in BANDS.items():
        if (moves(point, position) & members).any():
            places = point.drops[position]
            counted = members & np.isfinite(places) & np.isfinite(kbps)
            point.axes[axis] = edges = band_edges(scenario, position, places[:, members])
            for name, values in (
                (f"cell.user_throughput_by_{word}_kbps", kbps),
                (f"cell.user_relative_share_by_{word}", shares),
            ):
                point.metrics[name] = _by_band(values, places, counted, edges)


def band_edges(scenario: Scenario, position: str, places: np.ndarray) -> np.ndarray:
    bands, least, most = scenario.output.distance_bands, np.nanmin(places), np.nanmax(places)
    if position == "distance_m":
        return np.arange(bands) * max(reach_m(scenario), most) / bands
    width_db = max(math.ceil((most - least) / bands), 1)
    return np.arange(least // width_db, most // width_db + 1) * width_db


def _by_band(
    values: np.ndarray, places: np.ndarray, counted: np.ndarray, edges: np.ndarray
) -> Estimate:
    """The mean over the users who fell in each band."""
    cells = np.nonzero(counted)[0] * len(edges) + bin_of(edges, places[counted])
    sums, users = (
        np.bincount(cells, weights, len(values) * len(edges)).reshape(len(values), -1)
        for weights in (values[counted], np.ones(len(cells)))
    )
    found = ratio(sums, users)
    # Only the drops with a user in the band tell its spread.
    found.ci95 *= stdtrit((users > 0).sum(axis=0) - 1, 0.975) / stdtrit(len(users) - 1, 0.975)
    return found
