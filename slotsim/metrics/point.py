"""The results of one sweep point."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slotsim.errors import Notice


@dataclass
class Estimate:
    """One metric. Arrays have the shape of its dimensions, with NaN where it does not apply."""

    mean: np.ndarray
    ci95: np.ndarray  # half-width; NaN with a single replication
    values: np.ndarray  # each replication's own value, along a leading axis; see `Point.batches`
    theory: np.ndarray | None = None
    exact: bool = True  # of the theory
    further: dict[str, np.ndarray] = field(default_factory=dict)  # e.g. "upper_bound"


@dataclass
class Point:
    """Metrics are keyed "scope.name", as listed in `catalogue.METRICS`.

    A metric's first dimension is its scope's (none, class, user or sector), and its last is its
    axis, if it has one. `axes` holds one coordinate per bin: its lower edge, or the value.
    """

    params: dict[str, Any]
    replications: int
    classes: list[str]
    users: list[dict[str, Any]]  # "class", and those of `layout.USER_FIELDS` that are fixed
    axes: dict[str, np.ndarray]
    metrics: dict[str, Estimate]
    warnings: list[Notice]
    # If replications are drops: those of `catalogue.DROP_FIELDS` that apply, as [drop, user].
    drops: dict[str, np.ndarray] = field(default_factory=dict)
    sectors: list[dict[str, Any]] = field(default_factory=list)  # `catalogue.SECTOR_FIELDS`
    # Those of `catalogue.TIMELINE_FIELDS`, if it was recorded; "class" is an index into `classes`.
    timeline: dict[str, np.ndarray] = field(default_factory=dict)
    # Where replications are many, metrics from binned counters have values for so many batches.
    batches: int | None = None
