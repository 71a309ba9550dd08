"""95% confidence intervals across independent replications."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from slotsim.metrics.point import Estimate


def _half_width(standard_error: np.ndarray, count: int) -> np.ndarray:
    return standard_error * (stdtrit(count - 1, 0.975) if count > 1 else np.nan)


def mean_interval(values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The mean along the first axis, and the half-width of Student's interval."""
    values = np.asarray(values, dtype=float)
    count, mean = len(values), values.mean(axis=0)
    variance = ((values - mean) ** 2).sum(axis=0) / max(count - 1, 1)
    return mean, _half_width(np.sqrt(variance / count), count)


def jackknife(statistic: Callable[..., np.ndarray], *counters: np.ndarray) -> Estimate:
    """A function of counters pooled over the replications, which lie along their first axis.

    Pooling first avoids the bias of averaging ratios, and copes with a bin that some replications
    leave empty. For a plain mean the interval is Student's.
    """
    count = len(counters[0])

    def cases(each: np.ndarray) -> np.ndarray:
        pooled = each.sum(axis=0, keepdims=True)
        return np.concatenate([pooled / count, each, (pooled - each) / max(count - 1, 1)])

    with np.errstate(divide="ignore", invalid="ignore"):
        found = statistic(*map(cases, counters))
    found = np.where(np.isfinite(found), found, np.nan)
    left_out = found[count + 1 :] - found[count + 1]  # exactly zero when they all agree
    variance = ((left_out - left_out.mean(axis=0)) ** 2).sum(axis=0) * (count - 1) / count
    ci95 = np.asarray(_half_width(np.sqrt(variance), count))
    return Estimate(np.array(found[0]), ci95, found[1 : count + 1])


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> Estimate:
    """Pooled numerator over pooled denominator, which may lack the trailing axes."""
    missing = (1,) * (numerator.ndim - denominator.ndim)
    return jackknife(np.divide, numerator, denominator.reshape(denominator.shape + missing))


def percentiles(
    histograms: np.ndarray, edges: np.ndarray, wanted: np.ndarray, smooth: bool
) -> Estimate:
    """Percentiles of the pooled histogram [replication, row, bin], interpolated if `smooth`.

    The jackknife fails for quantiles, so the interval is from the replications' own percentiles.
    """
    used = np.flatnonzero(histograms.any(axis=(0, 1)))
    kept = slice(used[0], used[-1] + 1) if len(used) else slice(0, 1)
    widths, edges = np.diff(edges, append=edges[-1])[kept], edges[kept]
    counts = np.concatenate([histograms.sum(axis=0, keepdims=True), histograms])[..., kept]
    running = counts.cumsum(axis=-1)
    targets = running[..., -1:] * wanted / 100
    bins = (running[..., None, :] < targets[..., None]).sum(axis=-1)
    inside = np.take_along_axis(counts, bins, -1)
    beyond = (np.take_along_axis(running, bins, -1) - targets) / np.maximum(inside, 1)
    found = np.where(
        running[..., -1:] > 0, edges[bins] + smooth * (1 - beyond) * widths[bins], np.nan
    )
    return Estimate(found[0], mean_interval(found[1:])[1], found[1:])
