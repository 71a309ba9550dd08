"""95% confidence intervals across independent replications."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, stdtrit

from slotsim.metrics.point import Estimate

_FEWEST_VISITS = 8  # replications that reach a bin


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


def skewed_ratio(numerator: np.ndarray, denominator: np.ndarray) -> Estimate:
    """A ratio that a few busy spells can dominate, as they do a queue's.

    A run that missed them has both a low mean and a narrow interval. So the half-width is taken at
    the interval's upper end, as if it grew in proportion to the mean, and at most doubled.
    """
    estimate = ratio(numerator, denominator)
    relative = estimate.ci95 / np.maximum(estimate.mean, 1e-300)
    estimate.ci95 *= 1 + np.minimum(relative, 1)
    return estimate


def binned_ratio(numerator: np.ndarray, denominator: np.ndarray) -> Estimate:
    """A `skewed_ratio` for each bin, with no interval where too few replications reached it."""
    estimate = skewed_ratio(numerator, denominator)
    visits = (numerator > 0).sum(axis=0)
    estimate.ci95[visits < min(len(numerator) / 2, _FEWEST_VISITS)] = np.nan
    return estimate


def rare_bound(events: np.ndarray, trials: np.ndarray, burst: np.ndarray) -> np.ndarray:
    """Poisson's 97.5% upper bound on the probability of events that come `burst` at a time."""
    return np.minimum(burst * gammaincinv(events / burst + 1, 0.975) / np.maximum(trials, 1), 1)


def moments(weights: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of histograms along the last axis; 0 for an empty one."""
    shares = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
    mean = shares @ values
    return mean, (shares * (values - mean[..., None]) ** 2).sum(axis=-1)


def _locate(counts: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bin where a histogram's running total reaches each share, and how far into its count."""
    running = counts.cumsum(axis=-1)
    targets = running[..., -1:] * np.clip(shares, 1e-300, 1)
    bins = np.stack([(running < t[..., None]).sum(-1) for t in np.moveaxis(targets, -1, 0)], -1)
    beyond = np.take_along_axis(running, bins, -1) - targets
    return bins, 1 - beyond / np.maximum(np.take_along_axis(counts, bins, -1), 1)


def _even_share(counts: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """How much of each bin's count its neighbours show to be evenly spread. The rest may lie
    anywhere in the bin, as the delay of all fixed-size flows that are served alone does."""
    density = np.pad(counts / np.maximum(widths, 1e-300), ((0, 0), (1, 1)))
    own = np.maximum(density[:, 1:-1], 1e-300)
    even = np.minimum(np.minimum(density[:, :-2], density[:, 2:]), own) / own
    return np.clip(even, 1e-12, 1)


def percentiles(
    histograms: np.ndarray, edges: np.ndarray, wanted: np.ndarray, smooth: bool,
    sums: np.ndarray | None = None,
) -> Estimate:  # fmt: skip
    """Percentiles of the pooled histogram [replication, row, bin], interpolated if `smooth`.

    The jackknife fails for quantiles. So the interval is Woodruff's: that of the share of values
    below the percentile, read back through the histogram. What a bin hides is added to it. There is
    none if it would reach beyond all the values seen.

    With the `sums` of the values in each bin, what is not evenly spread lies at the bin's mean.
    """
    used = np.flatnonzero(histograms.any(axis=(0, 1)))
    kept = slice(used[0], used[-1] + 1) if len(used) else slice(0, 1)
    widths = np.diff(edges, append=edges[-1])
    if not smooth:  # the values are whole steps, and the first bins hold one each
        widths = np.where(widths > 1.5 * widths[0], widths - widths[0], 0)
    widths, edges, histograms = widths[kept], edges[kept], histograms[..., kept]
    signed, shares = np.concatenate([histograms.sum(axis=0)[None], histograms]), wanted / 100
    running = signed.cumsum(axis=-1)  # which can dip, where a bin of `tally` is below 0
    running = np.maximum.accumulate(np.minimum(running, running[..., -1:]).clip(0), axis=-1)
    counts = np.diff(running, axis=-1, prepend=0)
    pooled, (bins, inside) = counts[0], _locate(counts, shares)
    found = edges[bins] + smooth * inside * widths[bins]
    even = _even_share(pooled, widths) if smooth else np.full(pooled.shape, 1e-12)
    if sums is not None:
        means = np.clip(sums[..., kept].sum(axis=0) / signed[0].clip(1), edges, edges + widths)
        at, part = (np.take_along_axis(each[None], bins, -1) for each in (means, even))
        found = at + part * (found - at)
    found = np.where(counts.any(axis=-1, keepdims=True), found, np.nan)

    below = np.pad(histograms.cumsum(axis=-1), ((0, 0), (0, 0), (1, 0)))
    independent = 1.96 * np.sqrt(
        shares * (1 - shares) / np.maximum(pooled.sum(axis=-1), 1)[:, None]
    )
    ends = []
    for side in (0, 1):
        at_edge = np.take_along_axis(below, bins[:1] + side, -1)
        noise = np.maximum(ratio(at_edge, below[..., -1]).ci95, independent)
        share = shares + (noise if side else -noise)
        end, inside = _locate(pooled, np.nan_to_num(share))
        inside = 1 - side + (inside - 1 + side) / np.take_along_axis(even, end, -1)
        value = edges[end] + np.clip(inside, 0, 1) * widths[end]
        ends.append(np.where((share > 0) & (share < 1), value, np.nan))
    return Estimate(found[0], np.maximum(found[0] - ends[0], ends[1] - found[0]), found[1:])
