"""Paired differences between sweep points.

Replication r of every point sees the same channels and arrivals, so the interval of the
differences r by r is far narrower than either point's own (common random numbers).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slotsim.results.catalogue import METRICS
from slotsim.results.intervals import mean_interval
from slotsim.results.params import describe
from slotsim.results.point import Estimate, Point


def baselines(points: Sequence[Point]) -> dict[int, int]:
    """For each point, the first one that differs from it in the scheduler alone, if earlier."""
    first: dict[str, int] = {}
    found = {}
    for index, point in enumerate(points):
        others = {k: v for k, v in point.params.items() if k.partition(".")[0] != "scheduler"}
        baseline = first.setdefault(describe(others), index)
        if baseline != index and len(others) < len(point.params):
            found[index] = baseline
    return found


def difference(point: Point, baseline: Point) -> Point:
    """`point` less `baseline`, over the replications that both have. Histograms are left out."""
    pairs = min(point.replications, baseline.replications)
    metrics = {
        key: _paired(estimate, baseline.metrics[key], pairs)
        for key, estimate in point.metrics.items()
        if pairs and _comparable(key, point, baseline)
    }
    return replace(point, replications=pairs, metrics=metrics, warnings=[])


def _comparable(key: str, point: Point, baseline: Point) -> bool:
    axis = METRICS[key].axis
    if key not in baseline.metrics or axis not in (None, "percentile", "threshold_ms"):
        return False
    if key.startswith("classes.") and point.classes != baseline.classes:
        return False
    if axis is not None and not np.array_equal(point.axes[axis], baseline.axes[axis]):
        return False
    return point.metrics[key].mean.shape == baseline.metrics[key].mean.shape


def _paired(ours: Estimate, theirs: Estimate, pairs: int) -> Estimate:
    with np.errstate(invalid="ignore"):
        gap = ours.mean - theirs.mean  # NaN where either is withheld, as an unstable delay is
        values = np.where(np.isfinite(gap), ours.values[:pairs] - theirs.values[:pairs], np.nan)
    mean, ci95 = mean_interval(values)
    same_replications = len(ours.values) == len(theirs.values)
    return Estimate(np.asarray(gap if same_replications else mean), np.asarray(ci95), values)
