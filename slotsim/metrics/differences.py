"""Paired differences between sweep points.

Replication r of every point sees the same channels and arrivals, so the interval of the
differences r by r is far narrower than either point's own (common random numbers).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slotsim.metrics import population
from slotsim.metrics.catalogue import KEYED_AXES, METRICS
from slotsim.metrics.intervals import mean_interval
from slotsim.metrics.params import FILE, describe, of_files
from slotsim.metrics.point import Estimate, Point

_ROUNDING = 1e-13  # of a value; a smaller difference is none


def baselines(points: Sequence[Point]) -> dict[int, int]:
    """For each point, the first one that differs from it in its file alone, if earlier.

    Where no point has such a one, it may also differ in the keys that the first file does not
    sweep, and failing that in the scheduler.
    """
    files = {FILE, *of_files([point.params for point in points])}
    schedulers = {k for point in points for k in point.params if k.partition(".")[0] == "scheduler"}
    first = [
        p.params for p in points if FILE in p.params and p.params[FILE] == points[0].params[FILE]
    ]
    unswept = {
        key for own in first[:1] for key in own if all(each[key] == own[key] for each in first)
    }
    found = (_first_alike(points, files | more) for more in (set(), unswept, schedulers))
    return next(filter(None, found), {})


def _first_alike(points: Sequence[Point], apart: set[str]) -> dict[int, int]:
    first: dict[str, int] = {}
    found = {}
    for index, point in enumerate(points):
        others = {key: value for key, value in point.params.items() if key not in apart}
        baseline = first.setdefault(describe(others), index)
        if baseline != index and len(others) < len(point.params):
            found[index] = baseline
    return found


def is_paired(point: Point, baseline: Point) -> bool:
    """Whether two points met the same random numbers."""
    return point.params.get("run.seed") == baseline.params.get("run.seed")


def difference(point: Point, baseline: Point) -> Point:
    """`point` less `baseline`, over the replications that both have. Histograms are left out.

    With different seeds nothing can be paired, and each side keeps all its replications.
    """
    pairs = min(point.replications, baseline.replications)
    metrics = {}
    for key in (key for key in point.metrics if pairs and _comparable(key, point, baseline)):
        if not is_paired(point, baseline):
            metrics[key] = _independent(point.metrics[key], baseline.metrics[key])
        elif key.endswith(population.PERCENTILES):
            metrics[key] = _paired_percentiles(point, baseline, key.partition(".")[0], pairs)
        else:
            metrics[key] = _paired(point.metrics[key], baseline.metrics[key], pairs)
    return replace(point, replications=pairs, metrics=metrics, warnings=[], drops={}, timeline={})


def _comparable(key: str, point: Point, baseline: Point) -> bool:
    axis = METRICS[key].axis
    if key not in baseline.metrics or axis not in (None, *KEYED_AXES):
        return False
    if key.startswith("classes.") and point.classes != baseline.classes:
        return False
    if axis is not None and not np.array_equal(point.axes[axis], baseline.axes[axis]):
        return False
    return point.metrics[key].mean.shape == baseline.metrics[key].mean.shape


def _independent(ours: Estimate, theirs: Estimate) -> Estimate:
    """Half-widths add in squares, which covers at least 95% for any variances."""
    rows = min(len(ours.values), len(theirs.values))
    with np.errstate(invalid="ignore"):
        gap, values = ours.mean - theirs.mean, ours.values[:rows] - theirs.values[:rows]
    return Estimate(gap, np.hypot(ours.ci95, theirs.ci95), values)


def _paired(ours: Estimate, theirs: Estimate, pairs: int) -> Estimate:
    rows = min(len(ours.values), len(theirs.values))
    is_batched, pairs = rows < pairs, min(rows, pairs)
    with np.errstate(invalid="ignore"):
        gap = ours.mean - theirs.mean  # NaN where either is withheld, as an unstable delay is
        values = np.where(np.isfinite(gap), ours.values[:pairs] - theirs.values[:pairs], np.nan)
    if len(ours.values) == len(theirs.values):
        ci95 = np.where(np.isfinite(gap), _correlated_interval(ours, theirs), np.nan)
    elif is_batched:  # unlike batches make no pairs
        ci95 = np.hypot(ours.ci95, theirs.ci95)
    else:
        gap, ci95 = mean_interval(values)
        # If neither saw an event, such as a blocked flow, the pairs show nothing of the error.
        varies = [_centred(each.values[:pairs]).any(axis=0) for each in (ours, theirs)]
        unseen = ~(varies[0] | varies[1]) & np.isfinite(ci95)
        ci95 = np.where(unseen, np.hypot(ours.ci95, theirs.ci95), ci95)
    noise = _ROUNDING * np.abs(theirs.mean)
    gap, ci95 = (np.where(np.abs(each) < noise, 0.0, each) for each in (gap, ci95))
    return Estimate(gap, ci95, values)


def _paired_percentiles(point: Point, baseline: Point, scope: str, pairs: int) -> Estimate:
    """A pooled percentile errs by how many users each drop has below it, so those are paired."""
    ours, our_below = population.percentiles(point, scope, pairs)
    theirs, their_below = population.percentiles(baseline, scope, pairs)
    gap = _paired(replace(ours, values=our_below), replace(theirs, values=their_below), pairs)
    # The same users below both would cancel all error, so there the drops' own gaps give it.
    values, is_alike = ours.values - theirs.values, (our_below == their_below).all(axis=0)
    ci95 = np.where(is_alike, np.maximum(gap.ci95, mean_interval(values)[1]), gap.ci95)
    return replace(gap, ci95=ci95, values=values)


def _centred(values: np.ndarray) -> np.ndarray:
    """Values that differ only by rounding have no correlation to show."""
    values = np.ascontiguousarray(values)  # as from a file, so that sums round alike
    centred = values - values.mean(axis=0)
    return centred * (np.abs(centred) > _ROUNDING * np.abs(values)).any(axis=0)


def _correlated_interval(ours: Estimate, theirs: Estimate) -> np.ndarray:
    """sqrt(a² + b² − 2ρab), from the two half-widths and the replications' correlation.

    For plain means that is Student's paired interval. For a function of pooled counters, the
    spread of the replications' own differences would be that of another statistic.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        centred = [_centred(each.values) for each in (ours, theirs)]
        first, second = (each / np.sqrt((each**2).sum(axis=0)) for each in centred)
    apart = np.nan_to_num(((first - second) ** 2).sum(axis=0), nan=2)  # 2(1 − ρ); unknown ρ is 0
    return np.sqrt((ours.ci95 - theirs.ci95) ** 2 + ours.ci95 * theirs.ci95 * apart)
