"""The variables of a results file, which are also those of `Results.to_xarray`.

They are flat, one per metric and part, with the sweep's points along the first dimension. Where
points differ in users, bins or replications, the shorter ones are padded with NaN.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from slotsim.metrics.catalogue import AXES, DROP_FIELDS, METRICS, SECTOR_FIELDS, SECTOR_TEXTS
from slotsim.metrics.params import plain_value
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.stacking import Rows, class_names, stack, with_classes
from slotsim.optional_imports import require
from slotsim.storage.document import FORMAT

if TYPE_CHECKING:
    import xarray

    from slotsim.metrics.sweep import Sweep

# Raise it when the same counters give other or more metrics: a run then writes its file anew.
METRICS_REVISION = 1
SCOPE_DIMENSIONS = {
    "cell": (),
    "classes": ("class_name",),
    "users": ("user",),
    "sectors": ("sector",),
}
USER_FIELDS = {"distance_m": "m", "angle_deg": "degree", "snr_db": "dB", "weight": "1"}
_KEY_UNITS = {"per_s": "1/s", "kbps": "kbit/s", "db": "dB", "dbm": "dBm", "hz": "Hz", "khz": "kHz"}
_KEY_UNITS |= {"deg": "degree", "kmh": "km/h", "us": "µs", "ghz": "GHz"}
_KEY_UNITS |= {unit: unit for unit in ("kbit", "ms", "s", "m", "slots")}


@dataclass
class Variable:
    name: str
    dimensions: tuple[str, ...]
    rows: Rows | np.ndarray  # one per point, or the whole array
    units: str
    long_name: str
    tags: dict[str, str] = field(default_factory=dict)

    @property
    def attributes(self) -> dict[str, str]:
        return {"units": self.units, "long_name": self.long_name, **self.tags}

    def block(self, sizes: dict[str, int], rows: slice = slice(None)) -> np.ndarray:
        """Some rows as one padded array, so that a large sweep is never held twice."""
        if isinstance(self.rows, np.ndarray):
            return self.rows[rows]
        return stack(self.rows[rows], tuple(sizes[name] for name in self.dimensions[1:]))


class Layout:
    """The dimensions, variables and attributes that stand for some results."""

    def __init__(self, results: Sweep) -> None:
        self._results = results
        self._classes = class_names(results.points)
        self._points = [with_classes(point, self._classes) for point in results.points]
        self._axes = list(dict.fromkeys(axis for point in self._points for axis in point.axes))
        sizes = {
            "point": len(self._points),
            "class_name": len(self._classes),
            "user": max(len(point.users) for point in self._points),
            "sector": max(len(point.sectors) for point in self._points),
            "replication": max(point.replications for point in self._points),
            "batch": max(point.batches or 0 for point in self._points),
            **{axis: len(self._longest(axis)) for axis in self._axes},
        }
        self.sizes = {name: size for name, size in sizes.items() if size}
        self.labels = [key.replace("/", "_").replace(" ", "_") for key in results.swept]

    @property
    def attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {"software": "slotsim", "format_version": FORMAT}
        attributes["metrics_revision"] = METRICS_REVISION
        attributes["complete"] = int(self._results.complete)
        if made := self._results.provenance:
            attributes |= {"name": made.name, "scenario": made.scenario, "seed": made.seed}
            attributes |= {f"{name}_version": number for name, number in made.versions.items()}
        return attributes

    def variables(self) -> Iterator[Variable]:
        """Coordinates first. An axis has one only if its bins are the same at every point."""
        for group in (self._coordinates(), self._descriptions(), self._metrics()):
            yield from (v for v in group if all(name in self.sizes for name in v.dimensions))

    def _longest(self, axis: str) -> np.ndarray:
        return max((point.axes[axis] for point in self._points if axis in point.axes), key=len)

    def _coordinates(self) -> Iterator[Variable]:
        counted = {"point": "Sweep point", "user": "Permanent user", "replication": "Replication"}
        counted |= {"sector": "Sector", "batch": "Batch of replications"}
        for name, long_name in counted.items():
            yield Variable(name, (name,), np.arange(self.sizes.get(name, 0)), "1", long_name)
        yield Variable("class_name", ("class_name",), _texts(self._classes), "1", "Class")
        for axis in self._axes:
            longest = np.asarray(self._longest(axis))
            edges = (point.axes[axis] for point in self._points if axis in point.axes)
            if all(np.array_equal(own, longest[: len(own)]) for own in edges):
                yield Variable(axis, (axis,), longest, AXES[axis].units, AXES[axis].label)
        for name, key in zip(self.labels, self._results.swept, strict=True):
            yield Variable(name, ("point",), self._results.param(key), key_units(key), key)

    def _descriptions(self) -> Iterator[Variable]:
        points, by_user = self._points, ("point", "user")
        counts = np.array([point.replications for point in points])
        yield Variable("replications", ("point",), counts, "1", "Replications done")
        details = _texts([_details(point) for point in self._results.points])
        yield Variable("details", ("point",), details, "1", "Params, classes and warnings as JSON")
        if pairs := self._results.differences:
            baselines = np.array([pairs.get(i, (-1,))[0] for i in range(len(points))])
            yield Variable(
                "baseline", ("point",), baselines, "1", "Point that differences are from"
            )
        number = {name: index for index, name in enumerate(self._classes)}
        rows: Rows = [np.array([number[user["class"]] for user in p.users]) for p in points]
        yield Variable("user_class", by_user, rows, "1", "Index into class_name")
        for name, units in USER_FIELDS.items():
            rows = [np.array([user.get(name, np.nan) for user in p.users], float) for p in points]
            if any(name in user for point in points for user in point.users):
                yield Variable(f"user_{name}", by_user, rows, units, f"The user's {name}")
        for name, units in SECTOR_FIELDS.items():
            rows = [np.array([each.get(name, np.nan) for each in p.sectors], float) for p in points]
            yield Variable(f"sector_{name}", ("point", "sector"), rows, units, f"Its {name}")
        for name in SECTOR_TEXTS:
            if any(name in each for point in points for each in point.sectors):
                texts = np.full((len(points), self.sizes["sector"]), "", object)
                for row, point in zip(texts, points, strict=True):
                    row[: len(point.sectors)] = [each.get(name, "") for each in point.sectors]
                yield Variable(f"sector_{name}", ("point", "sector"), texts, "1", f"Its {name}")
        for name, (label, units, _) in DROP_FIELDS.items():
            if any(name in point.drops for point in points):
                rows = [point.drops.get(name) for point in points]
                yield Variable(f"drop_{name}", ("point", "replication", "user"), rows, units, label)
        for axis in self._axes:
            rows = [point.axes.get(axis) for point in points]
            label, units, _ = AXES[axis]
            yield Variable(f"{axis}_of_point", ("point", axis), rows, units, label)

    def _rows_of(self, key: str) -> str:
        counts = (len(point.metrics[key].values) for point in self._points if key in point.metrics)
        is_batched = max(counts) <= self.sizes.get("batch", -1) and METRICS[key].axis
        return "batch" if is_batched else "replication"

    def _metrics(self) -> Iterator[Variable]:
        pairs = self._results.differences
        gaps = {index: with_classes(gap, self._classes) for index, (_, gap) in pairs.items()}
        for key in dict.fromkeys(key for point in self._points for key in point.metrics):
            label, units, axis = METRICS[key]
            own = (*SCOPE_DIMENSIONS[key.partition(".")[0]], *([axis] if axis else []))
            parts = [_parts(point.metrics.get(key)) for point in self._points]
            for index, point in gaps.items():
                if gap := point.metrics.get(key):
                    parts[index] |= {"difference": gap.mean, "difference_ci95": gap.ci95}
            for part in dict.fromkeys(part for of_point in parts for part in of_point):
                dimensions = {"exact": (), "replications": (self._rows_of(key), *own)}.get(
                    part, own
                )
                yield Variable(
                    variable_name(key, part),
                    ("point", *dimensions),
                    [of_point.get(part) for of_point in parts],
                    "1" if part == "exact" else units,
                    label if part == "mean" else f"{label}, {part.replace('_', ' ')}",
                    {"metric": key, "part": part},
                )


def dataset(results: Sweep) -> xarray.Dataset:
    layout = Layout(results)
    variables = {
        v.name: (v.dimensions, v.block(layout.sizes), v.attributes) for v in layout.variables()
    }
    whole = require("xarray", "analysis").Dataset(variables, attrs=layout.attributes)
    return whole.set_coords(layout.labels)


def variable_name(key: str, part: str) -> str:
    return key.replace(".", "_") + ("" if part == "mean" else f"_{part}")


def key_units(key: str) -> str:
    """The unit that a scenario key carries in its name, as in "classes.a.size_kbit.mean"."""
    name = key.removesuffix(".mean")
    return next((unit for suffix, unit in _KEY_UNITS.items() if name.endswith(f"_{suffix}")), "1")


def _parts(estimate: Estimate | None) -> dict[str, np.ndarray]:
    if estimate is None:
        return {}
    parts = {"mean": estimate.mean, "ci95": estimate.ci95}
    if len(estimate.values):
        parts["replications"] = estimate.values
    if estimate.theory is not None:
        parts |= {"theory": estimate.theory, "exact": np.array(estimate.exact)}
    return parts | estimate.further


def _details(point: Point) -> str:
    warnings = [notice._asdict() for notice in point.warnings]
    params = plain_value(point.params)
    details = {"params": params, "classes": point.classes, "warnings": warnings}
    return json.dumps(details | ({"batches": point.batches} if point.batches else {}))


def _texts(texts: Sequence[str]) -> np.ndarray:
    return np.array(texts, dtype=object)
