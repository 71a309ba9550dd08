"""Results as strict JSON: plain lists, numbers and text, with null for what is not known."""

from typing import Any

import numpy as np

from slotsim.metrics.catalogue import KEYED_AXES, METRICS
from slotsim.metrics.params import plain_value, value_text
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.stacking import is_known, member, scope_metrics

FORMAT = 1


def point_dict(point: Point) -> dict[str, Any]:
    """One entry of "points"."""
    return {
        "params": plain_value(point.params),
        "replications": point.replications,
        **scopes_dict(point),
        "axes": {name: _plain(at) for name, at in point.axes.items() if name not in KEYED_AXES},
        "warnings": [notice._asdict() for notice in point.warnings],
    }


def scopes_dict(point: Point) -> dict[str, Any]:
    sectors = [each | _scope(point, "sectors", i) for i, each in enumerate(point.sectors)]
    return {
        "cell": _scope(point, "cell"),
        "classes": {name: _scope(point, "classes", i) for i, name in enumerate(point.classes)},
        "users": [plain_value(u) | _scope(point, "users", i) for i, u in enumerate(point.users)],
    } | ({"sectors": sectors} if sectors else {})


def metric_dict(estimate: Estimate) -> dict[str, Any]:
    """One METRIC: its mean and ci95, and its theory where a formula applies."""
    metric = {"mean": _plain(estimate.mean), "ci95": _plain(estimate.ci95)}
    for name, curve in {"theory": estimate.theory, **estimate.further}.items():
        if curve is not None and np.isfinite(curve).any():
            metric[name] = _plain(curve)
    if "theory" in metric and not estimate.exact:
        metric["exact"] = False
    return metric


def _scope(point: Point, scope: str, index: int | None = None) -> dict[str, Any]:
    metrics = {}
    for name, estimate in scope_metrics(point, scope, index).items():
        axis = METRICS[f"{scope}.{name}"].axis
        if axis in KEYED_AXES:
            parts = {value_text(at): member(estimate, i) for i, at in enumerate(point.axes[axis])}
            metrics[name] = {at: metric_dict(part) for at, part in parts.items() if is_known(part)}
        else:
            metrics[name] = metric_dict(estimate)
    return metrics


def _plain(numbers: np.ndarray) -> Any:
    return np.where(np.isfinite(numbers), np.asarray(numbers, dtype=object), None).tolist()  # type: ignore[call-overload]
