"""Arrays across sweep points, whose numbers of users, bins and replications may differ."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from slotsim.metrics.point import Estimate, Point

Rows = Sequence[np.ndarray | None]


def stack(rows: Rows, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """One array with a row per point, padded with NaN to `shape`, by default the largest."""
    if shape is None:
        shapes = [np.shape(row) for row in rows if row is not None]
        shape = tuple(map(max, zip(*shapes, strict=True)))
    stacked = np.full((len(rows), *shape), np.nan)
    for index, row in enumerate(rows):
        if row is not None:
            cells: tuple[Any, ...] = (index, *map(slice, np.shape(row)))
            stacked[cells] = row
    return stacked


def stack_estimates(estimates: Sequence[Estimate | None]) -> Estimate:
    """One Estimate whose arrays all gain a leading axis of points."""
    present = [estimate for estimate in estimates if estimate is not None]
    mean = stack([e.mean if e else None for e in estimates])
    shape = mean.shape[1:]
    theories = [e.theory if e else None for e in estimates]
    return Estimate(
        mean=mean,
        ci95=stack([e.ci95 if e else None for e in estimates]),
        values=stack([e.values if e else None for e in estimates]),
        theory=stack(theories, shape) if any(t is not None for t in theories) else None,
        exact=all(e.exact for e in present),
        further={
            name: stack([e.further.get(name) if e else None for e in estimates], shape)
            for name in dict.fromkeys(name for e in present for name in e.further)
        },
    )


def member(estimate: Estimate, index: int | list[int]) -> Estimate:
    """The part of a metric for one class, user or bin: `index` along its first dimension."""
    return Estimate(
        mean=estimate.mean[index],
        ci95=estimate.ci95[index],
        values=estimate.values[:, index],
        theory=None if estimate.theory is None else estimate.theory[index],
        exact=estimate.exact,
        further={name: curve[index] for name, curve in estimate.further.items()},
    )


def is_known(estimate: Estimate) -> bool:
    """Whether there is any number to report: simulated, from theory, or a bound."""
    parts = (estimate.mean, estimate.theory, *estimate.further.values())
    return any(part is not None and np.isfinite(part).any() for part in parts)


def scope_metrics(point: Point, scope: str, index: int | None = None) -> dict[str, Estimate]:
    """What is known of the cell, or of one class or user, by the metrics' short names."""
    found = {}
    for key, estimate in point.metrics.items():
        if key.startswith(f"{scope}."):
            own = estimate if index is None else member(estimate, index)
            if is_known(own):
                found[key.partition(".")[2]] = own
    return found


def class_names(points: Sequence[Point]) -> list[str]:
    return list(dict.fromkeys(name for point in points for name in point.classes))


def with_classes(point: Point, names: list[str]) -> Point:
    """The point with exactly these classes, in this order; NaN for any that it lacks."""
    if point.classes == names:
        return point
    absent = len(point.classes)
    order = [point.classes.index(name) if name in point.classes else absent for name in names]
    metrics = {
        key: member(_with_blank_class(estimate), order) if key.startswith("classes.") else estimate
        for key, estimate in point.metrics.items()
    }
    return replace(point, classes=names, metrics=metrics)


def _with_blank_class(estimate: Estimate) -> Estimate:
    def padded(array: np.ndarray, axis: int = 0) -> np.ndarray:
        return np.insert(array.astype(float), array.shape[axis], np.nan, axis=axis)

    return replace(
        estimate,
        mean=padded(estimate.mean),
        ci95=padded(estimate.ci95),
        values=padded(estimate.values, axis=1),
        theory=None if estimate.theory is None else padded(estimate.theory),
        further={name: padded(curve) for name, curve in estimate.further.items()},
    )
