"""The simulations behind the items: each is made once, kept, and read as arrays over its points."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from slotsim.metrics.point import Estimate, Point
from slotsim.scenario import Scenario
from slotsim.studies.values import Value, stack


@dataclass(frozen=True)
class Sweep:
    """The points of a scenario. Every array has them along its first axis.

    A metric's other axes follow: class or user, then bins. Naming a class removes the class
    axis. Where a point lacks a metric, or has fewer users or bins, the array holds NaN.
    """

    points: list[Point]

    def where(self, params: dict[str, Any]) -> Sweep:
        """The points with these values of swept keys."""
        chosen = [p for p in self.points if all(p.params[k] == v for k, v in params.items())]
        if not chosen:
            raise KeyError(f"no sweep point has {params}")
        return Sweep(chosen)

    def param(self, key: str) -> np.ndarray:
        return np.array([point.params[key] for point in self.points])

    def axis(self, name: str) -> np.ndarray:
        """The coordinates of an axis of `catalogue.AXES`, from the point with the most."""
        return max((point.axes[name] for point in self.points if name in point.axes), key=len)

    def value(self, key: str, class_name: str | None = None) -> Value:
        """A simulated metric, such as "classes.delay_s"."""
        values = stack(np.nan if found is None else found for found in self._metric(key))
        return self._of_class(values, class_name)

    def theory(
        self, key: str, class_name: str | None = None, curve: str | None = None
    ) -> np.ndarray:
        """A metric's theory, or one of its further curves, such as "theory_exact"."""
        arrays = [m and (m.further.get(curve) if curve else m.theory) for m in self._metric(key)]
        values = stack(np.nan if array is None else array for array in arrays)
        return self._of_class(values, class_name).mean

    def _metric(self, key: str) -> list[Estimate | None]:
        metrics = [point.metrics.get(key) for point in self.points]
        if not any(metrics):
            raise KeyError(f"no sweep point has the metric {key}")
        return metrics

    def _of_class(self, values: Value, name: str | None) -> Value:
        return values if name is None else values[:, self.points[0].classes.index(name)]


@dataclass
class Runs:
    """Runs scenarios into a folder. A file is named by its content, so items share and resume."""

    folder: Path
    jobs: int | None = None
    force: bool = False
    progress: Any = None  # as for `slotsim.run`
    _made: dict[Path, Sweep] = field(default_factory=dict)

    def path(self, scenario: Scenario) -> Path:
        from slotsim.engines import NUMERICS

        digest = hashlib.sha256((NUMERICS + scenario.to_toml()).encode())
        for content in scenario.attachments().values():
            digest.update(content)
        return self.folder / f"{scenario.name}-{digest.hexdigest()[:10]}.h5"

    def simulate(self, scenario: Scenario) -> Sweep:
        from slotsim.campaign import run

        path = self.path(scenario)
        if path not in self._made:
            self.folder.mkdir(parents=True, exist_ok=True)
            results = run(scenario, path, self.jobs, force=self.force, progress=self.progress)
            self._made[path] = Sweep(list(results.points))
        return self._made[path]
